"""Every part that has a memory comes back. Soon after anything at all, its results are those of a fresh start.

A new meter gets a function in `PARTS`. `PMU_RECOVERY=FIRST,COUNT` runs other seeds.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest

import estimators
from drivers.device import Channel, DeviceInfo, Role
from estimators import Quality
from pmu_app.quantities.catalogue import columns_of
from tests.support.chaos import CALM_S, play
from tests.support.common import measure, metered, seeds
from tests.support.rough_host import FREQUENCY, Rig

WITHIN_S = 2.0
# docs/reference/time.md states these: a change of rate is noticed so soon, if it is so large.
CLOCK_WITHIN_S, LEAST_CHANGE = 3.0, 0.01
LIMITS = [{"quantity": "va_rms", "below": 200, "above": 260}, {"quantity": "frequency_bound", "above": 1}]
SEEDS = seeds("PMU_RECOVERY", 104, quick=26)


class Results(NamedTuple):
    """From `since` seconds on."""

    since: float
    reports: np.ndarray
    events: list
    update: object
    info: DeviceInfo


def run(played, first, **settings):
    volts, amps = played.volts[first:], played.amps[first:]
    channels = [Channel(f"V{phase}") for phase in "abc"[: volts.shape[1]]]
    channels += [Channel(f"I{phase}", "A", role=Role.CURRENT, phase=phase) for phase in "ABC"[: amps.shape[1]]]
    info = DeviceInfo("test", played.rate, tuple(channels), first_index=first, nominal_frequency=played.nominal)
    info = dataclasses.replace(info, has_power_quality=True)
    reports, events, updates = measure(
        np.hstack([volts, amps]), info=dataclasses.replace(info, nominal_voltage=230), **settings
    )
    since = round(played.calm_from / played.rate + WITHIN_S, 3) + 1e-4
    until = since + CALM_S - WITHIN_S - 0.2
    return Results(since, reports[(since <= reports["time"]) & (reports["time"] < until)], events, updates[0], info)


def flagged_share(results):
    reports = results.reports
    return sum(np.mean(reports[name] != 0) for name in reports.dtype.names if name.endswith("quality"))


def assert_within_bounds(own, fresh, flags, bound, differences):
    """Noise may take either bound over the flag's limit for a moment."""
    assert np.array_equal(own[flags] & ~Quality.DISTURBED, fresh[flags] & ~Quality.DISTURBED), flags
    assert np.mean(own[flags] != 0) <= 2 * np.mean(fresh[flags] != 0) + 0.1, flags
    assert (differences <= own[bound] + fresh[bound]).all(), bound
    # What a tone does to a filter that works in periods depends on where they began.
    if not fresh["tone_percent"][-1] > 1 or "noise_rms" not in fresh.dtype.names:
        assert np.median(own[bound]) <= 3 * np.median(fresh[bound]), f"{bound} stays wide"


def tve_between(own, fresh, letter):
    names = [f"{letter}{phase}" for phase in "abc" if np.isfinite(fresh[f"{letter}{phase}_rms"]).any()]
    ratios = [
        own[f"{name}_rms"]
        / fresh[f"{name}_rms"]
        * np.exp(1j * np.radians(own[f"{name}_angle"] - fresh[f"{name}_angle"]))
        for name in names
    ]
    return 100 * np.abs(np.array(ratios) - 1).max(axis=0)


def estimates(own, fresh):
    own, fresh = own.reports, fresh.reports
    for name in ("frequency", "rocof"):
        assert_within_bounds(own, fresh, "quality", f"{name}_bound", np.abs(own[name] - fresh[name]))
    assert_within_bounds(own, fresh, "quality", "tve_bound", tve_between(own, fresh, "v"))


def tones(own, fresh):
    """Those near the least level that is shown may come and go."""
    for name in ("tone", "oscillation"):
        levels = [np.nan_to_num(each.reports[f"{name}_percent"]) for each in (own, fresh)]
        assert levels[0] == pytest.approx(levels[1], abs=0.2)
        is_clear = levels[1] > 0.5
        hertz = [each.reports[f"{name}_frequency"][is_clear] for each in (own, fresh)]
        assert hertz[0] == pytest.approx(hertz[1], abs=0.2)
    assert not [each for each in own.update.modulations if each.time >= own.since]


def cycle_rms(own, fresh):
    """The windows of the two may lie half a cycle apart, so their ranges are compared."""
    found, expected = (each.update.rms.values[each.update.rms.times >= own.since] for each in (own, fresh))
    for figure in (np.min, np.mean, np.max):
        assert figure(found, axis=0) == pytest.approx(figure(expected, axis=0), rel=0.003)


