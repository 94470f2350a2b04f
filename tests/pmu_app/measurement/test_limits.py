"""The user's alarm limits on any quantity."""

import json
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from drivers.device import Channel, DeviceInfo, Role
from tests.support.common import during, measure, read_rows, times, wave

T = times(4)
INFO = DeviceInfo(
    "test",
    6400,
    (*map(Channel, "abc"), *(Channel(x, "A", role=Role.CURRENT, phase=x, rails=(-50, 50)) for x in "ABC")),
    nominal_voltage=230,
    nominal_frequency=50,
)


def events_of(amps, *limits, splits=()):
    events = measure(np.hstack([wave(T), amps]), info=INFO, splits=splits, alarms={"limit": list(limits)})[1]
    return [(each.kind, each.start, each.end, each.extreme) for each in events if each.limited]


def near(kind, start, end, extreme, seconds=0.025):
    return kind, pytest.approx(start, abs=seconds), pytest.approx(end, abs=seconds), pytest.approx(extreme, rel=0.01)


def test_both_sides_have_their_delay_and_hysteresis_in_any_blocks():
    # A blip under the delay, a rise that falls back into the hysteresis, and a drop.
    level = np.select([T < 0.5, T < 0.55, T < 1, T < 1.5, T < 2, T < 3, T < 3.5], [10, 30, 10, 25, 19.8, 10, 2], 10)
    amps, limit = wave(T, rms=level[:, None]), {"quantity": "ib_rms", "below": 5, "above": 20}
    whole = events_of(amps, limit)
    assert whole == [near("high-ib_rms", 1, 2, 25), near("low-ib_rms", 3, 3.5, 2)]
    assert events_of(amps, limit, splits=range(77, len(T), 313)) == whole


def test_limits_on_power_and_thd_watch_together():
    amps = wave(T, rms=10 * during(T, 1, 2, 2)) + wave(T, 250, rms=during(T, 1.4, 3, 4, 0), angles=np.zeros(3))
    found = events_of(amps, {"quantity": "p", "above": 10_000}, {"quantity": "ia_thd", "above": 10, "delay_s": 0})
    assert found == [near("high-p", 1, 2, 13_800, 0.07), near("high-ia_thd", 1.6, 3.2, 40, 0.21)]


def test_a_current_that_clips_above_its_limit_raises_the_alarm():
    amps = np.clip(wave(T, rms=10 * during(T, 1, 2, 1e4)), -50, 50)
    assert events_of(amps, {"quantity": "ia_rms", "above": 30}) == [near("high-ia_rms", 1, 2, 50)]


def test_a_limit_in_a_settings_file_reaches_the_logs_the_history_and_a_replay(pmu):
    Path("s.toml").write_text("duration = 3\nload = [{ current = 10 }, { start = 1, duration = 1, current = 15 }]")
    Path("c.toml").write_text('[[alarms.limit]]\nquantity = "ic_rms"\nabove = 20')
    options = ("--config", "c.toml", "--events", "e.csv", "--history", "h", "--record", "r", "--event-captures", "caps")
    out = pmu("monitor", "sim:s.toml", "--headless", "--speed", "max", "--serve", 0, *options).out
    assert "high Ic RMS from 1.0" in out
    (row,) = read_rows("e.csv")
    assert (row["kind"], float(row["extreme"])) == ("high-ic_rms", pytest.approx(25, rel=0.01))
    assert "1 high-ic_rms" in pmu("history", "h", "--report", "h.html").out
    assert len(list(Path("caps").glob("*.cfg"))) == 1
    replayed = json.loads(pmu("analyze", "r", "--json", "--report", "r.html").out)["events"]
    assert [(each["kind"], each["start"]) for each in replayed] == [("high-ic_rms", pytest.approx(float(row["start"])))]


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"quantity": "Ia_rms", "above": 1}, "but ia_rms is"),
        ({"quantity": "va_angle", "above": 1}, "no quantity that can have a limit"),
        ({"quantity": "p"}, "needs below or above"),
        ({"quantity": "p", "below": 2, "above": 1}, "must be under"),
        ({"quantity": "p", "above": float("nan")}, "finite"),
    ],
)
def test_a_limit_that_cannot_work_is_refused(limit, words):
    with pytest.raises(pmu_app.InputError, match=words):
        pmu_app.analyze("sim:steady", duration=0.2, alarms={"limit": [limit]})


def test_a_limit_on_what_the_source_lacks_is_said_not_to_be_watched():
    with pytest.warns(pmu_app.PmuWarning, match="limit on p is not watched"):
        pmu_app.analyze("sim:steady", duration=0.2, alarms={"limit": [{"quantity": "p", "above": 1}]})
