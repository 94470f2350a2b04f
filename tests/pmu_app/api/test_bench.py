"""`conformance`, `calibrate` and `benchmark`."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import estimators
import pmu_app
from drivers.simulated import bench
from tests.support import own
from tests.support.common import read_rows
from tests.support.own import after, fit


@pytest.mark.slow
def test_conformance_is_the_commands_and_a_failure_is_false(pmu):
    Path("mine.py").write_text(own.FILE)
    options = ("--estimator", "mine.py:dft", "--class", "P", "--sample-rate", 800, "--report-rate", 10)
    printed = json.loads(pmu("conformance", *options, "--json", status=1).out)
    result = pmu_app.conformance("mine.py:dft", "p", sample_rate=800, report_rate=10, report="r.html")
    with pytest.warns(pmu_app.PmuWarning, match="2 times as large") as caught:
        pmu_app.conformance("mine.py:dft", "p", sample_rate=800, report_rate=10, tuning={"gain": 2})
    assert len(caught) == 1
    assert result.summary == printed
    assert not result.passed
    assert not result
    table = result.to_pandas().set_index(["test", "quantity"])
    # It always gives the nominal frequency.
    assert table.worst["Frequency range", "FE"] == pytest.approx(2)
    assert table.passed["Magnitude", "TVE"]
    assert len(result.plot("c.png").axes[0].patches) == len(table)
    assert "mine.py:dft" in Path("r.html").read_text(encoding="utf-8")
    with pytest.raises(pmu_app.InputError, match="pmu_class"):
        pmu_app.conformance(pmu_class="Q")


def test_calibrate_finds_the_benchs_errors_and_writes_only_where_asked(capsys):
    calibration = pmu_app.calibrate("sim:bench", "sim")
    assert calibration.passed
    assert calibration.to_pandas().gain.tolist() == pytest.approx(bench.AdcErrors.gains, rel=1e-4)
    assert capsys.readouterr() == ("", "")
    assert not list(Path().glob("*.toml"))
    assert calibration.plot("c.png")
    assert pmu_app.calibrate("sim:bench", "sim", Path("p.toml"), transformer_ratio=100)
    assert "transformer_ratio = 100" in Path("p.toml").read_text()


def quick(*arguments, **keywords):
    return pmu_app.benchmark(*arguments, **{"jobs": 1, "steps": False} | keywords)


@pytest.mark.parametrize("phases", [1, 3])
def test_least_squares_meets_the_cramer_rao_bound_as_it_must(phases):
    """That fit is the maximum-likelihood estimate. The bound is worked out again from the Fisher matrix."""
    scenario = pmu_app.scenario(sample_rate=1000, duration=3, amplitudes_pu=[1] * phases, snr_db=40)
    (row,) = quick((fit, {"cycles": 6, "passes": 1}), scenario, runs=24, report_rate=10).rows
    t = np.arange(-60, 61) / 1000
    angles = 2 * np.pi * (50 * t - np.arange(phases)[:, None] / 3) + 0.8
    slopes = np.zeros((1 + 2 * phases, phases, len(t)))
    slopes[0] = -np.sqrt(2) * 2 * np.pi * t * np.sin(angles)
    for at in range(phases):
        slopes[1 + 2 * at, at], slopes[2 + 2 * at, at] = (
            np.sqrt(2) * np.cos(angles[at]),
            -np.sqrt(2) * np.sin(angles[at]),
        )
    variances = np.diag(np.linalg.inv(np.einsum("ipn,jpn->ij", slopes, slopes) / 1e-4))
    assert row["fe_crlb"] == pytest.approx(np.sqrt(variances[0]), rel=0.02)
    assert row["tve_crlb"] == pytest.approx(100 * np.sqrt(variances[1:].sum()) / phases, rel=0.02)
    assert (row["fe_rms"], row["tve_rms"]) == pytest.approx((row["fe_crlb"], row["tve_crlb"]), rel=0.1)
    assert (row["window"], row["good_percent"], row["missing_percent"]) == pytest.approx((0.12, 100, 0))


def test_known_errors_response_and_latency_come_out():
    @estimators.windowed(cycles=4)
    def boxcar(samples, sample_rate, nominal_frequency, hertz=0.0):
        k = np.arange(len(samples) - 1) - len(samples) // 2
        return np.sqrt(2) * np.exp(-2j * np.pi * 50 / sample_rate * k) @ samples[:-1] / len(k), 50 + hertz

    sweep = {"tuning.hertz": [-0.002, 0.01]}
    found = quick([boxcar, "p-class"], pmu_app.scenario(sample_rate=800, duration=1), sweep, runs=2, steps=True)
    low, high, *others = found.rows
    assert (low["fe_bias"], low["fe_rms"], high["fe_max"]) == pytest.approx((-0.002, 0.002, 0.01))
    assert (low["fe_response"], high["fe_response"], low["latency"]) == (0, np.inf, pytest.approx(0.04))
    # A step of 10° is 17.4 % of the phasor, and the mean over 80 ms follows it in a straight line.
    assert low["tve_response"] == pytest.approx(0.08 * (1 - 2 / 17.43), abs=0.003)
    assert np.isnan(low["fe_crlb"])
    assert others[0]["fe_rms"] == others[1]["fe_rms"]
    # They are two kinds of mean over runs, which agree only on a quiet machine. This checks their units.
    assert 0.1 < low["cost"] * low["speed"] * 50 < 10


def test_a_sweep_reaches_into_a_scenario_and_lost_reports_are_counted():
    gap = {"start": 0.7, "duration": 0.1}
    scenario = pmu_app.scenario(duration=1, snr_db=80, harmonic={"order": 2, "level_pu": 0}, dropout=gap)
    sweep = {"harmonic.level_pu": np.array([0, 0.1]), "report_rate": [50, 100]}
    found = quick({"mine": fit}, {"even": scenario}, sweep, runs=2, measure=lambda reports, _: {"n_max": len(reports)})
    table = found.to_pandas()
    assert table.n_max.tolist() == [26, 51, 26, 51]
    assert table.tve_max[2] > 10 * table.tve_max[0]
    assert table.fe_crlb.isna().all()
    assert table.missing_percent.tolist() == pytest.approx([100 * 0.18 / 0.52] * 4, abs=4)
    assert [run["seed"] for run in found.runs] == [0, 1] * 4
    assert len(found.plot("b.pdf", ["fe_rms", "n_max"]).axes) == 4
    assert "mine       even" in repr(found)


def test_processes_give_the_same_table_and_the_command_does_too(pmu):
    def local(samples, sample_rate, nominal_frequency):
        return own.least_squares(samples, sample_rate, nominal_frequency, 1)

    arguments = (
        ["p-class", estimators.windowed(3)(local)],
        "steady",
        {"snr_db": [40, 60], "sample_rate": 800, "duration": 0.6},
    )
    timeless = [
        quick(*arguments, runs=11, seed=5, jobs=jobs).to_pandas().drop(columns=["cost", "speed"]) for jobs in (1, 2)
    ]
    # Code that Numba has just compiled may round differently from the same code out of its cache.
    pandas.testing.assert_frame_equal(*timeless, rtol=1e-9, atol=0)
    assert quick(*arguments, runs=11, seed=6).rows[0]["fe_rms"] != timeless[0].fe_rms[0]
    sweeps = ("--sweep", "snr_db=40,60", "--sweep", "sample_rate=800", "--sweep", "duration=0.6")
    outputs = ("--json", "--table", "t.csv", "--plot", "f.svg")
    rows = json.loads(pmu("benchmark", "p-class", *sweeps, "--runs", 11, "--seed", 5, "--jobs", 1, *outputs).out)[
        "rows"
    ]
    assert [row["fe_rms"] for row in rows] == timeless[0].fe_rms[:2].tolist()
    assert [list(row) for row in read_rows("t.csv")] == [list(row) for row in rows]
    assert Path("f.svg").exists()
    assert "no preset called 'x'" in pmu("benchmark", "kf,preset=x", status=2).err


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (("fft",), {}, "no estimator called"),
        (([],), {}, "0 runs"),
        (("kf", "steady", {"snr": [1]}), {}, "Did you mean snr_db"),
        (("kf", "steady", {"tuning.cycles": [1]}), {}, "None of these estimators has"),
        (("kf", "steady", {"sag.level_pu": [1]}), {}, "has no sag"),
        (("kf", np.ones(3)), {}, "needs the truth"),
        (("p-class",), {"start": 5}, "No report falls"),
        (("kf",), {"runs": 10**7}, "from 1 to 1000000"),
        ((after(0, lambda: 1 / 0),), {}, "fickle, at line"),
    ],
)
def test_bad_input_to_a_benchmark(arguments, keywords, words):
    with pytest.raises(pmu_app.InputError, match=words):
        quick(*arguments, **keywords)
