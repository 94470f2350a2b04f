"""Power quality in logs and histories, and the verdicts of standards."""

import contextlib
import dataclasses
import json
import re
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from pmu_app.outputs.history import interval_table, layout
from pmu_app.quantities.class_a import IntervalRows, interval_names
from pmu_app.results.compliance.assessment import Survey, assess
from pmu_app.results.compliance.limits import load_standard
from tests.support import plugins, survey
from tests.support.common import SAMPLES, needs_window, read_rows, times, wave

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")
WEEK_S = 7 * 86_400
SCENARIO = """
start_utc = 2026-03-02T11:59:00Z
sample_rate = 3200
harmonic = [{ order = 15, level_pu = 0.01 }]
modulation = [{ kind = "amplitude", depth = 0.005, frequency = 8.8 }]
sag = [{ start = 10, duration = 0.3, level_pu = 0.75, phases = "B" }, { start = 80, duration = 0.5, level_pu = 0.93 }]
"""


def scenario(seconds):
    Path("s.toml").write_text(f"duration = {seconds}\n{SCENARIO}", encoding="utf-8")
    return "sim:s.toml"


def verdicts(found):
    return {each["name"]: each["verdict"] for each in found["clauses"]}


def judged(change=lambda column: None, standard="en50160", days=7, volts=230, declared=True, events=()):
    """On made-up rows of a sound supply, which `change` may alter. It gets a function that gives a column to write."""
    info = dataclasses.replace(survey.INFO, nominal_voltage=volts)
    usual = {"frequency": 50, "complete": 1, "declared_voltage": volts if declared else np.nan}
    usual |= {f"v{x}_{part}": volts for x in "abc" for part in ("rms", "h1")} | {"signalling_frequency": np.nan}
    names = tuple(name for name in interval_names(info) if "_ih" not in name)
    tables = {}
    for interval, length in {"10min": 600, "10s": 10}.items() | {("3s", 3 if standard == "ieee519" else 86_400)}:
        own = ("complete", "flagged", "seconds", "frequency") if interval == "10s" else names
        ends = survey.START_S + np.arange(length, days * 86_400 + 1, length)
        row = np.array([(usual | {"seconds": length}).get(name, 0) for name in own], np.float32)
        tables[interval] = IntervalRows(interval, ends.astype(np.int64) * 10**9, np.tile(row, (len(ends), 1)), own)
    change(lambda name, interval="10min": tables[interval].of(name))
    period = Survey(
        info, survey.START_S, survey.START_S + days * 86_400, lambda at, *span: tables[at].between(*span), events, True
    )
    return assess(period, load_standard(standard)).as_json()


def setting(name, rows, value, interval="10min", **others):
    def change(column):
        for key, each in {name: value, **others}.items():
            column(key, interval)[rows] = each

    return change


def not_passed(*arguments, **keywords):
    return {name: each for name, each in verdicts(judged(*arguments, **keywords)).items() if each != "pass"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        # 5 % of a week's 1008 intervals are 50.4, and of its 84 Plt 4.2.
        (setting("vb_h15", slice(50), 0.6), {}),
        (setting("vb_h15", slice(51), 0.6), {"harmonics": "fail"}),
        (setting("vb_h15", slice(None), 0.5), {}),
        (setting("vb_h15", slice(300), 0.6, flagged=1), {}),
        (setting("vc_h39", slice(51), 8.1), {"thd": "fail"}),
        (setting("vc_h41", slice(51), 8.1), {}),
        (setting("va_pst", slice(48), 1.1), {}),
        (setting("va_pst", slice(0, 60, 12), 2.4), {"flicker": "fail"}),
        (setting("va_pst", slice(0, 60, 12), 2.2), {}),
        (setting("unbalance", slice(51), 2.1), {"unbalance": "fail"}),
        (setting("frequency", slice(302), 49.4, "10s"), {}),
        (setting("frequency", slice(303), 49.4, "10s"), {"frequency": "fail"}),
        (setting("frequency", slice(1), 52.1, "10s"), {"frequency_extremes": "fail"}),
        (setting("va_rms", slice(51), 205, flagged=1, event_seconds=600), {"voltage": "fail"}),
        (setting("va_rms", slice(1), 190, flagged=1, event_seconds=600), {"voltage_extremes": "fail"}),
        (setting("va_rms", slice(9), 163, flagged=1, event_seconds=301, interrupted_seconds=300), {}),
        (
            setting("va_rms", slice(1), 180, flagged=1, event_seconds=540, interrupted_seconds=0.4),
            {"voltage_extremes": "fail"},
        ),
        (setting("va_rms", slice(9), 190, flagged=1, event_seconds=50), {}),
        (
            setting("va_h40", slice(None), np.nan, **{f"va_h{it}": np.nan for it in range(41, 51)}),
            {"thd": "incomplete"},
        ),
    ],
)
def test_each_clause_counts_its_own_values(change, expected):
    assert not_passed(change) == expected


