"""Compares another PMU's stream or table with a reference: samples, phasors, or a scenario's truth."""

import concurrent.futures
import contextlib
import math
import threading
from pathlib import Path

import numpy as np

from calibration.devices.comparison import Comparison, at_times, compare
from calibration.devices.frames import LARGEST_OFF_GRID_S, Frames, with_sequence
from calibration.devices.reference import truth_at
from drivers.errors import InputError
from drivers.simulated.scenario_signal import ScenarioSignal
from drivers.stored_files import write_atomically
from pmu_app.engine.source import Source
from pmu_app.jobs.frames_of import FramesOf, one_point
from pmu_app.measurement.clock.status import LOCKED_WITHIN_S
from pmu_app.outputs.paths import check_outputs
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import is_live

DEFAULT_DURATION_S = 10.0
# Two records of one signal differ by less than this, through the time that a PMU takes to settle.
_UNSEEN_S = 1.0
_NO_ANGLE = "The clocks do not allow an angle, so there is no TVE either: {}."


def compare_sources(
    names: tuple[str, str], settings: tuple[Settings, Settings], seconds: float | None, page: Path | None
) -> Comparison:
    """Each pair has the reference first, and then the device."""
    with contextlib.ExitStack() as stack:
        source = one_point(names[1], settings[1])
        stack.callback(source.device.close)
        if source.has_samples:
            raise InputError(f"{names[1]} has samples, and the device must give phasors. The reference comes first.")
        device = FramesOf(source)
        rates = {"report_rate": device.info.sample_rate} if device.info.sample_rate >= 1 else {}
        nominal = {"nominal_frequency": settings[0].nominal_frequency or device.measurement.nominal.frequency}
        reference = one_point(names[0], settings[0].merged(rates | nominal))
        stack.callback(reference.device.close)
        check_outputs([page], [*source.files, *reference.files])
        if not (device.info.voltages and (reference.stated_info is None or reference.stated_info.voltages)):
            raise InputError("Both must have voltages. Currents are not compared.")
        seconds = seconds or DEFAULT_DURATION_S
        if reference.player and isinstance(reference.player.signal, ScenarioSignal):
            start_ns = reference.open().start_utc_ns
            device.read_all(seconds)
            result = _with_truth(names, reference, start_ns, device)
        elif is_live(names[0]) != is_live(names[1]):
            raise InputError("One is live and the other stored, so they have no time in common. Record both first.")
        else:
            result = _with_measured(names, _read_both(FramesOf(reference, only_good=True), device, seconds), device)
    result = result._replace(notes=result.notes + device.remarks)
    if device.off_grid_s > LARGEST_OFF_GRID_S:
        result = _off_the_grid(result, names[1], device.off_grid_s)
    if page:
        write_atomically(page, result.as_html())
    return result


def _read_both(reference: FramesOf, device: FramesOf, seconds: float) -> FramesOf:
    stop = threading.Event()

    def check() -> None:
        if stop.is_set():
            raise InputError("Stopped.")

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        other = pool.submit(device.read_all, seconds, check)
        try:
            reference.read_all(seconds)
            other.result()
        finally:
            stop.set()
    return reference


def _with_truth(names: tuple[str, str], reference: Source, start_ns: int | None, device: FramesOf) -> Comparison:
    signal = reference.player and reference.player.signal
    assert isinstance(signal, ScenarioSignal)
    scenario = signal.waveform.scenario
    # Seconds from the device's epoch to the scenario's start.
    began = (start_ns - (device.epoch_s or 0) * 10**9) / 1e9 if start_ns and device.is_dated else 0.0
    span = began, began + (scenario.duration or math.inf)
    frames, missing, unseen = _within(names, device, span)
    truth = truth_at(scenario, frames.times, began)
    phasors = truth.phasors * np.resize(reference.settings.scale, truth.phasors.shape[1])
    true = frames._replace(
        phasors=with_sequence(truth._replace(phasors=phasors)), frequency=truth.frequency, rocof=truth.rocof
    )
    has_angle, notes = _clocks(names, (bool(start_ns), device.is_dated), (0.0, device.time_error_s))
    are_lines = reference.settings.line_to_line, device.info.line_to_line
    return compare((f"the truth of {names[0]}", names[1]), true, frames, are_lines, missing, has_angle, notes + unseen)


