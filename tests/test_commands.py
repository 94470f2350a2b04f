import json
from pathlib import Path

import numpy as np
import pytest

from drivers.simulated.scenario import Scenario, built_in_names, load_scenario
from drivers.simulated.waveform import Waveform
from tests.support.common import ABC, CAPTURES, SAMPLES, good, needs_captures, read_reports, read_rows, times, wave

EXPECTED = json.loads((CAPTURES / "expected.json").read_text(encoding="utf-8")) if CAPTURES.is_dir() else []


@needs_captures
@pytest.mark.parametrize("record", [each for each in EXPECTED if "rms" in each], ids=lambda each: each["name"])
def test_public_records_give_their_answers_with_no_options(pmu, record):
    summary = json.loads(pmu("analyze", CAPTURES / record["name"] / record["file"], "--json", "--reports", "r.csv").out)
    assert summary["channels"] == record["channels"]
    start, end = record["window_s"]
    reports = np.atleast_1d(read_reports("r.csv"))
    reports = good(reports[(reports["time"] >= start) & (reports["time"] <= end)])
    assert reports["frequency"].mean() == pytest.approx(record["frequency"], abs=0.1 if end - start < 0.15 else 0.01)
    assert [reports[f"v{phase}_rms"].mean() for phase in "abc"[: len(record["rms"])]] == pytest.approx(
        record["rms"], rel=0.005
    )
    sags = [event for event in summary["events"] if event["kind"] == "sag"]
    if "first_event" not in record:
        assert not sags
        return
    expected, slack = record["first_event"], 1.5 / record["frequency"]
    assert sags[0]["start"] == pytest.approx(expected["start"], abs=slack)
    assert sags[0]["duration"] == (expected["duration"] and pytest.approx(expected["duration"], abs=slack))
    assert sags[0]["extreme_pu"] == pytest.approx(expected["extreme_pu"], abs=0.03)
    assert not {"under-frequency", "over-frequency", "rocof"} & {event["kind"] for event in summary["events"]}


@needs_captures
def test_public_records_without_an_answer_say_why(pmu):
    def analyse(name, status=0):
        (record,) = [each for each in EXPECTED if each["name"] == name]
        result = pmu("analyze", CAPTURES / name / record["file"], "--json", status=status)
        return result.err if status else json.loads(result.out)

    assert "holds 186 of 45600 samples, too few" in analyse("cff-truncated", 2)
    assert "not a waveform" in analyse("csv-pqopen-rms-only", 2)
    fast = analyse("ct-sepam-78hz")
    assert (fast["line_to_line"], fast["good_reports"]) == (True, 0)
    for name in ("ct-binary32-dead", "ct-1991-gaps-dead"):
        dead = analyse(name)
        assert dead["frequency"]["mean"] is None
        assert any("No voltage is present" in warning for warning in dead["warnings"])
    assert dead["start_utc"].startswith("2015-09-17")
    assert [event["kind"] for event in dead["events"]] == ["data-loss"] * 5


@needs_captures
def test_analyze_and_monitor_agree_on_the_275_kv_fault(pmu):
    path = CAPTURES / "ct-275kv-reclose/test1.cfg"
    pmu("analyze", path, "--reports", "a.csv", "--events", "ae.csv")
    pmu("monitor", path, "--headless", "--speed", 20, "--reports", "m.csv", "--events", "me.csv")
    assert Path("a.csv").read_bytes() == Path("m.csv").read_bytes()
    assert Path("ae.csv").read_bytes() == Path("me.csv").read_bytes()
    reports = read_reports("a.csv")
    while_open = reports[(reports["time"] > 1.5) & (reports["time"] < 6)]
    assert not while_open["quality"].any()
    assert np.abs(while_open["frequency"] - 49.887).max() < 0.025
    assert all(int(row["utc"][20:26]) % 20_000 == 0 for row in read_rows("a.csv"))


def test_the_demo_has_its_sag_and_excursion_every_minute(pmu):
    pmu("monitor", "sim:demo", "--headless", "--speed", "max", "--duration", 75, "--events", "e.csv")
    events = [(row["kind"], round(float(row["start"]))) for row in read_rows("e.csv")]
    assert events == [
        ("sag", 3),
        ("under-frequency", 8),
        ("swell", 26),
        ("sag", 43),
        ("interruption", 43),
        ("sag", 63),
        ("under-frequency", 68),
    ]