@pytest.mark.parametrize("column", ["complete", "clipped", "flagged"])
def test_a_week_that_is_thinly_covered_never_passes(column):
    rows = slice(600 if column == "flagged" else 60)
    found = not_passed(setting(column, rows, column != "complete"))
    assert found == dict.fromkeys(
        ("voltage", "voltage_extremes", "flicker", "unbalance", "thd", "harmonics"), "incomplete"
    )


def test_a_short_period_fails_only_once_no_rest_of_the_week_could_mend_it():
    assert set(verdicts(judged(days=6.9)).values()) == {"incomplete"}
    assert [verdicts(judged(setting("va_h5", slice(count), 7), days=1))["harmonics"] for count in (50, 51)] == [
        "incomplete",
        "fail",
    ]


def test_each_week_is_judged_by_itself_and_so_are_the_last_days():
    assert not_passed(setting("va_h5", slice(1100, 1160), 7), days=21) == {"harmonics": "fail"}
    assert not_passed(setting("va_h5", slice(-60, None), 7), days=9) == {"harmonics": "fail"}
    assert not_passed(setting("va_h5", slice(None, None, 25), 7), days=21) == {}


def test_a_nominal_voltage_that_was_only_measured_vouches_for_nothing():
    assert not_passed(volts=256, declared=False) == {"voltage": "fail", "voltage_extremes": "fail"}
    assert not_passed(volts=120, declared=False) == {"voltage": "incomplete", "voltage_extremes": "incomplete"}


def test_the_limits_follow_the_voltage_level_and_the_kind_of_grid():
    high = setting("va_rms", slice(9), 1.12 * 11_547, flagged=1, event_seconds=600)
    assert not_passed(high, volts=11_547) == {}
    assert set(judged(volts=63_500)["not_assessed"]) >= {"Voltage", "Harmonics"}
    assert not_passed(setting("frequency", slice(None), 50.9, "10s"), "en50160-island") == {}


@pytest.mark.parametrize(
    ("volts", "change", "expected"),
    [
        (277, setting("va_h7", slice(288), 7.6, "3s"), "pass"),
        (277, setting("va_h7", slice(289), 7.6, "3s"), "fail"),
        (277, setting("va_h7", slice(289), 7.6, "3s", va_h1=270), "pass"),
        (69_000 / 3**0.5, setting("va_h7", slice(289), 4.4, "3s"), "pass"),
        (115_000 / 3**0.5, setting("va_h7", slice(289), 2.3, "3s"), "fail"),
    ],
)
def test_ieee_519_has_a_rule_for_each_day_in_shares_of_the_nominal_voltage(volts, change, expected):
    found = verdicts(judged(change, "ieee519", 1, volts))
    assert (found["harmonics_daily"], found["harmonics"]) == (expected, "incomplete")


