"""Waves from their formula, and small helpers for running the product."""

import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from pmu_app.gui.availability import import_obstacle

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests" / "samples"
CAPTURES = ROOT.parent / "shared" / "captures"
ABC = np.radians([0, -120, 120])
needs_captures = pytest.mark.skipif(not CAPTURES.is_dir(), reason="the public recordings are not in ../shared/captures")
NO_WINDOW = import_obstacle()
needs_window = pytest.mark.skipif(bool(NO_WINDOW), reason=str(NO_WINDOW))
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's ptys, signals or shared libraries")


# The limits of EN 50160 for the odd orders, and for the even ones up to 24.
EN_50160 = {3: 0.05, 5: 0.06, 7: 0.05, 9: 0.015, 11: 0.035, 13: 0.03, 15: 0.005, 17: 0.02, 19: 0.015, 21: 0.005}
EN_50160 |= {23: 0.015, 25: 0.015, 2: 0.02, 4: 0.01} | dict.fromkeys(range(6, 25, 2), 0.005)


def seeds(variable, count, quick):
    """The first so many, unless the environment has FIRST,COUNT for that variable. All but `quick` are marked slow."""
    first, count = map(int, os.environ.get(variable, f"0,{count}").split(","))
    return [pytest.param(first + number, marks=[pytest.mark.slow] * (number >= quick)) for number in range(count)]


def ten_bits(volts, peak=650.5):
    return np.clip(np.rint(volts / peak * 512), -512, 511) * peak / 512


def needs_program(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"{name} is not installed")


def times(seconds, rate=6400):
    return np.arange(round(seconds * rate)) / rate


def wave(t, frequency=50.0, rms=230.0, angles=ABC, shift=0.0, harmonics=(), snr_db=None, seed=0):
    """`rms` and `shift` may be arrays over time and phase."""
    angle = 2 * np.pi * frequency * t[:, None] + angles + shift
    volts = np.sqrt(2) * rms * (np.cos(angle) + sum(level * np.cos(order * angle) for order, level in harmonics))
    if snr_db is not None:
        volts = volts + np.max(rms) * 10 ** (-snr_db / 20) * np.random.default_rng(seed).standard_normal(volts.shape)
    return volts


def during(t, start, end, inside, outside=1.0):
    return np.where(((t >= start) & (t < end))[:, None], inside, outside)


def tve(reports, name, rms, frequency, angle=0.0, nominal=50.0):
    true = rms * np.exp(1j * (2 * np.pi * (frequency - nominal) * reports["time"] + angle))
    return np.abs(reports[f"{name}_rms"] * np.exp(1j * np.radians(reports[f"{name}_angle"])) / true - 1)


def good(reports):
    kept = reports[reports["quality"] == 0]
    assert len(kept)
    return kept


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_reports(path):
    return np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")


def start_pmu(*arguments, **environment):
    command = [sys.executable, "-m", "pmu_app", *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8")


def run_pmu(*arguments, status=0, **environment):
    process = start_pmu(*arguments, **environment)
    out, err = process.communicate(timeout=200)
    assert process.returncode == status, out + err
    assert "Traceback" not in err
    return out, err


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def wait_for_text(name, text):
    """The file may come and go first, when the program checks that it can be written."""

    def is_there():
        try:
            return text in Path(name).read_text(encoding="utf-8")
        except FileNotFoundError:
            return False

    wait_until(is_there)


def measure(volts, rate=6400, splits=(), nominal_voltage=230.0, info=None, **settings):
    """The reports, final events and updates of the one measurement path."""
    from drivers.device import Channel, DeviceInfo
    from pmu_app.measurement.of_samples import SampleMeasurement
    from pmu_app.quantities.catalogue import columns_of
    from pmu_app.settings.model import Settings

    info = info or DeviceInfo(
        "test", rate, tuple(map(Channel, "abc"[: volts.shape[1]])), nominal_voltage=nominal_voltage
    )
    measurement = SampleMeasurement(info, Settings(**settings))
    measurement.meters.run_only({column.quantity.meter for column in columns_of(info)})
    updates = [*map(measurement.process, np.split(volts, sorted(splits))), measurement.finish()]
    events = {event.number: event for update in updates for event in update.events}
    reports = np.concatenate([update.reports for update in updates])
    return reports, sorted(events.values(), key=lambda event: event.order), updates


def measure_load(volts, amps, rate=6400, splits=(), skews=(0,) * 6, phases="ABC", line_to_line=False, **settings):
    """As `measure`, with currents."""
    from drivers.device import Channel, DeviceInfo, Role

    channels = [Channel(f"V{name}", skew_s=skew) for name, skew in zip("abc"[: volts.shape[1]], skews, strict=False)]
    channels += [
        Channel(f"I{phase.lower()}", "A", skew, role=Role.CURRENT, phase=phase)
        for phase, skew in zip(phases[: amps.shape[1]], skews[3:], strict=False)
    ]
    info = DeviceInfo("test", rate, tuple(channels), line_to_line=line_to_line)
    return measure(np.hstack([volts, amps]), splits=splits, info=info, **settings)


class Collector:
    """An output that keeps every update."""

    def __init__(self):
        self.updates, self.is_closed = [], False

    def handle(self, update):
        self.updates.append(update)

    def close(self):
        self.is_closed = True

    @property
    def reports(self):
        return np.concatenate([update.reports for update in self.updates])

    @property
    def events(self):
        return list({event.number: event for update in list(self.updates) for event in update.events}.values())


class Notifier:
    """Keeps what an output tells the user."""

    def __init__(self):
        self.said, self.alarms = [], []

    def say(self, text, is_warning=False):
        self.said.append(text)

    def alarm(self, text, error=None):
        self.alarms.append(f"{text} {error}")


def read_capture(path, role="voltage", **options):
    """The description, and the samples of the channels with this role."""
    from drivers.captures.capture import Capture
    from drivers.device import Role

    capture = Capture(Path(path), **options)
    samples = np.concatenate([block.samples for block in capture.blocks()])
    return capture.info, samples[:, capture.info.columns(Role(role))]


def assert_is_the_wave(path, phases=3, tolerance=0.05, **options):
    """0.3 s of 230 V at 50.2 Hz."""
    info, samples = read_capture(path, **options)
    assert len(samples) / info.sample_rate == pytest.approx(0.3, abs=0.003)
    expected = wave(np.arange(len(samples)) / info.sample_rate, 50.2)[:, :phases]
    np.testing.assert_allclose(samples, expected, atol=tolerance)
    return info


def metered(updates, info, key):
    """The times, values and flags that the meters gave for one column of the catalogue."""
    from pmu_app.quantities.catalogue import columns_of
    from pmu_app.quantities.rows import Rows
    from pmu_app.quantities.selection import Selection

    selection = Selection(info, [column for column in columns_of(info) if column.key == key])
    found = selection.of(rows for update in updates for rows in update.rows)
    rows = Rows.empty(1).followed_by(*(rows._replace(values=every) for _, rows, every in found))
    return rows._replace(values=rows.values[:, 0])
