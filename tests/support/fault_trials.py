"""One seeded fault through the public interface, against its truth."""

import math
import tempfile
from typing import NamedTuple

import numpy as np

import pmu_app
from tests.support.line_faults import random_case, simulate


class Trial(NamedTuple):
    seed: int
    is_found: bool = False
    is_typed: bool = False
    is_forward: bool = False
    inception: float = math.nan
    clearing: float = math.nan
    current: float = math.nan
    one_end: tuple | None = None
    two_ends: tuple | None = None
    """These two have the error and the bound, in % of the line."""
    note: str = ""


def trial(seed):
    """The locator gets a zero sequence that is off by 4 % RMS, and for a third of the lines no capacitance."""
    case, random = random_case(seed), np.random.default_rng([seed, 1])
    made, error = simulate(case), 1 + random.normal(0, 0.04)
    line = case.line | {"r0": error * case.z0.real, "x0": error * case.z0.imag} | ({} if seed % 3 else {"b1": None})
    keywords = {"sample_rate": case.rates[0], "line": line}
    with tempfile.TemporaryDirectory() as folder:
        far = made.save(f"{folder}/far.csv", 1, skipped=int(random.uniform(0, 0.04) * case.rates[1]))
        alone, both = (pmu_app.analyze(made.table(), **keywords, remote_end=each).faults for each in (None, far))
    if len(alone) != 1:
        return Trial(seed, note=f"{len(alone)} faults")

    def placed(found, method):
        if found["method"] == method:
            return 100 * (found["distance_km"] / case.km - case.place), 100 * found["distance_bound_km"] / case.km
        return None

    (found,), cycle = alone, 1 / case.nominal
    return Trial(
        seed, True, found["type"] == case.type, found["direction"] == "forward",
        (found["inception"] - case.inception) / cycle, ((found["clearing"] or math.inf) - made.clearing) / cycle,
        100 * (found["current_rms"] / made.current_rms - 1), placed(found, "one end"), placed(both[0], "two ends"),
        f"{found['type']}: {both[0]['distance_note']}",
    )  # fmt: skip