def test_dips_swells_and_interruptions_are_counted_in_their_cells():
    def event(kind, seconds, share):
        return pmu_app.Event(0, kind, 0.0, seconds, "A", 230 * share, share)

    events = [event("sag", 0.2, 0.8), event("sag", 0.21, 0.79), event("sag", 9, 0.04), event("sag", 200, 0.0)]
    events += [
        event("interruption", 199, 0.0),
        event("swell", 0.6, 1.2),
        event("sag", 61, 0.88),
        event("sag", None, 0.5),
    ]
    found = judged(events=events)
    assert [{key for key, count in found[name].items() if count} for name in ("dips", "swells", "event_counts")] == [
        {"A1", "B2", "X5"}, {"S2"}, {"long_interruptions", "lasting", "unfinished"}
    ]  # fmt: skip


def test_a_users_limits_replace_a_clause_and_stay_text(pmu):
    clause = '[[clause]]\nname = "harmonics"\ntitle = "<b>Ours"\nquantity = "harmonics"\norders = { 15 = 1.2 }\n'
    Path("own.toml").write_text(f'title = "<i>Grid code"\nbased_on = "en50160"\n{clause}', encoding="utf-8")
    assert not_passed(setting("va_h15", slice(None), 1.1), "own.toml") == {}
    assert not_passed(setting("va_h15", slice(None), 1.3, unbalance=3), "own.toml") == {
        "harmonics": "fail",
        "unbalance": "fail",
    }
    pmu("analyze", scenario(5), "--standard", "own.toml", "--report", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert ("&lt;b&gt;Ours" in page, "<b>" in page, "<i>" in page, "own.toml" in page) == (True, False, False, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('title = "x"', "has no [[clause]]"),
        ('title = "x"\nbased_on = "en5016"', "based_on must be one of"),
        ('title = "x"\nclause = [{ name = "a", quantity = "rms", low = 207, high = 253 }]', "in % of nominal"),
        ('title = "x"\nclause = [{ name = "a", quantity = "pst", interval = "3s", high = 1 }]', "not kept for"),
        ('title = "x"\nclause = [{ name = "a", quantity = "plt", high = 1, above_kv = 2, up_to_kv = 1 }]', "above_kv"),
        ('title = "x"\nclause = [{ name = "a", quantity = "thd" }]', "needs the limit high"),
    ],
)
def test_bad_limits_are_named(pmu, text, words):
    Path("own.toml").write_text(text, encoding="utf-8")
    assert words in pmu("analyze", "sim:steady", "--standard", "own.toml", status=2).err


def test_the_stored_sample_of_a_users_limits_opens():
    assert not_passed(setting("va_pst", slice(51), 0.9), str(SAMPLES / "limits-1.toml")) == {"pst": "fail"}


def test_a_short_capture_shows_what_is_wrong_and_gives_no_verdict(pmu):
    files = ("--intervals", "i.csv", "--events", "e.csv", "--report", "r.html", "--event-captures", "c")
    found = json.loads(pmu("analyze", scenario(200), "--standard", "en50160", "--json", *files).out)["compliance"]
    assert (found["verdict"], set(verdicts(found).values()), found["dips"]["B2"]) == ("incomplete", {"incomplete"}, 1)
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Harmonics: beyond the limit so far, in order 15." in page
    assert "PASS<" not in page
    rows = read_rows("i.csv")
    assert [(row["utc"][11:16], row["complete"], row["flagged"]) for row in rows] == [
        ("12:00", "0", "1"),
        ("12:10", "0", "0"),
    ]
    assert (float(rows[1]["vc_h15"]), rows[1]["vc_h40"]) == (pytest.approx(1, abs=0.01), "")
    assert [(row["kind"], row["count"]) for row in read_rows("e.csv")] == [("sag", ""), ("rvc", "1")]
    assert len(list(Path("c").glob("*-rvc.cfg"))) == 1


