"""What scripts can see of the product, through its public doors alone.

`python -m tests.released.surface > tests/released/COMMIT.json`, run at a release, pins that release.
"""

import argparse
import contextlib
import hashlib
import inspect
import json
import re
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import estimators
import pmu_app
from tests.released import outlets
from tests.released.command import header, run, shape

SAMPLES = Path(__file__).parents[1] / "samples"
_FIGURES = ("frequency", "va_rms", "vb_rms", "vc_rms", "ia_rms", "p")
SAG = "start_utc = 2025-01-02T03:04:05Z\nduration = 1\nsag = [{ start = 0.5, duration = 0.1, level_pu = 0.5 }]"


def commands():
    """For each command, its arguments in order and its options, with what each takes."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        run("--help")
    parser = parse.call_args.args[0]
    (subcommands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    found = {}
    for name, command in {"": parser, **subcommands.choices}.items():
        positional = [action for action in command._actions if not action.option_strings and action is not subcommands]
        named = {flag: action for action in command._actions for flag in action.option_strings}
        found[name] = {
            flag: {
                "takes": action.nargs or int(action.nargs is None),
                "required": action.required,
                "choices": list(action.choices or ()),
                "default": action.default,
            }
            for flag, action in ({f"argument {n}": action for n, action in enumerate(positional, 1)} | named).items()
        }
    return found


def json_outputs():
    Path("sag.toml").write_text(SAG)
    run("simulate", "sag.toml", "sag.cfg")
    several = json.loads(run("analyze", "missing.csv", "sag.cfg", "--json")[0])
    conformance = ("conformance", "--json", "--estimator", "p-class", "--sample-rate", 800)
    Path("load.toml").write_text(
        outlets.SOURCES["currents"] + "\ninterharmonic = [{ frequency = 80, level_pu = 0.01 }]"
    )
    return {
        "analyze": shape(several[1]),
        "failed": shape(several[0]),
        "conformance": shape(json.loads(run(*conformance)[0])),
        "rough": shape(json.loads(run(*conformance, "--rough")[0])),
        "currents": shape(json.loads(run("analyze", "sim:load.toml", "--json")[0])),
    }


def columns():
    Path("sag.toml").write_text(SAG)
    found = {}
    for method in estimators.names():
        run("analyze", "sim:sag.toml", "--estimator", method, "--reports", f"{method}.csv", "--events", "events.csv")
        found[f"{method} reports.csv"] = header(f"{method}.csv")
        found[f"{method} array"] = [str(field) for field in estimators.create(method, 6400, 50).dtype.descr]
    found["currents array"] = [str(field) for field in estimators.create("pm-class", 6400, 50, 3, None, 3).dtype.descr]
    run("simulate", "sag.toml", "samples.csv")
    logs = ("--reports", "all-reports.csv", "--events", "all-events.csv", "--history", "site")
    outlets.monitor(outlets.SOURCES["currents"] + "\n[pps]", "--pps", "PPS", *logs)
    run("history", "site", "--events", "history-events.csv", "--trends", "history-trends.csv")
    run("analyze", "sim:sag.toml", "sim:sent.toml", "--summary", "summary.csv")
    names = ("events", "samples", "all-reports", "all-events", "history-events", "history-trends", "summary")
    return found | {f"{name}.csv": header(f"{name}.csv") for name in names}


def parameters(function):
    return [
        p.name if p.default is p.empty else f"{p.name}={p.default!r}"
        for p in inspect.signature(function).parameters.values()
        if p.kind is not p.VAR_KEYWORD
    ]


def python_interface():
    """The parameters of each public function and method, and the public attributes of each kind of result."""
    scenario = pmu_app.scenario(duration=1, sag={"start": 0.5, "duration": 0.1, "level_pu": 0.5})
    with pmu_app.monitor(scenario, speed="max", history="site", record="rec") as monitor:
        *_, update = monitor
    result, record = pmu_app.analyze(scenario), pmu_app.read("rec")
    benchmark = pmu_app.benchmark("p-class", scenario, runs=1, steps=False, jobs=1)
    objects = [
        record, next(record.blocks()), scenario, scenario.truth(0), scenario.errors(result.reports), result,
        result.events, result.events[0], monitor, update, pmu_app.history("site"), benchmark,
        pmu_app.calibrate("sim:bench", "sim"), pmu_app.conformance("p-class", sample_rate=400, report_rate=10),
        pmu_app.Driver("", None, None),
    ]  # fmt: skip
    names = {type(each).__name__: [name for name in dir(each) if name[0] != "_"] for each in objects}
    functions = {name: getattr(pmu_app, name) for name in pmu_app.__all__ if name.islower()}
    functions |= {name: getattr(pmu_app, name) for name in ("Channel", "Format", "Found")}
    functions |= {"windowed": estimators.windowed, "Recursive": estimators.Recursive}
    for kind in map(type, objects):
        methods = inspect.getmembers(kind, inspect.isfunction)
        functions |= {f"{kind.__name__}.{name}": method for name, method in methods if name[0] != "_"}
    return {
        "names": {"pmu_app": pmu_app.__all__, "estimators": estimators.__all__, "row": list(benchmark.rows[0])} | names,
        "parameters": {name: parameters(function) for name, function in functions.items()},
    }


def library():
    stream = estimators.create("pm-class", 6400, 50)
    functions = (estimators.create, estimators.estimate, estimators.names, stream.process, stream.finish)
    return {
        "names": [*estimators.__all__, *estimators.names()],
        "parameters": {function.__name__: parameters(function) for function in functions},
        "quality": {flag.name: flag.value for flag in estimators.Quality},
    }


def listed_by_error(method, **wrong):
    try:
        estimators.create(method, 6400, 50, **wrong)
    except estimators.EstimatorError as error:
        listed = re.search(r"(?:It takes|Choose from): (.*)\.", str(error))
    return listed[1].split(", ") if listed else []


def tunings():
    return {
        method: {"keywords": keywords, "presets": listed_by_error(method, preset="?") if keywords else []}
        for method in estimators.names()
        for keywords in [listed_by_error(method, nothing=1)]
    }


def preset_results(method, preset):
    """Frequency, RMS and angle along a noisy ramp, where each tuning lags in its own way."""
    t = np.arange(1600)[:, None] / 1600
    volts = 325 * np.cos(2 * np.pi * (50 * t + 0.2 * t**2 - np.arange(3) / 3))
    volts += np.random.default_rng(1).normal(0, 0.3, volts.shape)
    reports = estimators.estimate(volts, 1600, 50, method, report_rate=5, preset=preset)
    return [np.nan_to_num(reports[name]).round(6).tolist() for name in ("frequency", "va_rms", "va_angle")]


def setting_keys():
    def keys(section):
        error = run("analyze", "sim:steady", "--set", f"{section}qqqqqq=1")[1]
        listed = re.search(r"The keys here are: (.*)\.", error)
        return [section + key for key in listed[1].split(", ")] if listed else []

    return [key for top in keys("") for key in [top, *keys(f"{top}.")]]


def scenario_fingerprint(name):
    """The channels, and the RMS of each one's product with a chirp: any change of the signal moves it."""
    run("simulate", name, "scenario.csv", "--duration", 10 if name == "demo" else 1)
    samples = np.genfromtxt("scenario.csv", delimiter=",", skip_header=1, ndmin=2)
    chirp = np.cos(np.arange(len(samples)) ** 2 / len(samples))
    return {"channels": header("scenario.csv"), "sums": (chirp @ np.nan_to_num(samples)).round(4).tolist()}


