"""What a SOURCE, as the user writes it, refers to."""

import contextlib
import os
import re
from pathlib import Path

from drivers.c37118.address import is_remote
from drivers.registry import driver_of
from drivers.simulated.scenario import built_in_names

MANIFEST = "recording.json"
HISTORY = "history.sqlite"


def is_hardware(text: str) -> bool:
    return driver_of(text) is not None


def is_live(text: str) -> bool:
    """Hardware and other PMUs give the present, at their own pace."""
    return is_hardware(text) or is_remote(text)


def recording_folder(text: str) -> Path | None:
    """A recording is named by its folder, or by its manifest."""
    if is_hardware(text) or not text.strip():
        return None
    path = Path(os.path.expanduser(text))  # noqa: PTH111
    return path if os.path.isdir(path) else path.parent if path.name == MANIFEST else None  # noqa: PTH112


def history_folder(text: str) -> Path | None:
    """A history is named by its folder, or by its file. A folder that has a recording too is that recording."""
    path = Path(os.path.expanduser(text))  # noqa: PTH111
    if path.name == HISTORY:
        return path.parent
    has = [os.path.exists(path / name) for name in (HISTORY, MANIFEST)]  # noqa: PTH110
    return path if has == [True, False] and text.strip() else None


def any_history_folder(text: str) -> Path | None:
    """Of a run with several points, it is the first point's."""
    points = point_histories(Path(os.path.expanduser(text))) if text.strip() else []  # noqa: PTH111
    return history_folder(text) or next(iter(points), None)


def point_histories(folder: Path) -> list[Path]:
    """Those of a run with several points, each in a folder with its point's name."""
    if history_folder(str(folder)) or os.path.exists(folder / MANIFEST):  # noqa: PTH110
        return []
    with contextlib.suppress(OSError, ValueError):
        return sorted(path.parent for path in folder.glob(f"*/{HISTORY}"))
    return []


def file_name(point: str) -> str:
    """A point's name as every system takes it for a file or a folder."""
    name = re.sub(r'[<>:"/\\|?*]', "-", point).strip(" .") or "-"
    return f"{name}-" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d|recording\.json", name) else name


def path_for(point: str, path: Path | None) -> Path | None:
    """Such as r-NAME.csv for r.csv."""
    return path.with_name(f"{path.stem}-{file_name(point)}{path.suffix}") if path and point and path.name else path


def source_name(text: str) -> str:
    """The same for every way of writing one source, and from any working folder."""
    kind, _, name = text.partition(":")
    if is_hardware(text) or (kind.lower() == "sim" and name in built_in_names()):
        return f"{kind.lower()}:{name.strip()}"
    if kind.lower() == "sim":
        return f"sim:{_absolute(name)}"
    return _absolute(str(recording_folder(text) or text))


def shares_hardware(one: str, other: str) -> bool:
    """True if the two cannot be open at the same time."""
    return bool(_devices(one) & _devices(other)) or (
        is_remote(one) and one.partition("?")[0] == other.partition("?")[0]
    )


def _absolute(text: str) -> str:
    # Unlike pathlib, os.path never raises on a name that cannot be a file.
    path = os.path.expanduser(text)  # noqa: PTH111
    return os.path.realpath(path) if os.path.exists(path) else text  # noqa: PTH110


def _devices(text: str) -> set[str]:
    (prefix, _, address), driver = text.partition(":"), driver_of(text)
    return {f"{prefix.lower()}:{name}" for name in driver.hardware(address.strip())} if driver else set()
