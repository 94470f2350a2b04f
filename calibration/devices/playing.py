"""Plays one signal on the bench's generator, and samples it."""

import numpy as np

from calibration.bench.procedure import Bench
from calibration.devices.signals import HIGHEST_LEVEL, LEAD_S, Signal
from calibration.generators.generator import WrongSignal
from drivers.device import Floats, Role

_EARLY_S, _LATE_S = 0.05, 0.1


def obstacle(bench: Bench, signal: Signal) -> str:
    generator, tone = bench.generator, signal.tone[0] if signal.tone else 0.0
    if not (signal.is_sine or generator.highest_tone):
        return "which needs more than a steady sine"
    if tone >= 0.49 * bench.sampler.info.sample_rate:
        return "which lie above half of the sample rate"
    return "which lie above what the generator can play" * (tone > generator.highest_tone)


def play(bench: Bench, signal: Signal) -> tuple[Signal, Floats]:
    """Gives the signal at its level, and the raw samples. They begin with the silence, if the generator has any."""
    generator, sampler = bench.generator, bench.sampler
    signal = signal.at_level(generator.max_rms / HIGHEST_LEVEL)
    if generator.highest_tone:
        # The sampler passes over what its driver may have held back, and the silence must outlast that.
        early_s = sampler.info.latency_s + sampler.info.hidden_latency_s + _EARLY_S * sampler.info.paced
        late_s = generator.lag_s + _LATE_S
        generator.play(lambda times: signal.volts(times - early_s), early_s + LEAD_S + signal.seconds + late_s)
        raw = sampler.take(early_s + LEAD_S + max(signal.seconds, signal.end + 2 * late_s), 0)
    else:
        scenario = signal.scenario
        generator.set_sine(
            scenario.nominal_voltage * scenario.amplitudes_pu[0], scenario.frequency or scenario.nominal_frequency
        )
        raw = sampler.take(signal.seconds, generator.settling_s)
    _check_clipping(bench, raw)
    return signal, raw


def _check_clipping(bench: Bench, raw: Floats) -> None:
    info = bench.sampler.info
    rails = np.array([channel.rails for channel in info.voltages], float)
    values = raw[:, info.columns(Role.VOLTAGE)]
    for channel, (low, high), column in zip(info.voltages, rails, values.T, strict=True):
        if (column <= low).any() or (column >= high).any():
            raise WrongSignal(f"The channel {channel.name} is clipping. Lower --max-rms, or widen the range.")
