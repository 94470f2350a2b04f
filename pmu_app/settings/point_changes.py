"""A change of the settings while several points run: what each point takes of it, and where it is kept."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pmu_app.settings.model import POINT_KEYS, SourceSetup
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import file_name, source_name


def values_for_point(values: dict[str, Any], name: str, is_meant: bool) -> dict[str, Any]:
    """One that is not meant takes only what all points share. Each keeps its own station and folder."""
    own = {key: value for key, value in values.items() if is_meant or key not in POINT_KEYS}
    if name and "stream" in own:
        own["stream"] = {key: value for key, value in own["stream"].items() if key != "station"}
    if name and (folder := own.get("history", {}).get("folder")):
        own["history"] = own["history"] | {"folder": str(Path(folder) / file_name(name))}
    return own


def keep_for_points(
    setups: Setups, first: str, values: dict[str, Any], points: Sequence[tuple[str, str, bool]]
) -> None:
    """`points` has the source of each, its name there, and whether it is meant. `first` is the run's own source."""
    own = {key: value for key, value in values.items() if key in POINT_KEYS}
    listed = [each.model_dump(mode="json", exclude_unset=True) for each in setups.settings_for(first).point]
    before, sources = [*listed], [source_name(text) for text, _, _ in points]
    for source in dict.fromkeys(sources):
        its = [point for point, of in zip(points, sources, strict=True) if of == source]
        is_whole = all(is_meant for _, _, is_meant in its)
        setups.change(source, {key: value for key, value in values.items() if is_whole or key not in own})
        for text, name, is_meant in its if own else ():
            place = next((at for at, each in enumerate(listed) if each["name"] == name), None)
            if is_meant and place is not None:
                old = {key: value for key, value in listed[place].items() if key in POINT_KEYS}
                listed[place] = listed[place] | SourceSetup().merged(old).merged(own).given()
            elif is_meant and not is_whole:
                listed.append({"name": name, **({} if source == first else {"source": text}), **own})
    if listed != before:
        # Points that came from the command line are not remembered, and so a change to them cannot be.
        stored, now = SourceSetup().merged(setups.remembered.setup(first)), setups.settings_for(first)
        is_remembered = (stored.point, stored.together) == (now.point, now.together)
        (setups.change if is_remembered else setups.give)(first, {"point": listed})
