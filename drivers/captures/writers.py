"""Saves samples as COMTRADE, CSV or WAV, chosen by the file's suffix."""

import contextlib
import csv
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from drivers.captures.capture import Capture
from drivers.captures.comtrade.cfg import LARGEST_CFG, parse_config
from drivers.captures.comtrade.reader import ComtradeRecord
from drivers.captures.comtrade.writer import ANALOG_ROLES, ComtradeWriter, phase_labels
from drivers.captures.units import without_stale_unit
from drivers.device import Block, DeviceInfo, Floats, Role
from drivers.errors import InputError, file_errors
from drivers.options import DEFAULT_FORM, Form
from drivers.stored_files import replacing
from drivers.text_files import read_small_text

_COMTRADE_SUFFIXES = (".cfg", ".dat")


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text


def output_files(path: Path, form: Form | None = None) -> list[Path]:
    """The files that writing to `path` replaces."""
    suffix = path.suffix.lower()
    if suffix in _COMTRADE_SUFFIXES:
        pair = [path.with_suffix(end.upper() if path.suffix.isupper() else end) for end in _COMTRADE_SUFFIXES]
        _check_is_one_record(*pair)
        return pair
    if suffix not in _WRITERS:
        raise InputError(f"Cannot tell the format of {path}. End its name with .cfg (COMTRADE), .csv or .wav.")
    if form:
        raise InputError(f"{path} is not COMTRADE, so the form {form} does not apply. End its name with .cfg.")
    return [path]


def _check_is_one_record(cfg: Path, dat: Path) -> None:
    """Many programs use these suffixes, and the user names only one of the two."""
    with file_errors("write", cfg):
        held = [path for path in (cfg, dat) if path.is_file() and path.stat().st_size]
    try:
        if dat in held:
            ComtradeRecord(cfg)
        elif held:
            parse_config(read_small_text(cfg, LARGEST_CFG), cfg)
    except InputError:
        raise InputError(
            f"{held[-1]} would be replaced, and is not part of a COMTRADE record of that name. "
            "Choose another name, or remove it."
        ) from None


def write_capture(path: Path, info: DeviceInfo, blocks: Iterable[Block], form: Form | None = None) -> list[str]:
    """An error leaves any earlier file as it was. Returns notes on what the format cannot hold."""
    files = output_files(path, form)
    if len(files) == 1:
        return _WRITERS[path.suffix.lower()](path, info, blocks)
    with (
        replacing(files[0]) as cfg,
        replacing(files[1]),
        contextlib.closing(ComtradeWriter(cfg, info, form or DEFAULT_FORM)) as writer,
    ):
        for block in blocks:
            writer.write(block.samples)
    if form in (None, DEFAULT_FORM):
        return []
    steps: dict[Role, tuple[float, str]] = {}
    for channel, step in zip(info.having(*ANALOG_ROLES), writer.steps, strict=True):
        steps[channel.role] = max(steps.get(channel.role, (0.0, "")), (abs(channel.gain) * step, channel.unit))
    rounding = " and ".join(f"{step:.3g} {unit}" for role, (step, unit) in steps.items() if role is not Role.PPS)
    notes = [f"COMTRADE 1999 holds integers, so the values are rounded to steps of {rounding}."]
    is_utc = info.start_utc_ns is not None and info.origin.has_time_zone
    return notes + ["It has no field for the time zone. The times are UTC."] * is_utc


def _what_is_lost(info: DeviceInfo) -> list[str]:
    notes = []
    if any(abs(channel.skew_s) > 1e-6 for channel in info.channels):
        notes.append("This format cannot hold the channels' skew, so angles will shift. COMTRADE keeps it.")
    if info.having(Role.STATUS):
        notes.append("The status channels are left out. COMTRADE keeps them.")
    return notes


