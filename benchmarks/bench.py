"""A whole class on a PMU in another process with planted faults, and verdicts near a limit."""

import time

from benchmarks.tools import print_table
from tests.support import bench_pmu
from tests.support.near_limit import verdict_near_the_limit

_ALL_BUT_LATENCY = ("frequency", "magnitude", "harmonics", "modulation", "step")
_FAULTS: dict[str, dict[str, float]] = {
    "None": {},
    "Gain of 1.2 %": {"gain": 0.012},
    "Time of 40 µs": {"late_s": 40e-6},
    "A filter of 6 cycles": {"cycles": 6},
    "1 % dropped": {"dropped": 0.01},
}


def main() -> None:
    rows: list[list[object]] = [["Planted", "Not passed", "Gain (%)", "Time (µs)", "Times real time"]]
    for name, faults in _FAULTS.items():
        began, result = time.perf_counter(), bench_pmu.result_of(_ALL_BUT_LATENCY, **faults)
        found, failing = result.summary, "; ".join(sorted(map(" ".join, bench_pmu.failing(result))))
        speed = found["signal_seconds"] / (time.perf_counter() - began)
        rows.append([name, failing, f"{found['gain_error_percent']:.4f}", f"{found['time_error_us']:.2f}", speed])
    print_table("Class P", rows)
    rows = [["Planted latency (s)", "Measured", "Verdict"]]
    for latency in (0.025, 0.08):
        check = bench_pmu.result_of("latency", latency=latency).checks[0]
        rows.append([latency, check["worst"], check["verdict"]])
    print_table("In real time", rows)
    verdicts = [verdict_near_the_limit(seed) for seed in range(1000, 1400)]
    words = ("pass", "indeterminate", "fail")
    rows = [["Truly", *words]]
    rows += [
        [name, *(verdicts.count((side, word)) for word in words)]
        for name, side in (("Inside", False), ("Outside", True))
    ]
    print_table("400 devices within the reference's uncertainty of the gain limit", rows)


if __name__ == "__main__":
    main()
