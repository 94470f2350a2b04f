"""Sets up the standard's tests for another PMU: on the bench, in a rehearsal, or by exported signals."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from calibration.bench.procedure import Bench
from calibration.conformance.plan import Setup
from calibration.conformance.results import Check, Conformance
from calibration.conformance.suite import Estimator
from calibration.devices import simulated
from calibration.devices.export import export
from calibration.devices.frames import LARGEST_OFF_GRID_S, Frames
from calibration.devices.journal import Journal, corrections_of
from calibration.devices.reference import Uncertainty
from calibration.devices.rigs import BenchRig, Dating, Pmu, Record, RecordedRig, timeline
from calibration.devices.run import Run, run_tests
from calibration.devices.signals import LATENCY, Test, chosen, tests_of
from drivers.c37118.address import is_remote
from drivers.device import DeviceInfo, Role
from drivers.errors import InputError
from drivers.simulated.bench import NAME as SIMULATED_BENCH
from drivers.simulated.bench import BenchAdc
from pmu_app.jobs.bench_time import BenchTime
from pmu_app.jobs.calibration import BenchJob, Operator, calibrate, open_bench
from pmu_app.jobs.frames_of import FramesOf, one_point
from pmu_app.settings.model import Settings, start_time_ns

_EXPORT_DATE, _EXPORT_VOLTS, _EXPORT_RATE = "2030-01-01T00:00:00Z", 100 / math.sqrt(3), 9600.0
# The share that an input without a profile is taken to be good to.
_UNCALIBRATED = 0.01
_TITLE = "Test of a PMU by IEC/IEEE 60255-118-1"
_SCOPE = (
    "The voltages alone were tested, with shorter steady signals than a certification takes. This certifies nothing."
)


@dataclasses.dataclass(frozen=True)
class DeviceTest:
    device: str
    performance_class: str
    words: tuple[str, ...] = ()
    """Of the names of the tests that are to run."""
    journal: Path | None = None

    @property
    def is_simulated(self) -> bool:
        return self.device.lower().partition(":")[0] == "sim"

    @property
    def needs_bench(self) -> bool:
        return self.is_simulated or is_remote(self.device)


class RemotePmu:
    def __init__(self, address: str, epoch_s: int, settings: Settings, check: Callable[[], None]) -> None:
        source = one_point(address, Settings())
        self.name, self._check = f"{address} ({source.stated_info and source.stated_info.origin.station})", check
        self.stream = FramesOf(source, epoch_s)
        self.setup, self.is_line_to_line = _setup_of(self.stream, settings), self.stream.info.line_to_line

    def frames(self, start: float, end: float) -> Frames:
        return self.stream.wait_for(start, end, self._check)


def _setup_of(stream: FramesOf, settings: Settings) -> Setup:
    nominal, rate = stream.measurement.nominal.frequency, stream.info.sample_rate
    if nominal not in (50, 60) or not 10 <= rate <= 2 * nominal or not stream.info.voltages:
        stream.close()
        raise InputError(
            f"{stream.info.name} gives {rate:g} reports a second at {nominal:g} Hz. The tests are for voltages at 50 "
            "or 60 Hz, and for 10 reports a second up to two a cycle."
        )
    if not math.isclose(settings.report_rate or rate, rate):
        stream.close()
        raise InputError(f"{stream.info.name} gives {rate:g} reports a second, and not {settings.report_rate:g}.")
    return Setup(nominal, 0.0, rate)


def run_on_bench(
    test: DeviceTest, job: BenchJob | None, settings: Settings, setup: Setup, create: Callable[[Setup], Estimator],
    operator: Operator,
) -> Conformance:  # fmt: skip
    """`setup` and `create` are those of a simulated PMU. A real one states its own."""
    if job is None and not test.is_simulated:
        raise InputError("To test a PMU, give the --generator that feeds it, and the --source that measures the same.")
    job = job or BenchJob(SIMULATED_BENCH, "sim")
    if test.is_simulated != (job.source == SIMULATED_BENCH) or (test.is_simulated and job.generator != "sim"):
        raise InputError(
            "--device sim goes with --source sim:bench and --generator sim, and a real PMU with real ones."
        )
    settings, profile = settings.merged({"currents": ["none"], "current_scale": []}), None
    if test.is_simulated:
        faults, job = simulated.Faults.named(test.device), dataclasses.replace(job, outputs=3)
        settings = settings.merged({"pps": "PPS", "nominal_frequency": setup.nominal_frequency})
        if not settings.calibration:
            operator.tell("In this rehearsal, the simulated inputs are calibrated first.")
            profile = calibrate(job, settings, operator._replace(progress=lambda *_: None), None, None).profile
    with contextlib.ExitStack() as stack:
        bench, source = stack.enter_context(open_bench(job, settings, operator))
        source.profile = source.profile or profile
        info = source.corrected(bench.sampler.info)
        for text in set(info.warnings) - set(bench.sampler.info.warnings):
            operator.warn(text)
        time = BenchTime(info, operator)
        bench.sampler.tap = time.take
        epoch_s = time.wait_for_lock(bench)
        pmu: Pmu
        if isinstance(adc := source.device, BenchAdc):
            own = dataclasses.replace(setup, sample_rate=simulated.SAMPLE_RATE)
            pmu = simulated.SimulatedPmu(faults, own, lambda: create(own), lambda: adc.wire)
        else:
            pmu = RemotePmu(test.device, epoch_s, settings, operator.check)
            stack.callback(pmu.stream.close)
        return judge_on_bench(test, bench, info, pmu, time.date, settings, operator)


def judge_on_bench(
    test: DeviceTest, bench: Bench, info: DeviceInfo, pmu: Pmu, date: Callable[[int, int], Dating], settings: Settings,
    operator: Operator,
) -> Conformance:  # fmt: skip
    laboratory, generator = settings.laboratory, bench.generator
    percent = info.calibrated.voltage_tve_percent if info.calibrated else math.nan
    if math.isnan(percent):
        percent = 100 * _UNCALIBRATED
        operator.warn(
            f"No profile states the uncertainty of {info.name}, so it is taken as {percent:g} %. Give --calibration."
        )
    if not info.having(Role.PPS):
        operator.warn("Without --pps the reference has no true angle, so no TVE can pass.")
    percent = math.hypot(percent, laboratory.divider_uncertainty_percent)
    rig = BenchRig(bench, info, pmu, date, Uncertainty(percent / 100), laboratory.host_clock_error_ms / 1e3)
    setup = dataclasses.replace(pmu.setup, sample_rate=info.sample_rate)
    everything = tests_of(setup, test.performance_class)
    tests = chosen(everything, test.words)
    subject = f"{test.device} at {setup.describe()}, fed by {generator.name} at {generator.max_rms:g}, with {info.name}"
    conditions = {
        "scale or profile": corrections_of(info),
        "reference's uncertainty": f"{percent:.4g}",
        "host clock's error": laboratory.host_clock_error_ms,
    }
    journal = Journal(test.journal, subject, conditions)
    operator.tell(f"The signals take about {sum(each.seconds for each in tests) / 60:.1f} minutes.")
    run = run_tests(rig, tests, setup, journal, operator.progress, operator.warn)
    if min(generator.outputs, len(info.voltages)) < 3:
        run.omit(test.performance_class, "Three phases, which need three outputs and three inputs")
    run.omit_others(everything, tests)
    has_angle = bool(info.having(Role.PPS)) and rig.time_error_s < 1e-4
    scope = [
        f"The reference is each signal's known form, fitted to the samples of {info.name}.",
        f"They are taken as good to ±{percent:.2g} %.",
        *[f"Their time was good to ±{1e6 * rig.time_error_s:.3g} µs."] * (has_angle and rig.time_error_s > 0),
        *([f"100 % was {rig.level:.4g} {info.unit}."] if rig.level else []),
        f"The latency is by this computer's clock, taken as good to ±{laboratory.host_clock_error_ms:g} ms.",
        *[f"{journal.resumed} signals are from an earlier run."] * bool(journal.resumed),
        *["Everything was simulated."] * test.is_simulated,
    ]
    if isinstance(pmu, RemotePmu):
        _add_reporting(run, test, pmu.stream, scope, len(pmu.stream.absent))
    return _result(pmu.name, setup, run, scope, has_angle)


def export_signals(folder: Path, test: DeviceTest, settings: Settings, setup: Setup, operator: Operator) -> list[Path]:
    setup = dataclasses.replace(setup, sample_rate=settings.sample_rate or _EXPORT_RATE)
    tests = _playable(chosen(everything := tests_of(setup, test.performance_class), test.words))
    highest = max(
        (signal.tone[0] for each in tests for signal in each.signals if signal.tone),
        default=setup.nominal_frequency + 5,
    )
    if setup.sample_rate <= 2 * highest or setup.sample_rate % 1:
        raise InputError(f"These signals need a whole --sample-rate over {2 * highest:g} S/s.")
    records, volts = _records(everything, tests, settings), settings.nominal_voltage or _EXPORT_VOLTS
    return export(folder, records, setup, volts, _start_s(settings), operator.progress)


def judge_recorded(test: DeviceTest, settings: Settings, operator: Operator) -> Conformance:
    """What a PMU has recorded while the exported signals were played, from the same start and at the same level."""
    source = one_point(test.device, settings.merged({"start_time": None}))
    if source.has_samples:
        raise InputError(f"{test.device} has samples. --device takes a PMU's stream, or a file of its phasors.")
    with contextlib.closing(stream := FramesOf(source, _start_s(settings))):
        setup = _setup_of(stream, settings)
        stream.read_all(0, operator.check)
    everything, laboratory = tests_of(setup, test.performance_class), settings.laboratory
    tests = _playable(chosen(everything, test.words))
    percent, time_s, ppm = (
        laboratory.rms_uncertainty_percent or 0,
        settings.time_error_s or 0,
        laboratory.frequency_uncertainty_ppm or 0,
    )
    known = Uncertainty(percent / 100, time_s=time_s, frequency=1e-6 * ppm * setup.nominal_frequency)
    volts = settings.nominal_voltage or _EXPORT_VOLTS
    rig = RecordedRig(_records(everything, tests, settings), stream.frames, known, volts, stream.info.line_to_line)
    run = run_tests(rig, tests, setup, Journal(None, "", {}), operator.progress, operator.warn)
    if not run.outcomes:
        raise InputError(
            f"{test.device} covers none of the signals whole. --start-time must be when the first record began."
        )
    scope = [
        f"The reference is the truth that was exported for {setup.report_rate:g} reports a second, at {volts:.6g} V.",
        f"What played it is taken as good to ±{percent:g} %, ±{1e6 * time_s:g} µs and ±{ppm:g} ppm.",
    ]
    _add_reporting(run, test, stream, scope, rig.count_within(stream.absent))
    run.omit(test.performance_class, f"{LATENCY}, which a file does not show")
    run.omit_others(_playable(everything), tests)
    return _result(test.device, setup, run, scope, has_angle=True)


def _add_reporting(run: Run, test: DeviceTest, stream: FramesOf, scope: list[str], absent: int) -> None:
    """The other checks see only the judged stretches, and stamps that the reader has rounded to the grid."""
    off_s = stream.off_grid_s
    run.checks.append(Check(test.performance_class, "Reporting", "Stamps off the grid", "s", off_s, LARGEST_OFF_GRID_S))
    run.checks.append(Check(test.performance_class, "Reporting", "Unsent, at any time", "frames", absent, 0))
    scope += stream.remarks


def _playable(tests: Sequence[Test]) -> list[Test]:
    """A file says nothing of latency."""
    if not (found := [each for each in tests if each.plan]):
        raise InputError("The latency needs a live PMU, and has no signal of its own.")
    return found


def _records(everything: Sequence[Test], tests: Sequence[Test], settings: Settings) -> list[Record]:
    """A given start is that of the first chosen record. Without one, each has its date in the whole class."""
    return timeline(_playable(everything), tests, keeps_places=not settings.start_time)


def _start_s(settings: Settings) -> int:
    text = settings.start_time or _EXPORT_DATE
    if text == "now" or start_time_ns(text) % 10**9:
        raise InputError("The signals begin on a whole second. Give --start-time as in 2030-01-01T00:00:00Z.")
    return start_time_ns(text) // 10**9


def _result(name: str, setup: Setup, run: Run, scope: list[str], has_angle: bool) -> Conformance:
    findings = run.findings() | ({} if has_angle else {"time_error_us": None})
    if (gain := findings["gain_error_percent"]) is not None:
        late = findings["time_error_us"]
        scope.insert(
            0,
            f"Its mean gain error is {gain:+z.3f} %"
            + ("." if late is None else f", and its time error {late:+z.1f} µs."),
        )
    return Conformance(
        name, setup, (*run.checks, *run.frame_checks()), tuple(run.not_run), " ".join([*scope, _SCOPE]), _TITLE,
        frozenset(run.lacking), findings,
    )  # fmt: skip
