"""The rough signals, on seeds that played no part in the tuning."""

import functools

import numpy as np

import estimators
from benchmarks.tools import print_table
from calibration.conformance.plan import Setup
from calibration.conformance.rough import Figures, judge_signal
from calibration.conformance.rough_signals import KINDS
from estimators.kernel import Floats

# Every other seed runs at 60 Hz, and at a rate that is no multiple of it.
SETUPS = (Setup(50, 6400, 50), Setup(60, 10_000, 60))
SEEDS = range(1000, 1020)
OTHERS = ("p-class", "m-class", "ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae", "kf-periodic", "kf-dual")


def figures(method: str, seeds: range) -> Floats:
    """(figures, kinds, seeds)"""

    def one(kind_number: int, seed: int) -> Figures:
        setup = SETUPS[seed % 2]
        stream = estimators.create(method, setup.sample_rate, setup.nominal_frequency)
        return judge_signal(stream, KINDS[kind_number], setup, seed)

    return np.array([list(map(functools.partial(one, kind), seeds)) for kind in range(len(KINDS))]).transpose(2, 0, 1)


def default_estimator() -> None:
    rows = [["Signal", "Misleading (%)", "Good (%)", "Median FE (mHz)", "Worst FE (mHz)", "Held (%)", "Width"]]
    for kind, misleading, good, fe, _, held, width in zip(KINDS, *figures("pm-class", SEEDS), strict=True):
        rows.append([
            kind.name, f"{misleading.max():.1f}", f"{good.min():.0f}", f"{1e3 * np.nanmedian(fe):.1f}",
            f"{1e3 * np.nanmax(fe):.1f}", f"{held.min():.0f}", f"{width.max():.1f}",
        ])  # fmt: skip
    print_table(f"pm-class, on {len(SEEDS)} signals of each kind", rows)


def other_estimators() -> None:
    rows = [["Estimator", "Misleading (%)", "Held (%)", "Good on steady tones (%)", "Good on all (%)"]]
    is_tones = [kind.is_steady_tones for kind in KINDS]
    for method in OTHERS:
        misleading, good, _, _, held, _ = figures(method, SEEDS)
        shares = (held.min(), good[is_tones].mean(), good.mean())
        rows.append([f"`{method}`", f"{misleading.max():.1f}", *(f"{share:.0f}" for share in shares)])
    print_table("The others, on the same signals", rows)


if __name__ == "__main__":
    default_estimator()
    other_estimators()