def test_steady_follows_the_nominal_values_and_has_no_date(pmu):
    pmu(
        "monitor",
        "sim:steady",
        "--headless",
        "--speed",
        "max",
        "--duration",
        1,
        "--nominal-frequency",
        60,
        "--reports",
        "r.csv",
    )
    row = read_rows("r.csv")[10]
    assert [float(row[name]) for name in ("frequency", "va_rms", "vb_angle")] == pytest.approx(
        [60, 230, -120], abs=1e-4
    )
    assert (row["utc"], row["quality"]) == ("", "0")


def test_a_scenario_follows_its_formula_and_knows_its_truth():
    scenario = Scenario(
        frequency_change=[{"start": 0.2, "duration": 0.4, "to": 51}],
        sag=[{"start": 0.5, "phases": "B", "level_pu": 0.5, "phase_jump": 30}],
        harmonic=[{"order": 5, "level_pu": 0.1}],
        interharmonic=[{"frequency": 22, "level_pu": 0.05}],
        decaying_dc=[{"start": 0.5, "phases": "A", "level_pu": 0.3, "time_constant": 0.05}],
        modulation=[{"kind": "phase", "depth": 5, "frequency": 3}],
        dropout=[{"start": 0.9, "duration": 0.01}],
    )
    t, waveform = times(1), Waveform(scenario)
    sagged = np.outer(t >= 0.5, [0, 1, 0])
    common = 2 * np.pi * (np.clip(t - 0.2, 0, 0.4) ** 2 / 0.8 + np.clip(t - 0.6, 0, 1)) + np.radians(5) * np.cos(
        6 * np.pi * t
    )
    shift, rms = common[:, None] + np.radians(30) * sagged, 230 * (1 - 0.5 * sagged)
    expected = wave(t, 50, rms, shift=shift, harmonics=[(5, 0.1)]) + wave(t, 22, 11.5)
    expected[:, 0] += (t >= 0.5) * 0.3 * 230 * np.sqrt(2) * np.exp(-np.abs(t - 0.5) / 0.05)
    expected[5760:5824] = np.nan
    np.testing.assert_allclose(waveform.samples(0, 6400), expected, atol=1e-6)
    truth = waveform.truth(t)
    np.testing.assert_allclose(truth.phasors, rms * np.exp(1j * (shift + ABC)), atol=1e-6)
    np.testing.assert_allclose(truth.frequency[1:-1], 50 + np.gradient(common, t)[1:-1] / 2 / np.pi, atol=2e-4)


def test_noise_is_seeded_whatever_the_split_and_the_converter_rounds_and_clips():
    waveform = Waveform(Scenario(snr_db=40, seed=3))
    whole = waveform.samples(0, 20_000)
    np.testing.assert_array_equal(whole[4000:9000], Waveform(Scenario(snr_db=40, seed=3)).samples(4000, 5000))
    assert np.std(whole - wave(np.arange(20_000) / 6400)) == pytest.approx(2.3, rel=0.02)
    coarse = Waveform(Scenario(adc_bits=4, clip_pu=0.8)).samples(0, 640)
    assert (len(np.unique(coarse)), coarse.min()) == (16, pytest.approx(-0.8 * 230 * np.sqrt(2)))


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_scenario_plays(pmu, name):
    out = pmu("monitor", f"sim:{name}", "--headless", "--speed", "max", "--duration", 1).out
    assert f"Nominal    {load_scenario(name).nominal_frequency:g} Hz" in out
    assert "no valid value" not in out


@pytest.mark.parametrize("first", ["cfg", "csv", "wav"])
@pytest.mark.parametrize("second", ["cfg", "csv", "wav"])
def test_simulate_and_convert_keep_the_signal_and_its_gap(pmu, first, second):
    Path("s.toml").write_text("frequency = 49.8\nduration = 1\ndropout = [{ start = 0.5, duration = 0.1 }]")
    pmu("simulate", "s.toml", f"a.{first}")
    pmu("convert", f"a.{first}", f"b.{second}")
    summary = json.loads(pmu("analyze", f"b.{second}", "--json").out)
    assert (summary["frequency"]["mean"], summary["vc_rms"]["mean"]) == pytest.approx((49.8, 230), abs=1e-3)
    assert [(event["kind"], event["start"]) for event in summary["events"]] == [("data-loss", 0.5)]


