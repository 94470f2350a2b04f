"""Sets up a bench from what the user named, and calibrates on it. The command and the wizard share this."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calibration.bench import certificate, procedure
from calibration.bench.procedure import Bench, Progress
from calibration.bench.sampler import Sampler
from calibration.bench.solution import Budget, Calibration
from calibration.generators import reference as references
from calibration.generators.generator import Ask, Generator, Sine
from calibration.generators.simple import ManualGenerator, RehearsedGenerator, SimulatedGenerator
from calibration.laboratory import Laboratory
from calibration.profile import MOST_EARLIER, Profile
from drivers.choice import is_none
from drivers.device import DeviceInfo, Role
from drivers.errors import InputError
from drivers.simulated import bench as simulated
from drivers.stored_files import validate, write_atomically
from pmu_app.engine.source import Source
from pmu_app.engine.sources import make_source, stored_source
from pmu_app.jobs.profile_files import if_it_fits, profile_at, profile_in_use, save_profile
from pmu_app.measurement.nominal import find_steady_cycles
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import is_hardware

DEFAULT_MAX_RMS = 2.0
NO_OPERATOR = "A generator or meter that is read by hand needs an operator, but the input has ended."


class Operator(NamedTuple):
    ask: Ask
    tell: Callable[[str], None]
    progress: Progress
    check: Callable[[], None] = lambda: None
    """Raises, to cancel."""
    show: Callable[[str], None] = lambda _: None
    """What the inputs read while the generator is being set. It is called from another thread."""
    warned: Callable[[str], None] | None = None
    """Takes the warnings, if they are not told like the rest."""

    def warn(self, text: str) -> None:
        self.warned(text) if self.warned else self.tell(f"warning: {text}")


@dataclass(frozen=True)
class BenchJob:
    source: str
    generator: str
    outputs: int = 1
    max_rms: float | None = None
    meter: str | None = None
    reference_rms: float | None = None
    reference_frequency: float | None = None
    rms_uncertainty_percent: float | None = None
    frequency_uncertainty_ppm: float | None = None
    transformer_ratio: tuple[float, ...] = (1.0,)
    transformer_phase: tuple[float, ...] = (0.0,)
    probe_ratio: tuple[float, ...] = ()
    """Amperes for a volt. It is needed unless the settings have a current scale, which then stays on top."""
    probe_phase: tuple[float, ...] = (0.0,)
    keeps_transformers: bool = False
    """None was stated, so those of the profile in use stay."""
    is_verification: bool = False

    @property
    def is_live(self) -> bool:
        return is_hardware(self.source) or self.source == simulated.NAME


@contextlib.contextmanager
def open_bench(job: BenchJob, settings: Settings, operator: Operator) -> Iterator[tuple[Bench, Source]]:
    if not job.is_live:
        raise InputError(f"{job.source} cannot be driven by a generator. Name hardware, or sim:bench.")
    is_simulated = job.source == simulated.NAME
    if job.generator != "manual" and is_simulated != (job.generator == "sim"):
        raise InputError("The generator sim drives only sim:bench, which takes only sim, or manual for a rehearsal.")
    job = _with_stated_references(job, settings)
    source = make_source(job.source, settings.merged({"currents": [], "pps": None}) if is_simulated else settings)
    if is_simulated:
        rate = settings.sample_rate or 6400.0
        source.device = simulated.BenchAdc(sample_rate=rate, currents=settings.currents, has_pps=bool(settings.pps))
    with contextlib.ExitStack() as stack:
        info = source.device.open()
        stack.callback(source.device.close)
        _check_voltage_inputs(info)
        for text in info.notes:
            operator.tell(text)
        for text in info.warnings:
            operator.warn(text)
        sampler = Sampler(source.device, info, operator.check)
        generator = stack.enter_context(_generator(job, source, operator, sampler))
        reference = stack.enter_context(
            references.open_reference(generator, job.meter, job.reference_rms, job.reference_frequency, operator.ask)
        )
        reference.rms_uncertainty = _stated(job.rms_uncertainty_percent, 100 * reference.rms_uncertainty) / 100
        reference.frequency_uncertainty_ppm = _stated(
            job.frequency_uncertainty_ppm, reference.frequency_uncertainty_ppm
        )
        yield Bench(generator, reference, sampler), source


def calibrate(
    job: BenchJob, settings: Settings, operator: Operator, output: Path | None, html: Path | None
) -> Calibration:
    """The profile is written only if the fit agrees with its reference. The certificate is written either way."""
    if job.is_verification and output:
        raise InputError("A verification changes nothing, so it writes no profile. Name no output.")
    job, in_use = (
        _with_stated_references(job, settings),
        profile_in_use(settings, job.is_verification, output, operator.warn),
    )
    is_kept = bool(in_use and in_use.current and job.keeps_transformers) or job.is_verification
    job = dataclasses.replace(job, probe_ratio=job.probe_ratio or (1.0,) * (is_kept and _has_currents(settings)))
    inputs = [Path(settings.calibration).expanduser()] if settings.calibration else []
    check_outputs([html], inputs)
    if (job.probe_ratio or job.probe_phase != (0.0,)) and not _has_currents(settings):
        raise InputError("--probe-ratio and --probe-phase are for current inputs. Name those with --currents.")
    job = dataclasses.replace(job, probe_ratio=job.probe_ratio or (1.0,) * bool(settings.current_scale))
    # A file's own currents are amperes, not the generator's volts.
    currents = settings.currents or ["none"]
    settings = settings.merged(
        {"calibration": None, "scale": [1.0], "pps": None, "currents": currents, "current_scale": []}
    )
    if min(job.transformer_ratio + job.probe_ratio) <= 0 or max(map(abs, job.transformer_phase + job.probe_phase)) > 30:
        raise InputError("The ratio of a transformer or probe must be positive, and its phase error within ±30°.")
    check_has_volts(job)
    if job.is_live:
        check_outputs([output, html], [])
        with open_bench(job, settings, operator) as (bench, _):
            _check_transformers(job, bench.sampler.info)
            in_use = if_it_fits(in_use, bench.sampler.info, job.is_verification, operator.warn)
            calibration = procedure.calibrate_live(bench, settings.nominal_frequency or 50.0, operator.progress)
    else:
        calibration = _from_capture(job, settings, [output, html])
        in_use = if_it_fits(in_use, calibration.info, job.is_verification, operator.warn)
    replaced = profile_at(output)
    calibration = _with_its_past(calibration, job, in_use, replaced, settings.laboratory)
    if html:
        write_atomically(html, certificate.as_html(calibration))
    if calibration.passed and output:
        save_profile(calibration.profile, output, operator.warn)
    return calibration


def check_has_volts(job: BenchJob) -> None:
    if job.generator.lower().startswith("audio:"):
        raise InputError("A sound card's output has no known voltage. It can only play the tests of another PMU.")


def _has_currents(settings: Settings) -> bool:
    return bool(settings.currents) and not is_none(settings.currents)


def _with_stated_references(job: BenchJob, settings: Settings) -> BenchJob:
    """Where the job states no uncertainty, the laboratory's holds."""
    keys = ("rms_uncertainty_percent", "frequency_uncertainty_ppm")
    return dataclasses.replace(
        job, **{key: getattr(settings.laboratory, key) for key in keys if getattr(job, key) is None}
    )


