"""The standard's tests through our own acquisition chain, as far as the generator can play them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from calibration.bench.procedure import Bench
from calibration.bench.solution import SHARED_CLOCK
from calibration.conformance import plan
from calibration.conformance.plan import Setup
from calibration.conformance.results import Check, Conformance
from calibration.conformance.suite import Estimator, Progress
from calibration.devices import playing
from calibration.devices.frames import Frames
from calibration.devices.journal import Journal
from calibration.devices.reference import Reference, Uncertainty, fit_reference
from calibration.devices.run import run_tests
from calibration.devices.signals import HIGHEST_LEVEL, Signal, Test
from drivers.device import DeviceInfo, Role


class _OwnRig:
    """The samples are the device's own, so they show only when the signal began, and the angle of phase A.

    The magnitudes, the angles between the phases, and a sine's frequency are those that the bench knows.
    """

    def __init__(self, create: Callable[[], Estimator], bench: Bench, info: DeviceInfo) -> None:
        self._create, self._bench, self._info = create, bench, info
        self._level: float | None = None

    def obstacle(self, test: Test, signal: Signal) -> str:
        by_hand = [test.signals[at] for at in (0, len(test.signals) // 2, -1)]
        if self._bench.generator.is_manual and signal.is_sine and not any(signal is each for each in by_hand):
            return "which would take too long by hand"
        return playing.obstacle(self._bench, signal)

    def play(self, test: Test, signal: Signal) -> tuple[Reference, Frames]:
        bench, scenario, top = self._bench, signal.scenario, self._bench.generator.max_rms
        if signal.is_sine:
            rms, hertz = (
                scenario.amplitudes_pu[0] / HIGHEST_LEVEL * top,
                scenario.frequency or scenario.nominal_frequency,
            )
            point, raw = bench.take(rms, hertz, signal.seconds)
            signal, level = signal.at_level(top / HIGHEST_LEVEL), point.true.rms / rms
        else:
            self._level = level = self._level or bench.take(top, scenario.nominal_frequency)[0].true.rms / top
            signal, raw = playing.play(bench, signal)
        times, volts = np.arange(len(raw)) / self._info.sample_rate, self._info.values(raw, Role.VOLTAGE)
        skews = np.array([each.skew_s for each in self._info.voltages])
        reference = self._as_known(fit_reference(signal, times, volts, skews, not signal.is_sine), level)
        reports = self._create().process(raw)
        frames = Frames.of(reports, reports["time"])
        if signal.is_sine:
            # The fit runs on the device's clock, and so would not show that clock's error.
            frames = frames._replace(frequency=frames.frequency - point.true.frequency + hertz * reference.speed)
        return reference, frames

    def _as_known(self, fitted: Reference, level: float) -> Reference:
        generator, reference, nominal = (
            self._bench.generator,
            self._bench.reference,
            fitted.signal.scenario.nominal_frequency,
        )
        assert fitted.gains is not None
        outputs = np.minimum(np.arange(fitted.gains.shape[1]), generator.outputs - 1)
        gains = np.outer(
            fitted.gains[:, 0] / abs(fitted.gains[0, 0]), np.exp(1j * np.radians(generator.angles))[outputs]
        )
        has_others = bool(outputs.any())
        known = Uncertainty(
            max(reference.rms_uncertainty, generator.rms_uncertainty * has_others),
            2 * math.pi * nominal * generator.alignment_uncertainty_s * has_others,
            frequency=1e-6 * reference.frequency_uncertainty_ppm * nominal * fitted.signal.is_sine,
        )
        return fitted._replace(gains=level * gains, uncertainty=fitted.uncertainty.joined(known))


def run_through_hardware(
    name: str, create: Callable[[], Estimator], bench: Bench, info: DeviceInfo, setup: Setup,
    everything: Sequence[Test], tests: Sequence[Test], journal: Journal, progress: Progress,
    warn: Callable[[str], None], latency_s: float,
) -> Conformance:  # fmt: skip
    """`create` gives an estimator for the device's raw samples. `info` has the corrections that it applies."""
    run = run_tests(_OwnRig(create, bench, info), [each for each in tests if each.plan], setup, journal, progress, warn)
    run.omit_others(everything, tests)
    latency_s += info.latency_s
    checks = run.checks + [
        Check(each.performance_class, each.name, "Latency", "s", latency_s,
              plan.latency_limit_s(setup, each.performance_class),
              uncertainty=info.hidden_latency_s, span=(latency_s, latency_s + info.hidden_latency_s))
        for each in tests
        if each.plan is None
    ]  # fmt: skip
    reference, classes = bench.reference, [each.performance_class for each in tests]
    checks.sort(key=lambda check: classes.index(check.performance_class))
    scope = (
        f"Measured through {info.name} against {reference.description}, taken as good to "
        f"±{100 * reference.rms_uncertainty:g} % and ±{reference.frequency_uncertainty_ppm:g} ppm. "
        "TVE covers magnitude and the phase between channels: absolute phase needs a source locked to a PPS. "
        "The latency is the estimator's and the driver's, without the network's. This certifies no hardware."
    )
    if bench.generator.shares_clock_with(info.name):
        scope += f" {SHARED_CLOCK}"
    return Conformance(name, setup, tuple(checks), tuple(run.not_run), scope, lacking=frozenset(run.lacking))