def currents(own, fresh):
    if "ia_rms" not in fresh.reports.dtype.names:
        return
    differences = tve_between(own.reports, fresh.reports, "i")
    assert_within_bounds(own.reports, fresh.reports, "current_quality", "current_tve_bound", differences)
    found, expected = (each.update.cycles[each.update.cycles["end"] >= own.since] for each in (own, fresh))
    # A tone turns each window's angle by up to its share, in radians, and half a cycle is π.
    turned = np.nan_to_num(fresh.reports["tone_percent"][-1]) / 100 / np.pi
    assert found["seconds"].mean() == pytest.approx(expected["seconds"].mean(), rel=0.001 + turned)
    for name in ("rms", "power"):
        assert found[name].mean(axis=0) == pytest.approx(expected[name].mean(axis=0), rel=0.003, nan_ok=True), name


def alarms(own, fresh):
    assert fresh.events == []
    assert [event for event in own.events if event.end is None or event.end > own.since] == []
    # A tone's beat trips the early warning now and then, in a fresh start too.
    assert own.update.warnings == () or fresh.reports["tone_percent"][-1] > 1


def basic_windows(own, fresh):
    """Each run's windows follow on from its own start, so their ranges are compared."""
    keys = {"va_thd", "ia_thd", "va_window_rms", "window_frequency", "window_unbalance", "zero_unbalance", "va_ih3"}
    for key in keys & {column.key for column in columns_of(fresh.info)}:
        found, expected = (metered([each.update], each.info, key) for each in (own, fresh))
        found, expected = found.split(own.since)[1].values, expected.split(own.since - 1.5)[1].values
        assert len(found) >= 2
        if not np.isnan(expected).all():
            margin = np.ptp(expected) + (0.002 if key == "window_frequency" else 0.03)
            assert found == pytest.approx(np.median(expected), abs=margin), key


def flicker(own, fresh):
    """Its mean has a memory of minutes, which test_power_quality.py tests. Here it must only be running again."""
    assert np.isfinite(metered([own.update], own.info, "va_pinst").values[-50:]).all()


PARTS = (estimates, tones, cycle_rms, currents, basic_windows, flicker, alarms)


@pytest.mark.parametrize("seed", SEEDS)
def test_after_anything_the_results_are_those_of_a_fresh_start(seed):
    played, names = play(seed), estimators.names()
    settings = {"estimator": names[seed // 2 % len(names) * (seed % 2)], "report_rate": 10 if seed % 5 == 4 else None}
    settings["alarms"] = {"limit": LIMITS}
    print(played.story, played.rate, played.nominal, played.volts.shape, played.amps.shape, settings)
    own = run(played, 0, **settings)
    # What a tone does to a filter that works in periods depends on where they began, in a fresh start too.
    eighths = range(8 if settings["estimator"] in ("kf-periodic", "kf-dual") else 1)
    starts = [played.calm_from + round(each * played.rate / played.nominal / 8) for each in eighths]
    fresh = max((run(played, first, **settings) for first in starts), key=flagged_share)
    # The samples may end within the decimator's reach of the last report, which then only one of them has.
    assert abs(len(own.reports) - len(fresh.reports)) <= 1
    count = min(len(own.reports), len(fresh.reports))
    own, fresh = (each._replace(reports=each.reports[:count]) for each in (own, fresh))
    assert count >= 4
    assert own.reports["time"] == pytest.approx(fresh.reports["time"], abs=1e-6)
    for part in PARTS:
        part(own, fresh)


@pytest.mark.parametrize("seed", SEEDS)
def test_after_anything_the_clock_covers_the_rate_that_the_board_has(seed):
    random = np.random.default_rng([seed, 27])

    def some(*sizes):
        return [(random.uniform(2, 7), random.choice(sizes)) for _ in range(random.integers(0, 3))]

    last, clock = (
        random.choice([0, 0, 1, -1]) * random.uniform(LEAST_CHANGE, 0.05),
        str(random.choice(["device", "host"])),
    )
    changes = [*some(-0.04, 0.025, 0.004), (7.5, -0.03 if last >= 0 else 0.03), (10, last)]
    faults = {
        "pauses": some(0.07, 0.4),
        "suspends": some(0.3),
        "resets": some(0, 0.1, 1.1),
        "steps": some(0.06, -2, 3600),
    }
    if random.random() < 0.5:
        faults["resets"].append((9.6, 0.4))
    jitter, wrap = random.choice([2e-4, 2e-3]), random.choice([np.inf, 256, 1])
    rig = Rig(16, seed, 0, jitter, wrap, rate_changes=changes, settings={"clock": clock}, **faults).run()
    late = rig.reports[rig.true > 10 + CLOCK_WITHIN_S]
    assert len(late) > 100
    assert (np.abs(late["frequency"] - FREQUENCY) <= late["frequency_bound"]).all()
    assert late["quality"].all() if last and clock == "device" else not (late["quality"] & ~Quality.DISTURBED).any()
    assert (rig.wrongness() <= rig.errors)[rig.true > 10 + CLOCK_WITHIN_S].all()
    assert all(event.end is not None for event in rig.events)
