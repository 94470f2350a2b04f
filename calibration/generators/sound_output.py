"""A sound card's outputs as a generator. Its level is a share of the full scale, and no known voltage."""

import concurrent.futures
import contextlib
import math
import subprocess
import sys

import numpy as np

from calibration.generators.generator import Generator, Sine
from drivers.audio import player_process
from drivers.errors import DeviceError, InputError
from drivers.simulated.bench import Wire

_DEFAULT_SHARE, _ANSWER_S = 0.5, 15.0


class SoundGenerator(Generator):
    lag_s = 0.5
    highest_tone = 0.4 * player_process.RATE

    def __init__(self, outputs: int, max_rms: float | None, card: str) -> None:
        if not (max_rms or _DEFAULT_SHARE) <= 1:
            raise InputError("For a sound card, --max-rms is a share of its largest sine, up to 1.")
        super().__init__(outputs, max_rms or _DEFAULT_SHARE)
        self.name, self._card = f"audio:{card}", card
        self._process: subprocess.Popen[bytes] | None = None

    def _connect(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", player_process.__file__, self._card, str(self.outputs)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )  # fmt: skip
        if problem := self._exchange(b""):
            raise InputError(f"{self.name}: {problem}")

    def _set_sine(self, rms: float, frequency: float) -> Sine:
        raise InputError("A sound card's output has no known voltage.")

    def _play(self, wire: Wire, seconds: float) -> None:
        times = np.arange(round(seconds * player_process.RATE)) / player_process.RATE
        data = (wire(times) / math.sqrt(2)).astype(np.float32).tobytes()
        if problem := self._exchange(b"%d\n" % len(data) + data):
            raise DeviceError(f"{self.name}: {problem}")

    def _exchange(self, data: bytes) -> str:
        process = self._process
        assert process

        def talk() -> bytes:
            assert process.stdin
            assert process.stdout
            with contextlib.suppress(OSError):
                process.stdin.write(data)
                process.stdin.flush()
            return process.stdout.readline()

        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            try:
                line = pool.submit(talk).result(_ANSWER_S)
            except BaseException as error:
                process.kill()
                if not isinstance(error, TimeoutError):
                    raise
                line = b""
        return line.decode(errors="replace").strip() if line else "The sound system does not answer."

    def _turn_off(self) -> None:
        if self._process:
            self._process.kill()

    def _disconnect(self) -> None:
        process, self._process = self._process, None
        # Leaving closes its pipes, and waits for it.
        with contextlib.suppress(OSError), process or contextlib.nullcontext():
            pass