def _with_its_past(
    calibration: Calibration, job: BenchJob, in_use: Profile | None, replaced: Profile | None, laboratory: Laboratory
) -> Calibration:
    """With the profile in use, its transformers, and the earlier results of the same device."""
    info, profile, notes = calibration.info, calibration.profile, list(calibration.notes)
    # A capture's name says nothing of its device, so the profile in use is taken for that device's.
    devices = ("", profile.device, in_use.device if in_use and not job.is_live else "")
    own = [each for each in (replaced, in_use) if each and each.device in devices]
    results = {each: None for before in own for each in before.results}
    earlier = sorted(results, key=lambda each: each.date.timestamp() if each.date else 0.0)[-MOST_EARLIER:]
    profile = profile.model_copy(update={"earlier": tuple(earlier) or None, "valid_days": laboratory.valid_days})
    if in_use:
        named = in_use if job.is_live else in_use.model_copy(update={"device": ""})
        notes += [text for text in named.apply(info).warnings if text not in info.warnings]
    if in_use and job.keeps_transformers:
        for role, keys in (
            (Role.VOLTAGE, ("transformer_ratio", "transformer_phase")),
            (Role.CURRENT, ("probe_ratio", "probe_phase")),
        ):
            if known := in_use.errors_of(info, role):
                columns = zip(*((each.transformer_ratio, each.transformer_phase_error) for each in known), strict=True)
                kept: dict[str, Any] = dict(zip(keys, columns, strict=True))
                job = dataclasses.replace(job, **kept)
    return dataclasses.replace(
        calibration, profile=_with_transformer(profile, job), notes=notes, in_use=in_use, laboratory=laboratory,
        is_verification=job.is_verification,
    )  # fmt: skip


def _stated(value: float | None, otherwise: float) -> float:
    if value is not None and not 0 <= value < 1e6:
        raise InputError(f"An uncertainty of {value:g} is impossible. Give zero or more.")
    return otherwise if value is None else value