def test_a_date_that_is_given_and_a_record_too_short_for_a_window_are_judged():
    volts = wave(times(12, 1600), harmonics=[(3, 0.09)])
    keywords = {"sample_rate": 1600, "standard": "en50160", "start_time": "2026-01-01T00:00Z"}
    summary, brief = (pmu_app.analyze(each, **keywords).summary for each in (volts, volts[:250]))
    assert summary["compliance"]["start"] == summary["start_utc"] == "2026-01-01T00:00:00.000000Z"
    assert summary["compliance"]["clauses"][-1]["value"] == pytest.approx(9, abs=0.01)
    assert set(verdicts(brief["compliance"]).values()) == {"incomplete"}


def test_a_restart_loses_no_part_of_an_interval_and_a_period_takes_in_nothing_from_outside():
    for start, seconds, level in (("00:00:00", 20, 0.02), ("00:01:00", 60, 0.04)):
        volts = wave(times(seconds, 800), harmonics=[(5, level)])
        with pmu_app.monitor(
            volts, sample_rate=800, speed="max", history="h", power_quality=True, start_time=f"2026-01-01T{start}Z"
        ) as run:
            list(run)
    (row,) = pmu_app.history("h").intervals()
    assert (row["complete"], row["seconds"], row["va_h5"]) == pytest.approx((False, 79.6, 13**0.5), rel=0.002)
    part = pmu_app.history("h", "2026-01-01T00:00:30", "2026-01-01T00:00:50").compliance()
    assert {each["value"] for each in part["clauses"]} == {None}


@pytest.mark.slow
def test_a_history_a_replay_and_an_analysis_have_the_same_intervals(pmu):
    live = ("--headless", "--speed", "max", "--history", "h", "--record", "rec", "--intervals", "live.csv")
    pmu("monitor", scenario(130), *live, "--interval", "3s")
    pmu("analyze", "rec", "--intervals", "replay.csv", "--interval", "3s")
    assert Path("live.csv").read_bytes() == Path("replay.csv").read_bytes()
    result, history = pmu_app.analyze("rec"), pmu_app.history("h")
    assert [each.kind for each in history.events] == [each.kind for each in result.events] == ["sag", "rvc"]
    assert history.events[1].steady_change_pu == pytest.approx(result.events[1].steady_change_pu)
    for interval in ("3s", "10s", "10min", "2h"):
        stored, expected = history.intervals(interval), result.intervals(interval)
        assert np.abs(stored["utc"] - expected["utc"]).max() <= np.timedelta64(1, "ms")
        for name in stored.dtype.names[1:]:
            assert stored[name] * 1.0 == pytest.approx(expected[name] * 1.0, rel=1e-6, abs=0.004, nan_ok=True), name
    pmu("history", "h", "--intervals", "stored.csv", "--interval", "10s", "--events", "e.csv", "--trends", "t.csv")
    assert (len(read_rows("stored.csv")), list(read_rows("e.csv")[0])[-3:]) == (
        13,
        ["acknowledged", "steady_change_pu", "count"],
    )
    assert float(read_rows("t.csv")[-2]["va_pinst_max"]) == pytest.approx(16, rel=0.01)


def test_power_quality_joins_a_history_that_had_none(pmu):
    run = ("monitor", "sim:steady", "--headless", "--speed", "max", "--duration", 30, "--history", "h")
    pmu(*run)
    assert "Power quality was not measured" in pmu("history", "h", "--standard", "en50160", status=2).err
    with contextlib.closing(sqlite3.connect("h/history.sqlite")) as database:
        database.executescript("ALTER TABLE events DROP COLUMN count; ALTER TABLE events DROP COLUMN steady_change_pu")
    pmu("history", "h", "--events", "e.csv")
    pmu(*run, "--power-quality")
    found = json.loads(pmu("history", "h", "--standard", "ieee519", "--json").out)
    assert found["start"] < found["compliance"]["start"]
    assert found["compliance"]["verdict"] == "incomplete"