def _with_measured(names: tuple[str, str], reference: FramesOf, device: FramesOf) -> Comparison:
    are_dated, own = (reference.is_dated, device.is_dated), reference.frames
    if not len(own.times):
        raise InputError(f"{names[0]} has no good report. {' '.join(reference.warnings[:2])}".strip())
    shift = (reference.epoch_s or 0) - (device.epoch_s or 0) if all(are_dated) else 0.0
    if any(are_dated) and not all(are_dated):
        shift = device.span[0] - reference.span[0]
    own = own._replace(times=own.times + shift)
    frames, missing, unseen = _within(names, device, (own.times[0], own.times[-1]))
    has_angle, notes = _clocks(names, are_dated, (reference.time_error_s, device.time_error_s))
    name = names[0]
    if reference.info.has_samples:
        name += f", measured by {reference.measurement.settings.estimator}"
        notes.append("Where the signal changes, the errors hold the estimator's own. Its flagged reports are left out.")
    true = at_times(own, reference.measurement.report_rate, frames.times)
    are_lines = reference.info.line_to_line, device.info.line_to_line
    result = compare((name, names[1]), true, frames, are_lines, missing, has_angle, notes + unseen + reference.remarks)
    return (
        _off_the_grid(result, names[0], reference.off_grid_s) if reference.off_grid_s > LARGEST_OFF_GRID_S else result
    )


def _off_the_grid(result: Comparison, name: str, seconds: float) -> Comparison:
    why = f"the stamps of {name} lie up to {1e3 * seconds:.3g} ms off the grid of the reports, and were rounded to it"
    return result._replace(has_angle=False, notes=[_NO_ANGLE.format(why), *result.notes])


def _within(names: tuple[str, str], device: FramesOf, span: tuple[float, float]) -> tuple[Frames, int, list[str]]:
    """The device's frames in the time that both cover, how many of them are missing, and a note on the rest."""
    start, end = max(span[0], device.span[0]), min(span[1], device.span[1])
    if start > end:
        apart = f" They are {start - end:.6g} s apart." if math.isfinite(start - end) else ""
        raise InputError(f"{names[0]} and {names[1]} have no time in common.{apart} --start-time dates the reference.")
    frames, rests = device.frames, (each[1] - each[0] - (end - start) for each in (span, device.span))
    notes = [
        f"Only the {end - start:.4g} s that both cover are compared. {name} has {rest:.4g} s more."
        for name, rest in zip(names, rests, strict=True)
        if _UNSEEN_S < rest < math.inf
    ]
    return frames.between(start, end), frames.missing(start, end, device.info.sample_rate), notes


def _clocks(
    names: tuple[str, str], are_dated: tuple[bool, bool], errors_s: tuple[float, float]
) -> tuple[bool, list[str]]:
    """Whether they allow an angle, and what must be said of them."""
    if not any(are_dated):
        return True, ["Neither has a date. The angle holds only if their times count from the same instant."]
    if not all(are_dated):
        why = f"{names[are_dated.index(False)]} has no date, and the two are taken to begin together"
        return False, [_NO_ANGLE.format(why)]
    for name, error_s in zip(names, errors_s, strict=True):
        if error_s > LOCKED_WITHIN_S:
            why = "is not synchronised" if math.isinf(error_s) else f"states an error of {1e6 * error_s:.3g} µs"
            return False, [_NO_ANGLE.format(f"the clock of {name} {why}")]
    if math.isnan(errors_s[0]):
        return True, [f"{names[0]} does not say how true its dates are. Their error is part of the angle's."]
    return True, [f"The reference's time is good to ±{1e6 * errors_s[0]:.2g} µs."] * (errors_s[0] > 0)