def test_a_fractional_rate_is_interpolated_for_wav_and_a_date_survives_csv(pmu):
    Path("s.toml").write_text("sample_rate = 7142.857\nduration = 1\nstart_utc = 2024-03-04T05:06:07.25Z")
    pmu("simulate", "s.toml", "a.cfg")
    pmu("convert", "a.cfg", "b.wav")
    pmu("convert", "a.cfg", "b.csv")
    sound, table = json.loads(pmu("analyze", "b.wav", "b.csv", "--json", "--plot", "p.png").out)
    assert (sound["sample_rate"], sound["frequency"]["mean"]) == (7143, pytest.approx(50, abs=1e-5))
    assert table["start_utc"] == "2024-03-04T05:06:07.250000Z"
    assert len(list(Path().glob("p-*.png"))) == 2


def test_one_bad_file_does_not_stop_the_others(pmu):
    pmu("simulate", "steady", "a.cfg", "--duration", 0.5)
    result = pmu("analyze", "missing.csv", "a.*", status=2)
    assert "missing.csv" in result.err
    assert result.out.count("50.000 Hz    50.000 Hz    50.000 Hz") == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("analyze nothing.cfg", "No such file"),
        ("analyze empty.csv", "is empty"),
        ("analyze prose.csv", "no table of numbers"),
        ("analyze prose.pdf", "not a kind of file"),
        ("analyze .", "without recording.json"),
        ("analyze sim:demo", "never ends"),
        ("analyze a.cfg --reports a.dat", "would be overwritten"),
        ("analyze a.cfg --reports x.csv --events x.csv", "two outputs"),
        ("analyze a.cfg --reports no/where.csv", "Create its folder"),
        ("analyze a.cfg --channels Va,Vx", "1 'Va'"),
        ("analyze a.cfg --estimator best", "pm-class"),
        ("analyze a.cfg --report-rate 9000", "report rate"),
        ("analyze a.cfg --scale 0", "not zero"),
        ("analyze a.cfg --scale 1,5", "one number or two"),
        ("analyze a.cfg --set alarms.sag=0.8", "Did you mean sag_pu"),
        ("analyze a.cfg --set alarms.under_frequency=51", "both sides"),
        ("analyze a.cfg --config prose.csv", "not valid TOML"),
        ("analyze a.cfg --config future.toml", "format_version 99"),
        ("convert a.cfg a.cfg", "would be overwritten"),
        ("simulate steady out.xyz", ".cfg (COMTRADE), .csv or .wav"),
        ("monitor sim:nope --headless", "demo"),
        ("monitor nii:Dev1 --headless", "not a source"),
        ("monitor --speed -1", "positive"),
        ("monitor --headless --sample-rate 150", "sample rate"),
        ("monitor --duration 1 --estimator best", "pm-class"),
        ("monitor --headless --record a.cfg", "it is a file"),
        ("monitor --headless --serve x", "port"),
        ("conformance --source sim:bench", "go together"),
    ],
)
def test_a_mistake_gets_one_message_and_harms_nothing(pmu, arguments, words):
    pmu("simulate", "steady", "a.cfg", "--duration", 0.3)
    for name, text in {
        "empty.csv": "",
        "prose.csv": "Dear all,\n" * 9,
        "prose.pdf": "%PDF",
        "future.toml": "format_version = 99",
    }.items():
        Path(name).write_text(text)
    before = Path("a.dat").read_bytes()
    result = pmu(*arguments.split(), status=2)
    assert words in result.err.splitlines()[-1]
    assert (result.out, Path("a.dat").read_bytes()) == ("", before)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_settings_read_the_same_however_they_were_saved(pmu, encoding, newline):
    Path("c.toml").write_text(
        '# Prüfstand\nscale = 2\nestimator = "p-class"\n[alarms]\nsag_pu = 0.5\n', encoding, newline=newline
    )
    summary = json.loads(pmu("analyze", "sim:kf-sag", "--config", "c.toml", "--json").out)
    assert (summary["estimator"], summary["events"], summary["nominal_voltage"]) == ("p-class", [], 460)


def test_files_of_format_version_1_still_open(pmu):
    version = SAMPLES / "version-1"
    summary = json.loads(
        pmu("analyze", f"sim:{version / 'scenario.toml'}", "--config", version / "settings.toml", "--json").out
    )
    assert summary["estimator"] == "mmae"
    assert summary["initial"]["va_rms"] == pytest.approx(100 / 1.25 * 10, rel=1e-3)
    summary = json.loads(pmu("analyze", version / "recording", "--json").out)
    assert summary["initial"]["va_rms"] == pytest.approx(800, rel=1e-3)
    assert [(event["kind"], round(event["start"], 1)) for event in summary["events"]] == [
        ("sag", 0.4),
        ("data-loss", 0.7),
    ]