def _generator(job: BenchJob, source: Source, operator: Operator, sampler: Sampler) -> Generator:
    def ask(question: str) -> str:
        with sampler.showing_readings(operator.show):
            return operator.ask(question)

    max_rms = job.max_rms or DEFAULT_MAX_RMS
    if job.reference_rms and abs(job.reference_rms / max_rms - 1) > 0.1:
        raise InputError(
            f"--reference-rms is the meter's reading with the generator at --max-rms, which is {max_rms:g} V. "
            f"For a reading of {job.reference_rms:g} V, give the setting that made it with --max-rms."
        )
    if isinstance(source.device, simulated.BenchAdc):
        if job.generator == "manual":
            return RehearsedGenerator(job.outputs, max_rms, ask, operator.tell, source.device)
        return SimulatedGenerator(job.outputs, max_rms, source.device)
    if job.generator == "manual":
        return ManualGenerator(job.outputs, max_rms, ask, operator.tell)
    if job.generator.lower().startswith("audio:"):
        from calibration.generators.sound_output import SoundGenerator

        return SoundGenerator(job.outputs, job.max_rms, job.generator[6:])
    if job.generator.lower().startswith("ni:"):
        from calibration.generators.ni_output import NiGenerator

        return NiGenerator(max_rms, job.generator[3:])
    from calibration.generators.scpi import ScpiGenerator

    return ScpiGenerator(job.outputs, max_rms, job.generator)


def _from_capture(job: BenchJob, settings: Settings, outputs: list[Path | None]) -> Calibration:
    if job.generator != "manual" or not job.reference_rms:
        raise InputError(
            "To calibrate from a capture, give --generator manual, --reference-rms and --reference-frequency."
        )
    source, signal = stored_source(job.source, settings, default_duration_s=3.0)
    check_outputs(outputs, source.files)
    info = signal.info
    _check_transformers(job, info)
    frequency = job.reference_frequency
    if frequency is None:
        head = next(signal.blocks(info.first_index)).samples[
            : round(info.sample_rate / 2), info.columns(info.leading_role)
        ]
        steady = find_steady_cycles(head, info.sample_rate, settings.nominal_frequency, 0)
        frequency = steady.fit.frequency if steady else 50.0
    counter_ppm = _stated(job.frequency_uncertainty_ppm, references.ASSUMED_COUNTER_UNCERTAINTY_PPM)
    budget = Budget(
        f"readings of {job.reference_rms:g} V" + f" and {frequency:.10g} Hz" * bool(job.reference_frequency),
        np.full(
            len(info.measured),
            _stated(job.rms_uncertainty_percent, 100 * references.ASSUMED_METER_UNCERTAINTY) / 100,
        ),
        Generator.offset_uncertainty_v,
        np.full(len(info.measured), ManualGenerator.alignment_uncertainty_s * (job.outputs > 1)),
        counter_ppm if job.reference_frequency else None,
    )
    angles = (0.0, -120.0, 120.0) if job.outputs == 3 else (0.0,)
    with contextlib.closing(signal.blocks(info.first_index)) as blocks:
        return procedure.calibrate_capture(info, blocks, Sine(job.reference_rms, frequency), angles, budget)


def _check_voltage_inputs(info: DeviceInfo) -> None:
    if direct := [channel.name for channel in info.currents if channel.unit == "A"]:
        raise InputError(
            f"{', '.join(direct)} measures current directly, and would short the generator. Give --currents none."
        )


def _check_transformers(job: BenchJob, info: DeviceInfo) -> None:
    voltages, currents = len(info.voltages), len(info.currents)
    if {len(job.transformer_ratio), len(job.transformer_phase)} - {1, voltages}:
        raise InputError(f"Give one transformer value, or one for each of the {voltages} channel(s).")
    if currents and not job.probe_ratio:
        raise InputError("The current inputs need their probes' amperes for a volt. Give --probe-ratio.")
    if currents and {len(job.probe_ratio), len(job.probe_phase)} - {1, currents}:
        raise InputError(f"Give one probe value, or one for each of the {currents} current(s).")


def _with_transformer(profile: Profile, job: BenchJob) -> Profile:
    values = profile.model_dump()
    for channels, ratios, phases in (
        (values["channel"], job.transformer_ratio, job.transformer_phase),
        (values["current"] or (), job.probe_ratio, job.probe_phase),
    ):
        for channel, ratio, phase in zip(channels, ratios * 3, phases * 3, strict=False):
            channel.update(transformer_ratio=ratio, transformer_phase_error=phase)
    return validate(Profile, values, "The transformer")
