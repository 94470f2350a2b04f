"""Stretches of raw samples from an open device, and a live reading for the operator."""

import contextlib
import threading
from collections.abc import Callable, Iterator

import numpy as np

from drivers.device import Block, Device, DeviceInfo, Floats
from drivers.errors import DeviceError
from drivers.timing.host_clock import elapsed_s
from estimators.sine_fit import fit_sines

_PATIENCE_S = 5.0
_READING_S, _BETWEEN_READINGS_S = 0.3, 0.2


class Sampler:
    """`check` may raise, to cancel."""

    def __init__(self, device: Device, info: DeviceInfo, check: Callable[[], None]) -> None:
        self._device, self.info, self._check = device, info, check
        self.tap: Callable[[Block], None] = lambda block: None
        """It sees every block, also those that are not taken."""
        self.first_index = 0
        """Of the last stretch that was taken."""

    def take(self, seconds: float, after_s: float) -> Floats:
        """What is sampled from `after_s` after now."""
        now = elapsed_s()
        self._deadline = now + seconds + after_s + _PATIENCE_S
        first = self._index_after(now + self.info.hidden_latency_s) if self.info.paced else None
        skipped, count = round(after_s * self.info.sample_rate), round(seconds * self.info.sample_rate)
        samples, end = np.full((skipped + count, len(self.info.channels)), np.nan), 0
        while end < len(samples):
            block = self._read()
            first = block.first_index if first is None else first
            if block.first_index >= first:
                end = block.end_index - first
                room = samples[block.first_index - first : end]
                room[:] = block.samples[: len(room)]
        self.first_index = (first or 0) + skipped
        return samples[skipped:]

    @contextlib.contextmanager
    def showing_readings(self, show: Callable[[str], None]) -> Iterator[None]:
        """The caller takes no samples meanwhile. An empty text ends the readings."""
        stop = threading.Event()

        def watch() -> None:
            with contextlib.suppress(DeviceError):
                while not stop.wait(_BETWEEN_READINGS_S):
                    reading = self._reading()
                    if not stop.is_set():
                        show(reading)

        thread = threading.Thread(target=watch, name="pmu bench reading", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            show("")

    def _reading(self) -> str:
        info = self.info
        values = info.values(self.take(_READING_S, 0), info.leading_role)
        if not np.isfinite(values).all():
            return "Samples are being lost."
        values = values - values.mean(axis=0)
        spectrum = np.abs(np.fft.rfft(values, 8 * len(values), axis=0)).sum(axis=1)
        frequency = max(int(spectrum.argmax()), 8) * info.sample_rate / (8 * len(values))
        fit = fit_sines(values, info.sample_rate, frequency, 1)
        is_sine = fit.rms.max() > 0.7 * values.std(axis=0).max() > 0
        levels = zip(info.having(info.leading_role), fit.rms if is_sine else values.std(axis=0), strict=True)
        shown = ", ".join(f"{channel.name} {rms:#.4g} {channel.unit}" for channel, rms in levels)
        return f"Now: {shown}, " + (f"at {fit.frequency:.2f} Hz" if is_sine else "with no sine")

    def _index_after(self, time: float) -> int:
        """Of a sample that was taken later. The queue may hold minutes of older ones."""
        while not (arrival := self._read().arrival) or arrival.host.elapsed_s - arrival.late_s < time:
            pass
        return arrival.end_index

    def _read(self) -> Block:
        self._check()
        block = self._device.read()
        if block is None or (self.info.paced and elapsed_s() > self._deadline):
            raise DeviceError(f"{self.info.name} has stopped sending. Check its cable.")
        self.tap(block)
        return block
