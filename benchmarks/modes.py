"""How true and how fast the modes are: python -m benchmarks.modes [FIRST_SEED]"""

import os
import sys
import time
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import signal

import pmu_app
from tests.support import power_systems, swings

RUNS = 200
NO_CONTROLS = ("pss", "avr", "gov")
# The model, the controls that it lacks, and the machines and the admittances of the faults.
SYSTEMS = [
    ("k2a", NO_CONTROLS, (1, 3), 0.5), ("k2a", ("pss",), (1, 2), 0.5), ("k2a", (), (1, 3), 0.5),
    ("n44", (), (0, 12, 30, 45), 5), ("ieee39", (), (2, 5), 2), ("ieee39", ("pss",), (4, 8), 2),
    ("ieee39", ("gov",), (1, 6), 2.5), ("ieee39", ("pss", "gov"), (3, 9), 1), ("n44", ("pss",), (8, 37), 3),
]  # fmt: skip


def of_power_systems() -> None:
    within = []
    for name, without, buses, admittance in SYSTEMS:
        for bus in buses:
            found = power_systems.modes_and_truth(power_systems.system(name, without), bus, admittance, bus)
            within += [
                (abs(it.frequency - hertz) < it.frequency_bound, abs(it.damping - percent) < it.damping_bound)
                for it, (hertz, percent) in found
            ]
            mode, (hertz, percent) = found[0]
            print(
                f"{name} without {without}, fault at {bus}: the strongest, of {hertz:.4f} Hz and {percent:.2f} %, is "
                f"off by {1e3 * (mode.frequency - hertz):.1f} mHz and {mode.damping - percent:.2f} points"
            )
    print(
        "Of all their {} modes, {:.0%} of frequencies and {:.0%} of dampings are within bounds".format(
            len(within), *np.mean(within, axis=0)
        )
    )


def ambient_of_two_minutes(seed: int) -> tuple:
    return swings.ambient(seed, minutes=2)


def main() -> None:
    seeds = range(first := int(sys.argv[1]) if sys.argv[1:] else 31_000, first + RUNS)
    with warnings.catch_warnings(action="ignore"):
        of_power_systems()
    for make in (swings.ring_down, swings.ambient, ambient_of_two_minutes):
        found = swings.judged(make, seeds)
        print(f"{make.__name__}: {found.pop('found')} of {RUNS} main modes found, and {found.pop('extra')} false")
        for name, (covered, width) in found.items():
            print(f"  {name}: {covered:.1%} within their bounds, which are {width:.2f} times the 95th percentile")
    false = [swings.modes_of_none(seed) for seed in seeds]
    sure = sum(any(mode.damping + mode.damping_bound < 5 for mode in each) for each in false)
    print(f"no mode: {sum(map(bool, false))} of {RUNS} runs give any, and {sure} one that is surely under 5 %")
    for rate in (30, 60):
        values = swings.ambient(first, minutes=10, count=50, rate=rate)[0]
        began = time.process_time()
        pmu_app.modes(values, rate)
        between = time.process_time()
        signal.csd(values.T[:, None], values.T[None, :], rate, nperseg=60 * rate)
        print(
            f"10 minutes of 50 signals at {rate} a second: {between - began:.2f} s. "
            f"SciPy's cross-spectra of them alone: {time.process_time() - between:.2f} s"
        )


if __name__ == "__main__":
    main()
