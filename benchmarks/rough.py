"""The rough signals, on seeds that played no part in the tuning."""

import numpy as np

import estimators
from benchmarks.tools import print_table
from calibration.conformance.plan import Setup
from calibration.conformance.rough import Figures, judge_signal
from calibration.conformance.rough_signals import KINDS, RoughKind
from estimators.kernel import Floats

# Every other seed runs at 60 Hz, and at a rate that is no multiple of it.
SETUPS = (Setup(50, 6400, 50), Setup(60, 10_000, 60))
SEEDS = range(20_000, 20_020)
OTHERS = ("p-class", "m-class", "ukf-harmonic", "ukf-recurrence", "ukf-dc", "mmae", "kf-periodic", "kf-dual")


def figures() -> Floats:
    """(estimators, figures, kinds, seeds)"""

    def one(kind: RoughKind, seed: int, method: str) -> Figures:
        setup = SETUPS[seed % 2]
        return judge_signal(estimators.create(method, setup.sample_rate, setup.nominal_frequency), kind, setup, seed)

    found = [[[one(kind, seed, method) for method in ("pm-class", *OTHERS)] for seed in SEEDS] for kind in KINDS]
    return np.array(found).transpose(2, 3, 0, 1)


def default_estimator(found: Floats) -> None:
    rows = [["Signal", "Misleading (%)", "Good (%)", "Median FE (mHz)", "Worst FE (mHz)", "Held (%)", "Width"]]
    for kind, misleading, good, fe, _, held, width in zip(KINDS, *found, strict=True):
        rows.append([
            kind.name, f"{misleading.max():.1f}", f"{good.min():.0f}", f"{1e3 * np.nanmedian(fe):.1f}",
            f"{1e3 * np.nanmax(fe):.1f}", f"{held.min():.0f}", f"{width.max():.1f}",
        ])  # fmt: skip
    print_table(f"pm-class, on {len(SEEDS)} signals of each kind", rows)


def other_estimators(found: Floats) -> None:
    rows = [["Estimator", "Misleading (%)", "Held (%)", "Good on steady tones (%)", "Good on all (%)"]]
    is_tones = [kind.is_steady_tones for kind in KINDS]
    for method, (misleading, good, _, _, held, _) in zip(OTHERS, found, strict=True):
        shares = (held.min(), good[is_tones].mean(), good.mean())
        rows.append([f"`{method}`", f"{misleading.max():.1f}", *(f"{share:.0f}" for share in shares)])
    print_table("The others, on the same signals", rows)


if __name__ == "__main__":
    measured = figures()
    default_estimator(measured[0])
    other_estimators(measured[1:])
