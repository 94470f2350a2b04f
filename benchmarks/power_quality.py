"""Power quality beside pqopen: `speed` and `harmonics`. With `week`, a whole week with planted breaches is judged."""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np

import pmu_app
from benchmarks.tools import RESULTS, best_time, print_table, use_one_core
from tests.support import survey
from tests.support.common import times, wave

SECONDS = 120
KEYWORDS = {
    "power_quality": True,
    "nominal_voltage": 230,
    "supply": {"signalling_hz": 183.3},
    "anti_alias_filter": True,
}


def speed() -> None:
    use_one_core()
    rows: list[list[object]] = [["Inputs", "S/s", "`analyze`", "pqopen", "Ratio"]]
    for rate, has_currents in ((6400, False), (6400, True), (25_600, False), (25_600, True)):
        t = times(SECONDS, rate)
        volts = wave(t, 50.02, harmonics=[(5, 0.03)], snr_db=60)
        amps = wave(t, 50.02, 10, shift=-0.3, harmonics=[(5, 0.2)], snr_db=60) if has_currents else None
        ours = functools.partial(pmu_app.analyze, volts, sample_rate=rate, currents=amps, **KEYWORDS)
        peer = functools.partial(survey.pqopen_on, volts, rate, survey.START_S, amps)
        speeds = (SECONDS / np.min([[best_time(work, 1) for work in (ours, peer)] for _ in range(3)], axis=0)).tolist()
        inputs = "3 voltages" + ", 3 currents" * has_currents
        rows.append([inputs, rate, *map(round, speeds), speeds[0] / speeds[1]])
    print_table("Times real time, with harmonics, interharmonics, flicker, unbalance, signalling and deviations", rows)


def harmonics() -> None:
    orders, errors = np.arange(2, 51), []
    for hertz in np.linspace(49, 51, 9):
        volts = wave(times(4), hertz, harmonics=[(order, 0.01 * (-1) ** (order // 3)) for order in orders])
        table = pmu_app.analyze(volts, sample_rate=6400, **KEYWORDS).intervals("200ms")
        peer = survey.pqopen_values(survey.pqopen_on(volts, 6400, survey.START_S), "U1_H_rms", 6400)
        own = np.column_stack([table[f"va_h{order}"] for order in orders])
        errors.append([np.abs(each - 1).max(axis=0) for each in (own, 100 * peer[:, 2:] / peer[:, 1:2])])
    worst = 100 * np.max(errors, axis=0)
    rows: list[list[object]] = [["Orders", "Ours (%)", "pqopen (%)"]]
    rows += [[f"2 to {last}", *worst[:, : last - 1].max(axis=1).tolist()] for last in (7, 25, 40, 50)]
    print_table("The worst error in any window, of harmonics of 1 % at 6400 S/s and 49 to 51 Hz", rows)


def week() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "history")
        survey.monitor_into(folder, map(survey.state_at, range(survey.INTERVALS)))
        RESULTS.mkdir(exist_ok=True)
        found = pmu_app.history(folder).compliance("en50160", report=RESULTS / "week.html")
        megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    rows: list[list[object]] = [["Clause", "Planted", "Verdict", "Value", "Within (%)"]]
    for each in found["clauses"]:
        planted = "fail" if each["name"] in survey.FAILING else "pass"
        rows.append([each["title"], planted, each["verdict"], each["value"], f"{each['within_percent']:.2f}"])
    print_table(f"A week in {megabytes:.0f} MB. Its report is {RESULTS / 'week.html'}", rows)


if __name__ == "__main__":
    for work in (harmonics, speed, week):
        if work.__name__ in (sys.argv[1:] or ("harmonics", "speed")):
            work()
