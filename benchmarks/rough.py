"""The rough signals, on seeds that played no part in the tuning."""

import dataclasses
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import estimators
from benchmarks.tools import print_table
from calibration.conformance.plan import Setup
from calibration.conformance.rough import Figures, judge_signal
from calibration.conformance.rough_signals import KINDS, RoughKind, on_a_board
from estimators.kernel import Floats

# Every other seed runs at 60 Hz, and at a rate that is no multiple of it.
SETUPS = (Setup(50, 6400, 50), Setup(60, 10_000, 60))
SEEDS = range(20_000, 20_020)
METHODS = (
    "pm-class",
    "p-class",
    "m-class",
    "ukf-harmonic",
    "ukf-recurrence",
    "ukf-dc",
    "mmae",
    "kf-periodic",
    "kf-dual",
)
# Whether it is a board, and its phases.
INPUTS = {"three phases": (False, 3), "one phase": (False, 1), "board, three": (True, 3), "board, one": (True, 1)}


def of_signal(kind: RoughKind, is_board: bool, phases: int, seed: int) -> list[Figures]:
    setup = dataclasses.replace(SETUPS[seed % 2], phases=3 if kind.needs_three_phases else phases)
    setup = on_a_board(kind, setup, seed, phases) if is_board else setup
    streams = (estimators.create(name, setup.sample_rate, setup.nominal_frequency, setup.phases) for name in METHODS)
    return [judge_signal(stream, kind, setup, seed) for stream in streams]


def of_kind(number: int) -> list[list[list[Figures]]]:
    return [[of_signal(KINDS[number], *each, seed) for seed in SEEDS] for each in INPUTS.values()]


def figures() -> Floats:
    """(estimators, figures, kinds, inputs, seeds)"""
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(of_kind, range(len(KINDS))))).transpose(3, 4, 0, 1, 2)


def default_estimator(found: Floats) -> None:
    rows = [["Signal", "Misleading (%)", "Good (%)", "Median FE (mHz)", "Worst FE (mHz)", "Held (%)", "Width"]]
    rows[0] += ["Misleading, other inputs (%)", "Good, other inputs (%)"]
    for kind, misleading, good, fe, _, held, width in zip(KINDS, *found, strict=True):
        errors = 1e3 * fe[0, np.isfinite(fe[0])]
        rows.append([
            kind.name, f"{misleading[0].max():.1f}", f"{good[0].min():.0f}", f"{np.median(errors):.1f}",
            f"{errors.max():.1f}", f"{held[0].min():.0f}", f"{width[0].max():.1f}", f"{misleading[1:].max():.1f}",
            f"{good[1:].min():.0f}",
        ])  # fmt: skip
    print_table(f"pm-class, on {len(SEEDS)} signals of each kind for each input", rows)


def other_estimators(found: Floats) -> None:
    rows = [["Estimator", "Misleading (%)", "Held (%)", "Good on steady tones (%)", "Good on all (%)"]]
    rows[0] += ["Misleading, other inputs (%)", "Good, other inputs (%)"]
    is_tones = [kind.is_steady_tones for kind in KINDS]
    for method, (misleading, good, _, _, held, _) in zip(METHODS[1:], found, strict=True):
        shares = (f"{share:.0f}" for share in (held[:, 0].min(), good[is_tones, 0].mean(), good[:, 0].mean()))
        others = (f"{misleading[:, 1:].max():.1f}", f"{good[:, 1:].mean():.0f}")
        rows.append([f"`{method}`", f"{misleading[:, 0].max():.1f}", *shares, *others])
    print_table("The others, on the same signals", rows)


if __name__ == "__main__":
    measured = figures()
    default_estimator(measured[0])
    other_estimators(measured[1:])
