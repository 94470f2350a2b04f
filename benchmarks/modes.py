"""How true and how fast the modes are: python -m benchmarks.modes [FIRST_SEED]"""

import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from scipy import signal

import pmu_app
from tests.support import swings

RUNS = 200


def main() -> None:
    seeds = range(first := int(sys.argv[1]) if sys.argv[1:] else 5000, first + RUNS)
    for make in (swings.ring_down, swings.ambient):
        found = swings.judged(make, seeds)
        print(
            f"{make.__name__}: {found.pop('found')} of {RUNS} main modes found, {found.pop('extra')} modes that are none"
        )
        for name, (covered, width) in found.items():
            print(f"  {name}: {covered:.1%} within their bounds, which are {width:.2f} times the 95th percentile")
    false = [pmu_app.modes(*swings.no_mode(seed)) for seed in seeds]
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