def stored_samples():
    files = sorted(path for path in SAMPLES.rglob("*") if path.is_file())
    return {path.relative_to(SAMPLES).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in files}


def stored_results():
    """What the stored recordings give, and the stored scenarios under settings with a profile."""
    first, second = SAMPLES / "version-1", SAMPLES / "version-2"
    sources = {
        "recording": [first / "recording"],
        "settings": [f"sim:{first / 'scenario.toml'}", "--config", first / "settings.toml"],
        "recording 2": [second / "recording"],
        "recording with a clock": [second / "recording-with-clock"],
        "loads": [f"sim:{first / 'scenario-with-loads.toml'}", "--calibration", first / "profile-with-currents.toml"],
    }
    found = {}
    for name, arguments in sources.items():
        summary = json.loads(run("analyze", *arguments, "--json")[0])
        # Kinds that came later go beside the released ones.
        summary["events"] = [event for event in summary["events"] if event["kind"] != "fault"]
        found[name] = {
            "words": [summary["estimator"], summary["start_utc"], *(event["kind"] for event in summary["events"])],
            "starts": [round(event["start"], 4) for event in summary["events"]],
            "figures": [round(value, 4) for key in _FIGURES if (value := summary["initial"].get(key)) is not None],
        }
    return found


def everything():
    scenarios = re.findall(r"^sim:(\S+)", run("devices")[0], re.M)
    presets = [(method, preset) for method, known in tunings().items() for preset in known["presets"][1:]]
    return {
        "commands": commands(),
        "json": json_outputs(),
        "columns": columns(),
        "library": library(),
        "python": python_interface(),
        "tunings": tunings(),
        "presets": {" ".join(pair): preset_results(*pair) for pair in presets},
        "settings": setting_keys(),
        "scenarios": {name: scenario_fingerprint(name) for name in scenarios},
        "samples": stored_samples(),
        "results": stored_results(),
        "streams": outlets.streams(),
        "mqtt": outlets.mqtt_topics(),
        "posts": outlets.posts(),
    }


def as_lines(value, depth=0):
    """JSON with one line for each entry of the third level."""
    if not isinstance(value, dict) or depth == 3 or not value:
        return json.dumps(value)
    entries = [f"{' ' * (depth + 1)}{json.dumps(key)}: {as_lines(inner, depth + 1)}" for key, inner in value.items()]
    return "{\n" + ",\n".join(entries) + f"\n{' ' * depth}}}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(as_lines(everything()))