def _write_csv(path: Path, info: DeviceInfo, blocks: Iterable[Block]) -> list[str]:
    """The currents come after the date, so that every other column has the place that it has without them."""

    def names(*roles: Role) -> list[str]:
        return [spreadsheet_text(f"{without_stale_unit(each.name)} ({each.unit})") for each in info.having(*roles)]

    def cells(samples: Floats, *roles: Role) -> list[list[str]]:
        columns = (column for role in roles for column in info.values(samples, role).T.tolist())
        return [[f"{value:.9g}" if math.isfinite(value) else "" for value in column] for column in columns]

    header = [
        "time (s)",
        *names(Role.VOLTAGE, Role.PPS),
        *["utc"] * (info.start_utc_ns is not None),
        *names(Role.CURRENT),
    ]
    encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
    with replacing(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(header)
        for first_index, samples, *_ in blocks:
            times = np.arange(first_index, first_index + len(samples)) / info.sample_rate
            columns = [[f"{time:.9f}" for time in times.tolist()], *cells(samples, Role.VOLTAGE, Role.PPS)]
            if info.start_utc_ns is not None:
                stamps = (info.start_utc_ns + np.rint(times * 1e9).astype(np.int64)).astype("datetime64[ns]")
                columns.append(np.datetime_as_string(stamps, timezone="UTC").tolist())
            file.writelines(",".join(row) + "\n" for row in zip(*columns, *cells(samples, Role.CURRENT), strict=True))
    return _what_is_lost(info) + (_how_to_read(path, info) if 0 < len(info.voltages) <= 3 and info.currents else [])


def _how_to_read(path: Path, info: DeviceInfo) -> list[str]:
    """A CSV has only the names, which may not say what the user has said."""
    count, first = len(info.voltages), len(info.having(Role.VOLTAGE, Role.PPS)) + 1
    numbers = {each.phase: first + at for at, each in enumerate(info.currents)}
    with contextlib.suppress(InputError):
        read = Capture(path).info
        uses = {each.used_as: each.number for each in read.inputs}
        labels = zip(phase_labels(read), "abc", strict=False)
        found = {uses[label]: uses.get(f"I{phase}") for label, phase in labels}
        meant = {at + 1: numbers.get(phase) for at, phase in enumerate("ABC"[:count])}
        if (read.line_to_line, len(read.currents), found) == (info.line_to_line, len(numbers), meant):
            return []
    currents = ",".join(str(numbers.get(phase, "")) for phase in "ABC").rstrip(",")
    options = f"--channels {','.join('123'[:count])} --currents {currents}" + " --line-to-line" * info.line_to_line
    return [f"The names do not pair the currents with the voltages as here. Open the file with {options}"]


def _write_wav(path: Path, info: DeviceInfo, blocks: Iterable[Block]) -> list[str]:
    import soundfile

    from drivers.captures.audio import describing_comment

    if abs(info.sample_rate - round(info.sample_rate)) > 1e-7 * info.sample_rate:
        raise InputError(f"WAV needs a whole sample rate, not {info.sample_rate:.10g} S/s. Write .cfg or .csv.")
    count = len(info.having(*ANALOG_ROLES))
    kind = "RF64" if (info.sample_count or 0) * 4 * count > 4e9 else "WAV"
    with replacing(path) as temporary:
        try:
            with soundfile.SoundFile(
                os.fspath(temporary), "w", round(info.sample_rate), count, "FLOAT", format=kind
            ) as sound:
                if comment := describing_comment(info):
                    sound.comment = comment
                for block in blocks:
                    sound.write(np.column_stack([info.values(block.samples, role) for role in ANALOG_ROLES]))
        except soundfile.SoundFileError as error:
            raise InputError(f"Cannot write {path}: {error}. Check the disk.") from None
    held = " and then ".join(["volts"] * bool(info.voltages) + ["amperes"] * bool(info.currents))
    return [f"The WAV holds floating-point {held}, without channel names or a date.", *_what_is_lost(info)]


_WRITERS: dict[str, Callable[[Path, DeviceInfo, Iterable[Block]], list[str]]] = {
    ".csv": _write_csv,
    ".wav": _write_wav,
}
