"""A scenario's samples and its exact truth, both as closed formulas of time."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.device import NO_RAILS, Floats
from drivers.simulated import loads, swings
from drivers.simulated.pulse_train import pulse_train
from drivers.simulated.scenario import Ambient, DecayingDC, Interharmonic, Load, Modulation, PhaseSpan, Scenario

# Noise is seeded for each piece of this length, so that any split gives the same samples.
_NOISE_PIECE = 4096
_ADC_RANGE_PU = 2.0
_ROTATIONS = {"positive": 1, "negative": -1, "zero": 0}
_Part = TypeVar("_Part", bound=PhaseSpan)


class Truth(NamedTuple):
    frequency: Floats
    rocof: Floats
    phasors: NDArray[np.complex128]
    """(n, phases): RMS synchrophasors of the fundamental."""
    currents: NDArray[np.complex128] | None = None
    """The same for the currents, if there are loads."""


class _Fundamental(NamedTuple):
    """`turns` is the common phase. `level` and `shift` (radians) have a column for each phase."""

    turns: Floats
    frequency: Floats
    rocof: Floats
    level: Floats
    shift: Floats


class Waveform:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.phase_count = len(scenario.amplitudes_pu)
        self._peak = scenario.nominal_voltage * math.sqrt(2)
        self._angles = np.radians(scenario.angles[: self.phase_count])
        self._knots = _frequency_knots(scenario)
        self._turns_a_repeat = float(self._follow_frequency(np.array([scenario.repeat_every or 0.0]))[0][0])
        self._last_noise: dict[bool, tuple[int, Floats]] = {}
        self.rails, self._adc_step = NO_RAILS, 0.0
        if scenario.clip_pu or scenario.adc_bits:
            limit = (scenario.clip_pu or _ADC_RANGE_PU) * self._peak
            self._adc_step = 2 * limit / 2**scenario.adc_bits if scenario.adc_bits else 0.0
            self.rails = (-limit, limit - self._adc_step)

    def true_times(self, sample_times: Floats) -> Floats:
        """From the sample clock's seconds, which reports carry, to true ones."""
        clock = self.scenario.clock
        if clock is None:
            return sample_times
        speed = 2 * np.pi / clock.wander_period
        return (
            sample_times / (1 + clock.error_ppm * 1e-6) - clock.wander_ppm * 1e-6 * np.sin(speed * sample_times) / speed
        )

    def truth(self, times: Floats) -> Truth:
        """At true times."""
        wave = self._fundamental(times, self._local(times))
        turns = (wave.turns - self.scenario.nominal_frequency * times) % 1
        angles = 2 * np.pi * turns[:, None] + wave.shift + self._angles
        source = wave.level * np.exp(1j * angles)
        if not self.scenario.load:
            return Truth(wave.frequency, wave.rocof, self.scenario.nominal_voltage * source)
        drawn = sum(
            (each.phasor * each.shares for each in self._drawn(self._local(times))), np.zeros((3, *source.shape))
        )
        left, slope, curvature = -loads.impedance_pu(self.scenario) * drawn
        left += 1
        # A load that fades turns the voltage's angle.
        frequency = wave.frequency + (slope / left).imag.mean(axis=1) / (2 * np.pi)
        rocof = wave.rocof + (curvature / left - (slope / left) ** 2).imag.mean(axis=1) / (2 * np.pi)
        return Truth(frequency, rocof, self.scenario.nominal_voltage * source * left, source * drawn[0])

    def volts_at(self, times: Floats) -> Floats:
        """(n, phases) at any true times, without loads, noise or a converter."""
        local = self._local(times)
        return self._peak * self._per_unit(self._fundamental(times, local), times, local)

    def samples(self, first_index: int, count: int) -> Floats:
        """(count, phases) volts, NaN during dropouts. A PPS is one more column, and the currents of loads follow."""
        scenario = self.scenario
        times = self.true_times(np.arange(first_index, first_index + count) / scenario.sample_rate)
        local = self._local(times)
        wave = self._fundamental(times, local)
        amps, drop = self._load_waves(wave, times, local)
        volts = self._peak * (self._per_unit(wave, times, local) - drop)
        if scenario.snr_db is not None and count:
            noise = 10 ** (-scenario.snr_db / 20) * self._noise(first_index, count)
            volts += scenario.nominal_voltage * noise[:, : self.phase_count]
        if self._adc_step:
            volts = np.rint(volts / self._adc_step) * self._adc_step
        if self.rails != NO_RAILS:
            volts = np.clip(volts, *self.rails)
        if scenario.pps:
            pulses = pulse_train(scenario.pps, scenario.sample_rate, times)
            if scenario.snr_db is not None and count:
                pulses += scenario.pps.volts * noise[:, -1]
            volts = np.column_stack([volts, pulses])
        if scenario.load:
            if scenario.snr_db is not None and count:
                level = scenario.load[0].current * 10 ** (-scenario.snr_db / 20)
                amps += level * self._noise(first_index, count, of_currents=True)[:, : self.phase_count]
            volts = np.column_stack([volts, amps])
        for dropout in scenario.dropout:
            volts[_during(local, dropout.start, dropout.duration)] = np.nan
        return volts

    def _local(self, times: Floats) -> Floats:
        return times % self.scenario.repeat_every if self.scenario.repeat_every else times

    def _follow_frequency(self, local: Floats) -> tuple[Floats, Floats, Floats]:
        piece = np.maximum(np.searchsorted(self._knots[0], local, side="right") - 1, 0)
        start, turns, frequency, slope = (row[piece] for row in self._knots)
        elapsed = local - start
        return turns + elapsed * (frequency + elapsed * slope / 2), frequency + elapsed * slope, slope

    def _fundamental(self, times: Floats, local: Floats) -> _Fundamental:
        scenario = self.scenario
        turns, frequency, rocof = self._follow_frequency(local)
        if scenario.repeat_every:
            turns += np.rint((times - local) / scenario.repeat_every) * self._turns_a_repeat % 1
        level = np.tile(scenario.amplitudes_pu, (len(times), 1))
        shift = np.zeros_like(level)
        for sag, active in self._active(scenario.sag, local):
            level[active] *= sag.level_pu
            shift[active] += math.radians(sag.phase_jump)
        parts: list[Modulation | Ambient] = [*scenario.modulation, *scenario.ambient]
        for part in parts:
            phases, during = self._phase_mask(part), _during(local, part.start, part.duration)
            if isinstance(part, Modulation):
                value, slope, curvature = swings.modulated(part, local, during)
            else:
                value, slope, curvature = swings.ambient(part, scenario.seed, times, during)
            if part.kind == "amplitude":
                level *= 1 + np.outer(value, phases)
            else:
                shift += np.outer(value, phases)
                frequency += phases.mean() * slope / (2 * np.pi)
                rocof += phases.mean() * curvature / (2 * np.pi)
        return _Fundamental(turns % 1, frequency, rocof, level, shift)

    def _drawn(self, local: Floats) -> Iterator[loads.Drawn]:
        return (loads.draw(load, active, local) for load, active in self._active(self.scenario.load, local))

    def _load_waves(self, wave: _Fundamental, times: Floats, local: Floats) -> tuple[Floats, Floats]:
        """The currents, and the voltage that they drop in per unit."""
        amps, drop = np.zeros_like(wave.level), np.zeros_like(wave.level)
        for drawn in self._drawn(local):
            own, own_drop = loads.waves(self.scenario, drawn, wave.level, self._phase_angles(wave), wave.frequency)
            amps, drop = amps + own, drop + own_drop
            if time_constant := drawn.load.offset_time_constant:
                decay = np.exp(-np.maximum(local - drawn.load.start, 0) / time_constant)
                amps -= self._first_current(drawn.load, times - local) * decay[:, None] * drawn.shares[0]
        return amps, drop

    def _first_current(self, load: Load, repeat_starts: Floats) -> Floats:
        """What the load would draw at its start without an offset, in the repeat of each sample."""
        period = self.scenario.repeat_every or 1.0
        repeats, of_sample = np.unique(np.rint(repeat_starts / period), return_inverse=True)
        local = np.full(len(repeats), load.start)
        wave = self._fundamental(repeats * period + local, local)
        drawn = loads.draw(load, np.ones(wave.level.shape, bool), local)
        return loads.waves(self.scenario, drawn, wave.level, self._phase_angles(wave), wave.frequency)[0][of_sample]

    def _phase_angles(self, wave: _Fundamental) -> Floats:
        return 2 * np.pi * wave.turns[:, None] + wave.shift + self._angles

    def _per_unit(self, wave: _Fundamental, times: Floats, local: Floats) -> Floats:
        scenario = self.scenario
        common = 2 * np.pi * wave.turns[:, None] + wave.shift
        values = wave.level * np.cos(common + self._angles)
        for harmonic, active in self._active(scenario.harmonic, local):
            spread = self._angles * (harmonic.order if harmonic.sequence == "natural" else 1)
            tone = harmonic.level_pu * np.cos(harmonic.order * common + spread + math.radians(harmonic.angle))
            # A converter's own filter would remove a harmonic above half of its rate.
            passed = (harmonic.order * wave.frequency < scenario.sample_rate / 2)[:, None] | harmonic.folds
            values += tone * (active & passed) * (wave.level if harmonic.follows_amplitude else 1)
        for extra, active in self._active(scenario.interharmonic, local):
            angle = 2 * np.pi * (extra.frequency * times % 1) + math.radians(extra.angle)
            spread = self._angles * _ROTATIONS[extra.sequence]
            values += _tone_level(extra, local)[:, None] * active * np.cos(angle[:, None] + spread)
        for offset, active in self._active(scenario.decaying_dc, local):
            values += offset.level_pu * active * _decay(offset, local)[:, None]
        return values

    def _phase_mask(self, part: PhaseSpan) -> NDArray[np.bool_]:
        return np.array([name in part.phases.upper() for name in "ABC"[: self.phase_count]])

    def _active(self, parts: Sequence[_Part], local: Floats) -> Iterator[tuple[_Part, NDArray[np.bool_]]]:
        """The parts that act at some of these times, each with its (n, phases) mask."""
        if not parts or not len(local):
            return
        earliest, latest = local.min(), local.max()
        for part in parts:
            if part.start <= latest + 1e-6 and (part.duration is None or part.start + part.duration >= earliest):
                yield part, np.outer(_during(local, part.start, part.duration), self._phase_mask(part))

    def _noise(self, first_index: int, count: int, of_currents: bool = False) -> Floats:
        pieces = []
        for piece in range(first_index // _NOISE_PIECE, (first_index + count - 1) // _NOISE_PIECE + 1):
            known, noise = self._last_noise.get(of_currents, (-1, np.empty(0)))
            if known != piece:
                generator = np.random.default_rng([self.scenario.seed, piece, *[1] * of_currents])
                noise = generator.standard_normal((_NOISE_PIECE, self.phase_count + bool(self.scenario.pps)))
                self._last_noise[of_currents] = (piece, noise)
            pieces.append(noise)
        return np.concatenate(pieces)[first_index % _NOISE_PIECE :][:count]


def _during(times: Floats, start: float, duration: float | None) -> NDArray[np.bool_]:
    # The margin keeps a sample that falls exactly on an edge on the later side, despite rounding.
    end = math.inf if duration is None else start + duration
    return (times >= start - 1e-10) & (times < end - 1e-10)


def _decay(part: DecayingDC | Interharmonic, local: Floats) -> Floats:
    return np.exp(-np.maximum(local - part.start, 0) / (part.time_constant or math.inf))


def _tone_level(tone: Interharmonic, local: Floats) -> Floats:
    level = tone.level_pu * _decay(tone, local)
    if tone.grows_from_pu is None:
        return level
    # A thousand doublings reach any level, and more would overflow.
    return np.minimum(level, tone.grows_from_pu * 2 ** np.minimum((local - tone.start) / tone.doubling_time, 1000))


def _frequency_knots(scenario: Scenario) -> Floats:
    """Rows of time, turns, frequency and slope, at the start of each linear piece."""
    knots = [(0.0, 0.0, scenario.frequency or scenario.nominal_frequency, 0.0)]
    for change in sorted(scenario.frequency_change, key=lambda change: (change.start, change.duration)):
        time, turns, frequency, _ = knots[-1]
        start = max(change.start, time)
        turns += (start - time) * frequency
        if change.duration:
            knots.append((start, turns, frequency, (change.to - frequency) / change.duration))
            turns += change.duration * (frequency + change.to) / 2
        knots.append((start + change.duration, turns, change.to, 0.0))
    return np.array(knots).T
