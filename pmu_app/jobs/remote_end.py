"""The faults in the record from a line's far end."""

from collections.abc import Callable
from pathlib import Path

from drivers.errors import InputError
from pmu_app.engine.full_speed import analyse
from pmu_app.engine.sources import StoredSource, stored_source
from pmu_app.measurement.update import Message
from pmu_app.results.faults.account import FaultAccounts
from pmu_app.results.faults.locator import RemoteEnd
from pmu_app.results.formatting import describe_channels
from pmu_app.settings.model import Settings


def open_remote_end(settings: Settings, own_files: list[Path]) -> StoredSource | None:
    if not settings.remote_end:
        return None
    if not settings.line.length_km:
        raise InputError("--remote-end needs the line's data. Give --config a file with a [line] table.")
    own = {name: list(values) for name, values in settings.remote if values}
    try:
        stored = stored_source(settings.remote_end, Settings().merged(own, "The table remote"))
    except InputError as error:
        raise InputError(f"The far end: {_in_its_own_keys(str(error))}") from None
    if any(far.samefile(near) for far in stored.source.files for near in own_files if near.exists()) and not own:
        raise InputError("--remote-end names the near record. If that has both ends, give remote.channels too.")
    return stored


def read_remote_end(stored: StoredSource, say: Callable[[Message], None], advance: Callable[[], None]) -> RemoteEnd:
    """`advance` is called for each block, and may raise to end the pass."""
    info = stored.source.corrected(stored.signal.info)
    found = FaultAccounts(info)
    analyse(stored, lambda _: [found], lambda *_: advance())
    say(Message(f"The far end is {info.name}: {describe_channels(info)}."))
    for warning in info.warnings:
        say(Message(f"The far end: {_in_its_own_keys(warning)}", True))
    return RemoteEnd(info, found.faults)


def _in_its_own_keys(text: str) -> str:
    for key in ("channels", "currents", "scale", "current_scale"):
        text = text.replace(f"--{key.replace('_', '-')}", f"remote.{key}")
    return text
