"""A sound card's inputs, read from a process of their own."""

import contextlib
import queue
import threading

import numpy as np

from drivers.audio.portaudio import PortAudio
from drivers.captures.interpret.named import choose_inputs
from drivers.choice import Wanted
from drivers.device import Block, Channel, DeviceInfo
from drivers.errors import DeviceError, InputError
from drivers.silence import LONGEST_SILENCE_S, leading_zeros

_INPUTS = tuple(f"ch{number}" for number in range(1, 33))
_READ_S = 0.05
# The last code of a 16-bit card lies one step inside the full scale.
_RAILS, _NOISE_FLOOR = (-0.9999, 0.9999), 3e-4
_LEAST_HIDDEN_LATENCY_S, _CRYSTAL_TOLERANCE = 0.05, 1e-4


def list_cards() -> list[tuple[str, str]]:
    """Each name, with a description."""
    with contextlib.closing(PortAudio("input")) as recorder:
        cards = recorder.answer()["cards"]
    return [
        (each["name"], f"sound card at {each['default_samplerate']:g} S/s, by {each['interface']}") for each in cards
    ]


class SoundCard:
    def __init__(self, name: str, sample_rate: float | None, wanted: Wanted) -> None:
        if not name.strip():
            raise InputError("audio: needs a part of a sound card's name, as in audio:USB. `pmu devices` lists them.")
        self._name, self._rate, self._is_named = name.strip(), sample_rate, bool(wanted.voltages)
        # Most cards are stereo, and have one adapter on them.
        first = choose_inputs(_INPUTS, wanted)[0]
        self._chosen = choose_inputs(_INPUTS, wanted._replace(voltages=wanted.voltages or [_INPUTS[first.column]]))
        self._columns = [each.column for each in self._chosen]
        self._recorder: PortAudio | None = None

    def connect(self, stop: threading.Event) -> DeviceInfo:
        self._recorder = PortAudio("input", self._name, max(self._columns) + 1, self._rate or 0)
        card = self._recorder.answer(stop)
        self._width, self._silent_until = card["channels"], LONGEST_SILENCE_S * card["rate"]
        notes = [f"Recording from {card['name']}. Turn off its gain control and noise suppression, which hide sags."]
        if not self._is_named and self._width > len(self._columns):
            notes.append(
                f"Only {_INPUTS[self._columns[0]]} is measured as a voltage. For the right input, give 2 in --channels."
            )
        mixed = "Windows does not give this card to us alone, so its mixer may change the level and the rate."
        channels = tuple(
            Channel(_INPUTS[at], "FS", rails=_RAILS, role=role, phase=phase) for at, role, phase in self._chosen
        )
        return DeviceInfo(
            f"audio:{self._name}", card["rate"], channels, noise_floor=_NOISE_FLOOR, current_floor=_NOISE_FLOOR,
            notes=tuple(notes), warnings=(mixed,) * card["is_mixed"],
            hidden_latency_s=max(card["latency_s"], _LEAST_HIDDEN_LATENCY_S), rate_tolerance=_CRYSTAL_TOLERANCE,
        )  # fmt: skip

    def read(self, wanted: int | None = None) -> list[Block]:
        blocks: list[Block] = []
        with contextlib.suppress(queue.Empty):
            while self._recorder and (not blocks or not self._recorder.items.empty()):
                if (item := self._recorder.items.get(timeout=_READ_S)) is None:
                    raise DeviceError("The sound card, or the sound server, has gone.")
                samples = np.frombuffer(item[1], np.float32).reshape(-1, self._width)
                skipped = leading_zeros(samples) if item[0] < self._silent_until else 0
                if skipped < len(samples):
                    self._silent_until = 0
                    blocks.append(Block(item[0] + skipped, samples[skipped:, self._columns]))
        return blocks

    def close(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.close()