def test_hardware_with_a_history_measures_it_unasked(pmu):
    plugins.write_example("site")
    run = ("monitor", "toy:1", "--headless", "--duration", 0.6)
    with plugins.installed("site"):
        assert "Intervals" not in pmu(*run).out
        assert "Intervals" in pmu(*run, "--history", "h").out
        assert "Intervals" not in pmu(*run, "--history", "h", "--set", "power_quality=false").out


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Each state is measured once, after ten calm minutes, and its intervals are repeated. benchmarks/ measures all."""
    folder, states = tmp_path_factory.mktemp("week"), [*map(survey.state_at, range(survey.INTERVALS))]
    order = ["calm", "calm", *dict.fromkeys(each for each in states if each != "calm"), "calm"]
    survey.monitor_into(folder, order)
    with contextlib.closing(layout.open_to_write(folder)) as database, database:
        measured = {}
        for at, state in list(enumerate(order))[1:-1]:
            start = survey.START_S + 600 * at
            rows = [interval_table.read_intervals(database, it, start, start + 600) for it in ("3s", "10s", "10min")]
            measured[state] = at, rows
        database.execute("DELETE FROM intervals")
        for number, (at, rows) in enumerate(map(measured.get, states)):
            shift = (number - at) * 600 * 10**9
            interval_table.add_blocks(database, [each._replace(ends_ns=each.ends_ns + shift) for each in rows])
        database.execute("UPDATE runs SET end_utc = ?", (survey.START_S + WEEK_S,))
    return folder


@pytest.mark.slow
def test_a_week_fails_just_the_clauses_that_were_planted_and_says_what_it_has_lost(pmu, week):
    found = json.loads(pmu("history", week, "--standard", "en50160", "--json", "--report", "r.html").out)["compliance"]
    assert len(verdicts(found)) == 9
    assert verdicts(found) == {name: "fail" if name in survey.FAILING else "pass" for name in verdicts(found)}
    assert [each["order"] for each in found["clauses"][-2]["orders"] if each["verdict"] == "fail"] == [15]
    assert re.findall(r'class="(PASS|FAIL|INCOMPLETE)"', Path("r.html").read_text(encoding="utf-8")).count("FAIL") == 5
    ieee = {each["name"]: each for each in pmu_app.history(week).compliance("ieee519")["clauses"]}
    assert (ieee["thd"]["verdict"], ieee["thd"]["reason"][-13:]) == ("incomplete", "up to 41 only")
    assert ieee["harmonics_daily"]["value"] == pytest.approx(6.5 * 1.015, abs=0.02)
    days = pmu_app.history(week, end="2026-03-04").compliance()
    assert (days["verdict"], verdicts(days)["signalling"], verdicts(days)["unbalance"]) == (
        "incomplete",
        "pass",
        "incomplete",
    )

    shutil.copytree(week, "damaged")
    with contextlib.closing(sqlite3.connect("damaged/history.sqlite")) as database, database:
        database.execute("UPDATE intervals SET rows = x'00' WHERE id BETWEEN 300 AND 600")
    damaged = pmu_app.history("damaged").compliance()
    assert verdicts(damaged)["unbalance"] == "incomplete"
    assert any("has lost intervals of power quality" in each for each in damaged["notes"])


@needs_window
def test_the_window_has_a_flicker_panel(qtbot):
    from pmu_app.gui.main_window import MainWindow
    from pmu_app.jobs.monitor import Monitor
    from pmu_app.settings.model import WindowSettings
    from pmu_app.settings.remembered import Remembered
    from pmu_app.settings.setups import Setups

    qtbot.addWidget(window := MainWindow(Monitor(Setups(Remembered(None))), WindowSettings()))
    window.show()
    window.monitor.open(scenario(9), {"power_quality": True})
    qtbot.waitUntil(lambda: window.workspace.scene is not None, timeout=90_000)
    curve = window.workspace.show_panel("Flicker").trends.plots[0].curves[0]
    qtbot.waitUntil(lambda: curve.getData()[1] is not None and np.any(curve.getData()[1] > 15), timeout=30_000)
