"""The results of a long run, kept after each signal, so that it can go on after a stop."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibration.devices.judge import Figure, Outcome
from drivers.device import DeviceInfo
from drivers.errors import InputError, file_errors
from drivers.stored_files import check_version, check_writable, unless_held_open, write_atomically
from drivers.text_files import read_small_text

_VERSION, _LIMIT_BYTES = 1, 16 << 20


class Journal:
    def __init__(self, path: Path | None, subject: str, conditions: Mapping[str, object]) -> None:
        """`subject` and the named `conditions` have all that the results depend on. Without a path, nothing is kept."""
        self._path, self._subject = path, subject
        self._conditions = {name: str(value) for name, value in conditions.items()}
        self.outcomes: dict[str, Outcome] = {}
        with file_errors("read", path):
            is_begun = path is not None and path.is_file() and path.stat().st_size > 0
        if path and is_begun:
            self.outcomes = self._read(path)
        if path:
            check_writable(path)
        self.resumed = len(self.outcomes)

    def keep(self, key: str, outcome: Outcome) -> None:
        self.outcomes[key] = outcome
        if self._path:
            values = {"format_version": _VERSION, "subject": self._subject, "outcomes": self.outcomes}
            values["conditions"] = self._conditions
            with unless_held_open():
                write_atomically(self._path, json.dumps(values), is_synced=False)

    def _read(self, path: Path) -> dict[str, Outcome]:
        text = read_small_text(path, _LIMIT_BYTES)
        try:
            check_version(values := json.loads(text), path, _VERSION)
            subject, outcomes = values["subject"], {key: _outcome(*each) for key, each in values["outcomes"].items()}
            changed = [name for name, value in self._conditions.items() if values["conditions"].get(name) != value]
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(f"{path} does not hold the results of a test. Name another file.") from None
        if subject != self._subject:
            raise InputError(f"{path} is of another test: {str(subject)[:400]}. Name another file, or remove it.")
        if changed:
            raise InputError(f"Since {path} was begun, the {changed[0]} has changed. Name another file, or remove it.")
        return outcomes


def corrections_of(info: DeviceInfo) -> str:
    """A condition that changes with the profile and with the scale."""
    return " ".join(f"{each.name} {each.gain:.7g} {each.offset:.4g} {each.skew_s:.4g}" for each in info.channels)


def _outcome(figures: Any, frames: int, missing: int, gain: float, time: float, curves: Any) -> Outcome:
    drawn = tuple(tuple((float(x), float(y)) for x, y in each) for each in curves)
    return Outcome(
        [Figure(*map(float, each)) for each in figures], int(frames), int(missing), float(gain), float(time), drawn
    )
