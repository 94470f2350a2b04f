"""A script written against a release keeps working. Each COMMIT.json here was made by that commit's own code.

python.json has the Python interface, which no release has yet.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import outlets, surface
from tests.support.servers import needs_mosquitto

RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("*.json")}


def pinned(section):
    """That section of each release that has it."""
    return [release[section] for _, release in sorted(RELEASES.items()) if section in release]


def test_both_releases_are_pinned_and_the_newer_has_every_section():
    assert set(RELEASES) == {"8259bbb", "cc15449", "python"}
    assert set(RELEASES["cc15449"]) == {*RELEASES["8259bbb"], "streams", "mqtt", "posts"}


def test_every_flag_takes_what_it_took_and_no_new_one_is_required():
    now = surface.commands()
    for command, flags in (item for release in pinned("commands") for item in release.items()):
        for flag, then in flags.items():
            found = now[command][flag]
            assert (found["takes"], found["default"]) == (then["takes"], then["default"]), (command, flag)
            assert not found["choices"] or set(found["choices"]) >= set(then["choices"]) != set(), (command, flag)
        assert all(flags.get(flag, {}).get("required") for flag, found in now[command].items() if found["required"]), (
            command
        )


def assert_holds(now, then, place="JSON"):
    if isinstance(then, dict):
        for key, inner in then.items():
            assert key in now, f"{place}.{key} is gone"
            assert_holds(now[key], inner, f"{place}.{key}")
    elif isinstance(then, list):
        for found, inner in zip(now[: len(then)], then, strict=True):
            assert_holds(found, inner, place)
    else:
        assert then in (now, None), place


@pytest.mark.parametrize(
    ("section", "find"),
    [
        pytest.param("json", surface.json_outputs, marks=pytest.mark.slow),
        ("columns", surface.columns),
        ("streams", outlets.streams),
        pytest.param("mqtt", outlets.mqtt_topics, marks=needs_mosquitto),
        ("posts", outlets.posts),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_keys_keep_their_kinds_and_columns_phasors_and_bits_their_places(section, find):
    now = find()
    for then in pinned(section):
        assert_holds(now, then, section)


def test_the_library_keeps_its_names_parameters_and_flags():
    now = surface.library()
    for then in pinned("library"):
        assert set(now["names"]) >= set(then["names"])
        assert now["quality"].items() >= then["quality"].items()
        for function, parameters in then["parameters"].items():
            assert now["parameters"][function][: len(parameters)] == parameters
            assert all("=" in added for added in now["parameters"][function][len(parameters) :])


def test_the_python_interface_keeps_its_names_attributes_and_parameters():
    now = surface.python_interface()
    for then in pinned("python"):
        for kind, names in then["names"].items():
            assert set(now["names"][kind]) >= set(names), kind
        for function, parameters in then["parameters"].items():
            assert now["parameters"][function][: len(parameters)] == parameters, function
            assert all("=" in added for added in now["parameters"][function][len(parameters) :]), function


def test_tunings_keep_their_names_and_presets_their_meaning():
    now = surface.tunings()
    for method, then in (item for release in pinned("tunings") for item in release.items()):
        assert all(set(now[method][kind]) >= set(names) for kind, names in then.items()), method
    for pair, then in (item for release in pinned("presets") for item in release.items()):
        np.testing.assert_allclose(surface.preset_results(*pair.split()), then, atol=2e-4, err_msg=pair)


def test_every_setting_keeps_its_key():
    assert set(surface.setting_keys()) >= {key for release in pinned("settings") for key in release}


def test_built_in_scenarios_keep_their_signals():
    for name, then in (item for release in pinned("scenarios") for item in release.items()):
        now = surface.scenario_fingerprint(name)
        assert now["channels"] == then["channels"], name
        assert now["sums"] == pytest.approx(then["sums"], abs=1e-3), name


def test_the_stored_samples_are_as_the_release_wrote_them():
    for then in pinned("samples"):
        assert surface.stored_samples().items() >= then.items()


def test_the_stored_samples_give_what_they_gave():
    now = surface.stored_results()
    for name, then in (item for release in pinned("results") for item in release.items()):
        assert now[name]["words"] == then["words"]
        assert now[name]["starts"] == pytest.approx(then["starts"], abs=0.011)
        assert now[name]["figures"] == pytest.approx(then["figures"], rel=1e-4)
