"""The folders of a recording and of its restarts: choosing the next, and what they hold of the disk budget."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable
from pathlib import Path

from drivers.errors import InputError, file_errors
from drivers.stored_files import write_atomically
from drivers.text_files import read_head
from pmu_app.engine import recording_layout as layout
from pmu_app.outputs.disk.budget import Holding, Piece, Rank, file_piece, files_in, in_order, remove_files, size_of
from pmu_app.outputs.disk.claim import is_claimed
from pmu_app.outputs.logs.log_file import EVENTS, REPORTS, Kind, log_holding
from pmu_app.outputs.recording.event_captures import capture_holding

REPORT_LOG, EVENT_LOG, CAPTURES = "reports.csv", "events.csv", "events"
_MARK = "removable.txt"
# The mark goes last, so that a later turn finishes the work.
_DESCRIPTIONS = (layout.CLOCK_LOG, layout.MANIFEST, _MARK)
_LEFT_BY_A_KILL = re.compile(r"\.(reports|events)\.csv\.lock|\.\w+\.\d+\.part\.\w+")
Forget = Callable[[int], None]
"""Notes in a manifest that the samples before this index are gone."""


def claim_folder(wanted: Path) -> Path:
    """The folder itself if it is new or empty, else a numbered one beside it, but none that a budget has cleared."""
    with file_errors("write", wanted):
        if wanted.exists() and not wanted.is_dir():
            raise InputError(f"Cannot record to {wanted}: it is a file. Name a new folder.")
        wanted = _named(wanted)
        last = max((_number_under_budget(folder, wanted) for folder in files_in(wanted.parent)), default=0)
        numbered = (wanted.with_name(f"{wanted.name}-{number}") for number in itertools.count(max(last + 1, 2)))
        folders = itertools.chain([wanted], numbered)
        folder = next(each for each in folders if not each.exists() or (each.is_dir() and not any(each.iterdir())))
    with file_errors("write", folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Even against another process that chose it at the same moment.
        (folder / layout.MANIFEST).open("x").close()
    return folder


def discard(folder: Path, keeps_folder: bool) -> None:
    """Removes a recording that never got a sample."""
    with contextlib.suppress(OSError):
        remove_files(folder / REPORT_LOG, folder / EVENT_LOG, *_remains(folder))
    for empty in [folder / CAPTURES, *[folder] * (not keeps_folder)]:
        with contextlib.suppress(OSError):
            empty.rmdir()


def mark_removable(folder: Path, wanted: Path) -> None:
    write_atomically(folder / _MARK, _mark(wanted))


def recordings_holding(wanted: Path, live: Path, forget: Callable[[], Forget | None]) -> Holding:
    """Of those that were made under a budget, to this name. `forget` gives None once the live one has closed.

    It counts only what can be removed in its turn. Anything else would crowd out the events.
    """
    size, pieces, wanted = 0, list[Piece](), _named(wanted)
    for folder in files_in(wanted.parent):
        own = forget() if folder.name == live.name else None
        if own or (_number_under_budget(folder, wanted) and not is_claimed(folder / EVENT_LOG)):
            holdings = [
                _segment_holding(folder, own),
                capture_holding(folder / CAPTURES),
                _log_holding(folder / REPORT_LOG, REPORTS, is_live=bool(own)),
                _log_holding(folder / EVENT_LOG, EVENTS, is_live=bool(own)),
            ]
            size += size_of(_remains(folder)) + sum(holding.size for holding in holdings)
            parts = [piece for holding in holdings for piece in holding.pieces]
            # The first folder stays, or a restart would take its name and seem the oldest.
            pieces += parts if own or folder.name == wanted.name else _taking_the_folder(folder, parts)
    return Holding(size, in_order(pieces))


def _named(wanted: Path) -> Path:
    return wanted.resolve() if wanted.name in ("", "..") else wanted


def _mark(wanted: Path) -> str:
    return (
        f"This recording counts towards the disk budget of --record {_named(wanted).name!a},\n"
        "so later runs remove its oldest parts. To keep it, delete this file.\n"
    )


def _number_under_budget(folder: Path, wanted: Path) -> int:
    """1 for the wanted folder itself, and 0 for any that was not recorded to that name under a budget."""
    match = re.fullmatch(rf"{re.escape(wanted.name)}(?:-([1-9][0-9]*))?", folder.name)
    try:
        return int(match[1] or 1) if match and (folder / _MARK).read_bytes() == _mark(wanted).encode() else 0
    except OSError:
        return 0


def _remains(folder: Path) -> list[Path]:
    """What has no use without the rest."""
    hidden = [path for path in files_in(folder) if _LEFT_BY_A_KILL.fullmatch(path.name)]
    return [*hidden, *(folder / name for name in _DESCRIPTIONS)]


def _taking_the_folder(folder: Path, pieces: list[Piece]) -> list[Piece]:
    """The last of them to go takes the folder along, unless the user has put files there."""
    pieces = pieces or [Piece(Rank.RAW, 0, f"what was left of {folder.name}", lambda: 0)]
    left = len(pieces)

    def remove(piece: Piece) -> int:
        nonlocal left
        freed = piece.remove()
        left -= 1
        if not left:
            freed += remove_files(*_remains(folder))
            for empty in (folder / CAPTURES, folder):
                with contextlib.suppress(OSError):
                    empty.rmdir()
        return freed

    return [piece._replace(remove=functools.partial(remove, piece)) for piece in pieces]


def _log_holding(path: Path, kind: Kind, is_live: bool) -> Holding:
    size, earlier = log_holding(path, kind)
    pieces = list(earlier)
    if not is_live and path.exists():
        last = file_piece(kind.rank, path)
        with contextlib.suppress(InputError):
            if len(read_head(path, 4096).splitlines()) <= 1:
                last = last._replace(rank=Rank.RAW, name=f"empty {path.name}")
        pieces.append(last)
    return Holding(size, [piece._replace(name=f"{path.parent.name}'s {piece.name}") for piece in pieces])


def _segment_holding(folder: Path, own: Forget | None) -> Holding:
    segments, rate = list[tuple[int, Path]](), 0.0
    with contextlib.suppress(InputError):
        segments = layout.list_segments(folder)
        rate = layout.load_manifest(folder).device.sample_rate if segments else 0.0

    def forget(index: int) -> None:
        manifest = layout.load_manifest(folder)
        manifest.model_copy(update={"removed_before": max(index, manifest.removed_before or 0)}).save(folder)

    def remove(piece: Piece, next_index: int) -> int:
        # The files go first, because a full disk would take no new manifest.
        freed = piece.remove()
        with contextlib.suppress(InputError):
            (own or forget)(next_index)
        return freed

    pieces = []
    for (index, cfg), (next_index, _) in itertools.pairwise(segments):
        piece = file_piece(Rank.RAW, cfg, cfg.with_suffix(".dat"))
        name = f"{folder.name}'s {cfg.stem}" + (f" ({index / rate:.1f} to {next_index / rate:.1f} s)" if rate else "")
        pieces.append(piece._replace(name=name, remove=functools.partial(remove, piece, next_index)))
    if segments and not own:
        index, cfg = segments[-1]
        last = file_piece(Rank.RAW, cfg, cfg.with_suffix(".dat"), folder / layout.CLOCK_LOG)
        pieces.append(
            last._replace(name=f"the last samples of {folder.name}", remove=functools.partial(remove, last, index + 1))
        )
    return Holding(size_of(cfg.with_suffix(suffix) for _, cfg in segments for suffix in (".cfg", ".dat")), pieces)
