"""The reference sketch, compiled for an Uno and run in simavr."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.serial_adc.binary import BinaryFormat
from estimators import Quality, estimate
from pmu_app.engine.warm_up import warm_up
from pmu_app.settings.model import Settings
from tests.drivers.test_serial import assert_balanced, monitor
from tests.support.common import EN_50160, ROOT, measure, needs_linux, needs_program

CORE = Path("/usr/share/arduino/hardware/arduino/avr")
pytestmark = [
    needs_linux,
    needs_program("avr-g++"),
    pytest.mark.skipif(
        not CORE.is_dir() or not Path("/usr/include/simavr").is_dir(),
        reason="arduino-core-avr or libsimavr-dev is not installed",
    ),
]


@pytest.fixture(scope="module")
def uno(tmp_path_factory):
    """The start of the command that runs it."""
    folder, core = tmp_path_factory.mktemp("sketch"), CORE / "cores/arduino"
    flags = ["-Os", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-ffunction-sections"]
    flags += [f"-I{core}", f"-I{CORE}/variants/standard"]
    sources = [
        core / "main.cpp",
        "wiring.o",
        "hooks.o",
        "-x",
        "c++",
        ROOT / "drivers/serial_adc/firmware/pmu_adc/pmu_adc.ino",
    ]
    for command in (
        ["avr-gcc", *flags, "-c", core / "wiring.c", core / "hooks.c"],
        ["avr-g++", *flags, "-std=gnu++11", "-Wl,--gc-sections", *sources, "-o", "s.elf"],
        ["gcc", "-O2", ROOT / "tests/support/run_sketch.c", "-lsimavr", "-lelf", "-lm", "-o", "run"],
    ):
        subprocess.run(command, check=True, cwd=folder)
    return [folder / "run", folder / "s.elf"]


def counts_of(uno, seconds, hertz, peak, harmonics=()):
    """All in one block, so none was lost."""
    numbers = (seconds, hertz, peak, *(number for pair in harmonics for number in pair))
    parser = BinaryFormat()
    (block,) = parser.feed(subprocess.run([*uno, "fast", *map(str, numbers)], capture_output=True, check=True).stdout)
    assert len(block.samples) / parser.stream.sample_rate == pytest.approx(seconds, abs=0.05)
    return block.samples, parser.stream


def test_it_runs_into_the_real_driver(pmu, uno):
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    warm_up(Settings(), with_currents=False)
    with subprocess.Popen([*uno, "live", "6", "50.2", "2"], stdout=master, stderr=subprocess.PIPE) as process:
        try:
            process.stderr.read()
            scale = f"serial.volts_per_count={5 / 1024}"
            said = monitor(pmu, os.ttyname(slave), "--protocol", "binary", "--set", scale, seconds=2).err
        finally:
            process.kill()
            os.close(master)
            os.close(slave)
    assert_balanced(np.sqrt(2))
    assert "aliasing" not in said
    assert "baud" not in said


@pytest.mark.parametrize("hertz", [49.8, 50.13, 59.9])
def test_harmonics_at_the_limits_of_en_50160_do_not_reach_the_reports(uno, hertz):
    counts, stream = counts_of(uno, 3, hertz, 1.9, EN_50160.items())
    # simavr gives 1023 for the full 5 V, and cuts the fraction off.
    volts, rms = (counts - 511) * 5 / 1023, 1.9 / np.sqrt(2)
    reports = estimate(volts, stream.sample_rate, round(hertz, -1), skew_s=stream.skews_s)
    assert not reports["quality"].any()
    assert np.abs(reports["frequency"] - hertz).max() < 0.005
    assert max(np.abs(reports[f"v{phase}_rms"] / rms - 1).max() for phase in "abc") < 0.002
    assert (reports["v2_rms"] / rms).max() < 0.001
    _, events, updates = measure(volts, stream.sample_rate, nominal_voltage=rms)
    assert (events, [message for message in updates[0].messages if message.is_warning]) == ([], [])


def test_the_filter_does_not_hide_slight_clipping(uno):
    counts, stream = counts_of(uno, 0.5, 50, 2.51)
    assert (estimate(counts, stream.sample_rate, 50, rails=(0, 1023))["quality"] & Quality.CLIPPED).all()
