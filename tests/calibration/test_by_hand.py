"""A generator that is set by hand, and what instruments answer."""

import dataclasses
import io
import math
import time
from pathlib import Path

import numpy as np
import pytest
import pyvisa

from calibration.bench.procedure import Bench, calibrate_live
from calibration.bench.sampler import Sampler
from calibration.generators import replies
from calibration.generators.dialects import dialect_for
from calibration.generators.reference import Reference
from calibration.generators.simple import SimulatedGenerator
from drivers.choice import Wanted
from drivers.reconnecting import Reconnecting
from drivers.serial_adc.board import SerialBoard
from drivers.serial_adc.options import SerialOptions
from drivers.simulated.bench import AdcErrors, BenchAdc
from pmu_app.jobs.calibration import BenchJob, Operator, calibrate
from pmu_app.settings.model import Settings
from tests.support.boards import Board, binary_frame
from tests.support.common import needs_linux, wait_until

REHEARSAL = ("calibrate", "sim:bench", "--generator", "manual", "--output", "p.toml")


@needs_linux
def test_a_point_never_holds_older_samples_however_slow_the_reads_and_coarse_the_clock(monkeypatch):
    fine, level = time.monotonic, [0]
    monkeypatch.setattr(time, "monotonic", lambda: fine() // 0.0156 * 0.0156)
    with Board(lambda first, count, _: binary_frame(first, np.full((count, 3), level[0]))) as line:
        device = Reconnecting(SerialBoard(line.port, None, SerialOptions(protocol="binary"), Wanted((), ())))
        sampler = Sampler(device, device.open(), lambda: time.sleep(0.005))
        for level[0] in range(1, 6):
            assert (sampler.take(0.05, 0.05) == level[0]).all()
            time.sleep(0.3)
        device.close()


def test_a_slip_is_caught_at_its_point_and_can_be_put_right(pmu, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n2\n0\n9\n" + "\n" * 4))
    result = pmu(*REHEARSAL)
    for words in ("has 2 V at 50 Hz, not 0.4 V at 50 Hz", "no signal", "clipping"):
        assert words in next(line for line in result.err.splitlines() if words in line and "0.4 V RMS" in line)
    assert "The fit agrees" in result.out


def test_a_slip_that_stays_ends_the_run(pmu, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" + "1.25\n" * 20))
    err = pmu(*REHEARSAL, status=1).err
    assert "not 1.2 V" in err.splitlines()[-1]
    assert "Turn the generator's output off." in err
    assert not Path("p.toml").exists()


def test_peak_to_peak_volts_at_the_first_point_and_a_mistyped_meter_are_questioned(pmu, monkeypatch):
    answers = ["0.7071", "0.7071", "0.7071", "", "20", "2", "", "1.2", "", "0.4", "", "2", "", "2", "", "1.4"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    assert "20 V is far from the generator's 2 V" in pmu(*REHEARSAL, "--meter", "manual").err
    monkeypatch.setattr("sys.stdin", io.StringIO("0.7071\n" + "\n" * 6))
    result = pmu(*REHEARSAL)
    assert "peak-to-peak" in result.err
    assert "peak-to-peak" not in result.out


@pytest.mark.parametrize(("tolerance", "ppm", "words"), [(1e-4, 0, "left as it is"), (0, 800, "ceramic resonator")])
def test_a_clock_error_too_large_for_a_crystal_is_doubted(tolerance, ppm, words):
    adc = BenchAdc(AdcErrors(clock_ppm=800), 1600)
    with SimulatedGenerator(1, 2, adc) as generator:
        sampler = Sampler(adc, dataclasses.replace(adc.open(), rate_tolerance=tolerance), lambda: None)
        found = calibrate_live(Bench(generator, Reference("exact", 0, 25), sampler), 50, lambda *_: None)
    assert found.profile.clock_error_ppm == pytest.approx(ppm, abs=1)
    assert words in " ".join(found.notes)


def test_the_inputs_are_read_live_while_the_operator_is_asked():
    shown = []

    def ask(question):
        if "0.4 V" in question:
            wait_until(lambda: shown and shown[-1])
        return ""

    operator = Operator(ask, lambda _: None, lambda *_: None, show=shown.append)
    assert calibrate(BenchJob("sim:bench", "manual"), Settings(), operator, Path("p.toml"), None).passed
    # The bench's gains are 1.012, 0.991 and 1.004.
    assert "Now: Va 0.4048 V, Vb 0.3964 V, Vc 0.4016 V, at 50.00 Hz" in shown
    assert shown[-1] == ""


@pytest.mark.parametrize(
    ("reply", "key", "value"),
    [
        ("+5.0000000000000E+01", "", 50),
        ('"5.000000E+01"\r', "", 50),
        (":SOURCE1:FREQUENCY:FIXED 50.0", "", 50),
        ("C1:BSWV WVTP,SINE,FRQ,1KHZ,PERI,0.001S,AMP,2V,AMPVRMS,0.707Vrms", "FRQ", 1000),
        ("C1:BASIC_WAVE WVTP,SINE,FRQ,5e+01HZ,AMPVRMS,0.07Vrms,AMP,200mV,OFST,0V", "AMP", 0.2),
        ("WVTP,SINE,FRQ,50,AMP,2,OFST,-0", "OFST", 0),
        ("C1:BSWV WVTP,DC,OFST,0V", "FRQ", math.nan),
        ("50 furlongs", "", math.nan),
    ],
)
def test_numbers_are_read_by_field_and_with_their_unit(reply, key, value):
    assert replies.number(replies.field(reply, key)) == pytest.approx(value, nan_ok=True)


def test_states_are_read_by_field():
    said = ("C1:OUTP OFF,LOAD,HZ,POWERON_STATE,ON,PLRT,NOR", "C2:OUTP ON,LOAD,50", "+1", "1.0E0", "0", "on", "ERROR")
    assert [replies.is_on(replies.field(each)) for each in said] == [False, True, True, True, False, True, None]
    assert dialect_for("RIGOL TECHNOLOGIES,DG822 Pro,DG8P1,00.01") is None


def test_a_usb_instrument_that_cannot_be_opened_names_what_it_needs(pmu, monkeypatch):
    import usb.core

    def refuse():
        raise usb.core.NoBackendError("No backend available")

    monkeypatch.setattr(pyvisa, "ResourceManager", refuse)
    assert "libusb" in pmu(*REHEARSAL, "--meter", "USB0::0x2A8D::0x1301::MY1::INSTR", status=2).err
