"""Many records: finding them in folders, and working on several at a time."""

import collections
import concurrent.futures as futures
import contextlib
import glob
import multiprocessing
import os
import queue
import signal
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import TypeVar

from drivers.captures.formats import records_among, records_in
from drivers.errors import InputError, first_few
from drivers.text_files import read_head
from pmu_app.engine.recording_layout import list_segments
from pmu_app.measurement.alarms.events import EVENT_COLUMNS
from pmu_app.outputs.summary_table import COLUMNS
from pmu_app.settings.source_names import MANIFEST, recording_folder

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_OWN_TABLES = tuple(
    ",".join(names).encode() for names in (COLUMNS[:4], EVENT_COLUMNS[:4], ("time", "frequency", "rocof", "va_rms"))
)


def expand(names: list[str], say: Callable[[str], None]) -> tuple[list[str], dict[str, str]]:
    """The records that files, folders and patterns name, and the stems of those that were found in something.

    Windows leaves patterns to the program. A COMTRADE pair counts once, and FILE/* means all records in a file.
    A record found in a folder goes by its path there, so that its outputs keep their names when others come and go.
    """
    found, stems = list[str](), dict[str, str]()
    for name in names:
        is_pattern = any(mark in name for mark in "*?") and not Path(name).exists()
        if Path(name).name == "*" and (whole := Path(name).parent).is_file():
            inner = records_in(whole)
            found += map(str, inner)
            stems |= _stems(inner, whole.parent)
            continue
        for each in (sorted(glob.glob(name)) if is_pattern else []) or [name]:  # noqa: PTH207
            if not (folder := recording_folder(each)) or folder != Path(each).expanduser() or is_recording(folder):
                found.append(each)
                continue
            records, others = find_records(folder)
            if others:
                say(f"Passed over, as no records: {first_few([str(path) for path in others], 5)}.")
            found += map(str, records)
            stems |= _stems(records, folder)
    if not found:
        raise InputError(f"{first_few(names, 3)} is a folder without recording.json, and without any capture.")
    folded = {name.casefold() for name in found}
    return [
        name for name in found if not (name.lower().endswith(".dat") and f"{name[:-4].casefold()}.cfg" in folded)
    ], stems


def _stems(records: list[Path], folder: Path) -> dict[str, str]:
    return {str(path): "-".join((*path.relative_to(folder).parts[:-1], path.stem)) for path in records}


def output_tags(stems: list[str]) -> list[str]:
    """What tells the output files of several captures apart."""
    counts = collections.Counter(stem.casefold() for stem in stems)
    return [f"-{stem}" if counts[stem.casefold()] == 1 else f"-{number}-{stem}" for number, stem in enumerate(stems, 1)]


def is_recording(folder: Path) -> bool:
    """Even one that has lost its manifest. So is a folder that cannot be read, so that its error is shown."""
    try:
        return os.path.exists(folder / MANIFEST) or bool(list_segments(folder))  # noqa: PTH110
    except InputError:
        return True


def find_records(folder: Path) -> tuple[list[Path], list[Path]]:
    """The records in it and below it, and the files that were passed over. Hidden ones count as neither."""
    records, others = [], []
    for parent, folders, names in os.walk(folder):
        inner = sorted(Path(parent, name) for name in folders if not name.startswith((".", "__MACOSX")))
        recordings = list(filter(is_recording, inner))
        folders[:] = [each.name for each in inner if each not in recordings]
        files = [Path(parent, name) for name in names if not name.startswith((".", "~$"))]
        found = [
            path for path in records_among([path for path in files if not _is_special(path)]) if not _is_own_table(path)
        ]
        stems = {path.name.casefold().removesuffix(".gz").rpartition(".")[0] for path in found}
        others += sorted(
            path for path in files if path.name.casefold().removesuffix(".gz").rpartition(".")[0] not in stems
        )
        for path in sorted([*found, *recordings]):
            records += [path] if path in recordings else records_in(path)
    return records, others


def _is_special(path: Path) -> bool:
    """A pipe would hold up all the rest. A broken link is no such thing, and gets its error."""
    return os.path.exists(path) and not os.path.isfile(path)  # noqa: PTH110, PTH113


def _is_own_table(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return read_head(path, 100).startswith(_OWN_TABLES)
    return False


def in_processes(work: Callable[[_Task], _Result], tasks: Sequence[_Task], count: int) -> Generator[_Result | None]:
    """The results in order, with None where a process died. Each has a pool of its own, so that it dies alone."""
    # Forking would copy the locks of Qt's and numba's threads.
    context, before = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())

    def new_pool() -> futures.ProcessPoolExecutor:
        return futures.ProcessPoolExecutor(1, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))

    def run(task: _Task) -> _Result | None:
        pool = idle.get()
        try:
            return pool.submit(work, task).result()
        except futures.BrokenExecutor:
            pool.shutdown()
            pool = new_pool()
            return None
        finally:
            idle.put(pool)

    idle = queue.SimpleQueue[futures.ProcessPoolExecutor]()
    for _ in range(count):
        idle.put(new_pool())
    threads = futures.ThreadPoolExecutor(count)
    try:
        yield from threads.map(run, tasks)
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in set(multiprocessing.active_children()) - before:
            process.terminate()
        raise
    finally:
        threads.shutdown()
        while not idle.empty():
            idle.get().shutdown()
