"""A sound card's outputs as a generator. Its level is a share of the full scale, and no known voltage."""

import contextlib
import math
import queue

import numpy as np

from calibration.generators.generator import Generator, Sine
from drivers.audio.portaudio import ANSWER_S, NO_ANSWER, PortAudio
from drivers.audio.portaudio_program import PLAYING_RATE
from drivers.errors import DeviceError, InputError
from drivers.simulated.bench import Wire

_DEFAULT_SHARE = 0.5


class SoundGenerator(Generator):
    lag_s = 0.5
    highest_tone = 0.4 * PLAYING_RATE

    def __init__(self, outputs: int, max_rms: float | None, card: str) -> None:
        if not card.strip():
            raise InputError("The generator audio: needs a part of a sound card's name, as in audio:USB.")
        if not (max_rms or _DEFAULT_SHARE) <= 1:
            raise InputError("For a sound card, --max-rms is a share of its largest sine, up to 1.")
        super().__init__(outputs, max_rms or _DEFAULT_SHARE)
        self.name, self._card = f"audio:{card}", card
        self._player: PortAudio | None = None

    def _connect(self) -> None:
        self._player = PortAudio("output", self._card, self.outputs)
        self._player.answer()

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        raise InputError("A sound card's output has no known voltage.")

    def _play(self, wire: Wire, seconds: float) -> None:
        assert self._player
        times = np.arange(round(seconds * PLAYING_RATE)) / PLAYING_RATE
        self._player.send((wire(times) / math.sqrt(2)).astype(np.float32).tobytes())
        with contextlib.suppress(queue.Empty):
            if self._player.items.get(timeout=ANSWER_S):
                return
        raise DeviceError(f"{self.name}: {NO_ANSWER}")

    def _turn_off(self) -> None:
        player, self._player = self._player, None
        if player:
            player.close()
