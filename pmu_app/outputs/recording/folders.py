"""The folders of a recording and of its restarts: choosing the next, and what they hold of the disk budget."""

import functools
import itertools
import re
from collections.abc import Callable
from pathlib import Path

from drivers.errors import InputError, file_errors
from drivers.stored_files import write_atomically
from pmu_app.engine import recording_layout as layout
from pmu_app.outputs.disk.budget import Holding, Piece, Rank, file_piece, files_in, in_order, size_of
from pmu_app.outputs.disk.claim import is_claimed
from pmu_app.outputs.logs.log_file import EVENTS, REPORTS, log_holding
from pmu_app.outputs.recording.event_captures import capture_holding

REPORT_LOG, EVENT_LOG, CAPTURES = "reports.csv", "events.csv", "events"
_MARK = "removable.txt"
Forget = Callable[[int], None]
"""Notes in a manifest that the samples before this index are gone."""


def claim_folder(wanted: Path) -> Path:
    """The folder itself if it is new or empty, else a numbered one beside it."""
    with file_errors("write", wanted):
        if wanted.exists() and not wanted.is_dir():
            raise InputError(f"Cannot record to {wanted}: it is a file. Name a new folder.")
        wanted = _named(wanted)
        numbered = (wanted.with_name(f"{wanted.name}-{number}") for number in itertools.count(2))
        folders = itertools.chain([wanted], numbered)
        folder = next(each for each in folders if not each.exists() or (each.is_dir() and not any(each.iterdir())))
    with file_errors("write", folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Even against another process that chose it at the same moment.
        (folder / layout.MANIFEST).open("x").close()
    return folder


def mark_removable(folder: Path, wanted: Path) -> None:
    write_atomically(folder / _MARK, _mark(wanted))


def recordings_holding(wanted: Path, live: Path, forget: Callable[[], Forget | None]) -> Holding:
    """Of those that were made under a budget, to this name. `forget` gives None once the live one has closed."""
    size, pieces, wanted = 0, list[Piece](), _named(wanted)
    for folder in files_in(wanted.parent):
        own = forget() if folder.name == live.name else None
        if own or _may_remove(folder, wanted):
            size += size_of(path for path in files_in(folder) if path.name != CAPTURES)
            captures = capture_holding(folder / CAPTURES)
            size += captures.size
            pieces += [*captures.pieces, *_segment_pieces(folder, own)]
            for name, kind in ((REPORT_LOG, REPORTS), (EVENT_LOG, EVENTS)):
                pieces += log_holding(folder / name, kind).pieces
                if not own and (folder / name).exists():
                    pieces.append(file_piece(kind.rank, folder / name))
    return Holding(size, in_order(pieces))


def _named(wanted: Path) -> Path:
    return wanted.resolve() if wanted.name in ("", "..") else wanted


def _mark(wanted: Path) -> str:
    return (
        f"This recording counts towards the disk budget of --record {_named(wanted).name!a},\n"
        "so later runs remove its oldest parts. To keep it, delete this file.\n"
    )


def _may_remove(folder: Path, wanted: Path) -> bool:
    if not re.fullmatch(rf"{re.escape(wanted.name)}(-\d+)?", folder.name):
        return False
    try:
        return (folder / _MARK).read_bytes() == _mark(wanted).encode() and not is_claimed(folder / EVENT_LOG)
    except OSError:
        return False


def _segment_pieces(folder: Path, own: Forget | None) -> list[Piece]:
    try:
        segments, rate = layout.list_segments(folder), layout.load_manifest(folder).device.sample_rate
    except InputError:
        return []

    def forget(index: int) -> None:
        manifest = layout.load_manifest(folder)
        manifest.model_copy(update={"removed_before": max(index, manifest.removed_before or 0)}).save(folder)

    def remove(piece: Piece, next_index: int) -> int:
        # The files go first, because a full disk would take no new manifest.
        freed = piece.remove()
        (own or forget)(next_index)
        return freed

    pieces = []
    for (index, cfg), (next_index, _) in itertools.pairwise(segments):
        piece = file_piece(Rank.RAW, cfg, cfg.with_suffix(".dat"))
        name = f"{folder.name}'s {cfg.stem} ({index / rate:.1f} to {next_index / rate:.1f} s)"
        pieces.append(piece._replace(name=name, remove=functools.partial(remove, piece, next_index)))
    if segments and not own:
        index, cfg = segments[-1]
        last = file_piece(Rank.RAW, cfg, cfg.with_suffix(".dat"), folder / layout.CLOCK_LOG)
        pieces.append(
            last._replace(name=f"the last samples of {folder.name}", remove=functools.partial(remove, last, index + 1))
        )
    return pieces
