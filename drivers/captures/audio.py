"""Reads WAV and FLAC. Integer samples are given in units of full scale."""

import contextlib
import re
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from drivers.captures import timeline
from drivers.captures.files import File
from drivers.captures.record import Column, Record
from drivers.captures.scratch import chunk_rows
from drivers.device import NO_RAILS, DeviceInfo, Floats
from drivers.errors import InputError, file_errors
from drivers.silence import LONGEST_SILENCE_S, leading_zeros

# As in "unit=V currents=ABC,A": the last channels are the currents of those phases, in that unit.
_COMMENT = re.compile(r"(?:unit=(V|pu))? ?(line-to-line)? ?(?:currents=([ABC]{1,3}),(A|pu))?")
# A wave that starts at zero has left it sooner than this.
_SHORTEST_SILENCE_S = 0.0005


def describing_comment(info: DeviceInfo) -> str:
    parts = [f"unit={info.unit}"] * (info.unit in ("V", "pu") and bool(info.voltages))
    parts += ["line-to-line"] * info.line_to_line
    if info.currents and info.currents[0].unit in ("A", "pu"):
        parts.append(f"currents={info.current_phases},{info.currents[0].unit}")
    return " ".join(parts)


class AudioRecord(Record):
    is_filtered = True

    def __init__(self, path: File, given_rate: float | None = None) -> None:
        super().__init__(path, given_rate)
        with self._open() as sound:
            bits = re.fullmatch(r"PCM_[SU]?(\d+)", sound.subtype)
            rails = (-1 + 2.0 ** (1 - int(bits[1])), 1 - 2.0 ** (1 - int(bits[1]))) if bits else NO_RAILS
            described = _COMMENT.fullmatch(sound.comment)
            unit, is_line, phases, current_unit = described.groups("") if described else ("", "", "", "")
            unit = unit or (current_unit if len(phases) == sound.channels else "FS")
            self.columns = [Column(f"channel {number}", unit, rails=rails) for number in range(sound.channels)]
            for at, pair in enumerate(("AB", "BC", "CA")[: sound.channels] if is_line else ()):
                self.columns[at] = Column(f"channel {at}", unit, pair, rails=rails)
            for at, phase in zip(reversed(range(sound.channels)), reversed(phases), strict=False):
                self.columns[at] = Column(f"channel {at}", current_unit, phase, rails=rails, label=f"I{phase.lower()}")
            rate, frames = float(sound.samplerate), sound.frames
            is_cut = bool(re.search(r"data\s*: \d+ \(should be", sound.extra_info))
            is_compressed = sound.format == "FLAC"
        self._silent_rows = 0
        # A file that we wrote is no driver's.
        if not (described and described[0]):
            self._skip_silence(rate)
        if is_compressed:
            declared, frames = frames, sum(map(len, self.rows([0])))
            is_cut = frames < declared
        if is_cut:
            self.warnings.append(f"The file is cut off. It holds {frames} samples.")
        if unit == "FS":
            self.notes.append("The values are in units of full scale (FS). --scale turns them into volts.")
        self.time_axis = timeline.uniform(frames, rate, "The file states the rate.")

    def rows(self, columns: Sequence[int]) -> Generator[Floats]:
        with self._open() as sound:
            # Small reads lose little when a compressed file ends in the middle of one.
            size = 1024 if sound.format == "FLAC" else chunk_rows(sound.channels)
            with contextlib.suppress(soundfile.SoundFileError):
                silent = self._silent_rows
                while len(chunk := sound.read(size, always_2d=True)):
                    chunk[:silent], silent = np.nan, max(silent - len(chunk), 0)
                    yield chunk[:, list(columns)]

    def _skip_silence(self, rate: float) -> None:
        with contextlib.closing(self.rows(range(len(self.columns)))) as chunks:
            count = 0
            for chunk in chunks:
                count += (zeros := leading_zeros(chunk))
                if zeros < len(chunk) or count > LONGEST_SILENCE_S * rate:
                    break
            else:
                return
        if max(_SHORTEST_SILENCE_S * rate, 4) <= count <= LONGEST_SILENCE_S * rate:
            self._silent_rows = count
            self.notes.append(
                f"The first {count} samples are exact zeros, as a sound driver's often are, and count as lost."
            )

    @contextlib.contextmanager
    def _open(self) -> Iterator[soundfile.SoundFile]:
        with file_errors("read", self.path), self.path.open("rb") as stream:
            try:
                sound = soundfile.SoundFile(self.path if isinstance(self.path, Path) else stream)
            except (soundfile.SoundFileError, TypeError, ValueError) as error:
                cause = str(getattr(error, "error_string", error)).rstrip(".")
                raise InputError(f"{self.path} is not a readable WAV or FLAC file: {cause}. Export it again.") from None
            with sound:
                yield sound
