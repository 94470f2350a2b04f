"""The experiments of the five texts, as tables and as plots in benchmarks/results.

python -m benchmarks.papers [harmonic] [recurrence] [dc] [mmae] [kf] [--runs N]
"""

import argparse
import itertools
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import estimators
import pmu_app as pmu
from benchmarks import paper_cases as cases
from benchmarks.paper_cases import EACH_SAMPLE, compare
from benchmarks.tools import RESULTS, print_table

PAPER: dict[str, Any] = {"preset": "paper"}
Variants = dict[str, tuple[str, dict[str, Any]]]
# The defaults were tuned on lower ones.
FIRST_SEED = 10_000


def plot(name: str, scenarios: dict[str, pmu.Scenario], variants: Variants) -> None:
    figure = Figure(figsize=(11, 2.4 * len(scenarios)), layout="constrained")
    for (title, scenario), (left, right) in zip(
        scenarios.items(), figure.subplots(len(scenarios), 2, squeeze=False), strict=True
    ):
        for label, (method, tuning) in variants.items():
            reports = cases.run(scenario, method, 0.1, **tuning)
            left.plot(reports["time"], reports["frequency"], lw=0.8, label=label)
            right.plot(reports["time"], reports["va_rms"], lw=0.8)
        truth = scenario.truth(reports["time"])
        rms = np.abs(truth.phasors[:, 0])
        left.plot(reports["time"], truth.frequency, "k:", label="truth")
        right.plot(reports["time"], rms, "k:")
        left.set(
            title=title,
            xlabel="Time (s)",
            ylabel="Frequency (Hz)",
            ylim=(truth.frequency.min() - 0.3, truth.frequency.max() + 0.3),
        )
        right.set(xlabel="Time (s)", ylabel="Phase A (V RMS)", ylim=(0.85 * rms.min(), 1.15 * rms.max()))
        left.legend(fontsize="small")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png")


def both_tunings(method: str) -> Variants:
    return {f"{method}, printed": (method, PAPER), f"{method}, default": (method, {})}


def column(rows: list[dict[str, Any]], name: str, **labels: Any) -> list[Any]:
    """Its values in the rows that have these labels."""
    return [row[name] for row in rows if labels.items() <= row.items()]


def harmonic(runs: int) -> None:
    variants, draws = both_tunings("ukf-harmonic"), {str(case): cases.harmonic_case(case) for case in range(1, 5)}
    found = compare(
        variants, draws, runs=runs, seed=FIRST_SEED, start=0, report_rate=EACH_SAMPLE, measure=cases.harmonic_errors
    )
    rows: list[list[object]] = [
        ["Case", "Paper (Hz)", "Printed tuning (Hz)", "Defaults (Hz)", "Amplitude, median run (V)", "Worst run (V)"]
    ]
    for case, printed in zip(draws, (0.017, 0.0173, 0.0179, 0.0173), strict=True):
        amplitudes = column(found.runs, "amplitude", scenario=case, estimator="ukf-harmonic, default")
        rows.append(
            [case, printed, *column(found.rows, "whole_rms", scenario=case), np.median(amplitudes), max(amplitudes)]
        )
    print_table(f"ukf-harmonic: frequency RMSE over the whole run, in {runs} runs", rows)
    plot("ukf-harmonic", {f"Case {case}": pmu.scenario(f"harmonic-case{case}") for case in draws}, variants)


# The paper takes its signals from the standard, without their sizes. These are class P's.
RECURRENCE_CASES: dict[str, dict[str, Any]] = {
    "Unbalanced": {"amplitudes_pu": (1, 0.9, 1.05)},
    "Harmonics": {"harmonic": [{"order": 3, "level_pu": 0.01}, {"order": 5, "level_pu": 0.01}]},
    "Amplitude modulation": {"modulation": {"kind": "amplitude", "depth": 0.1, "frequency": 2}},
    "Phase modulation": {"modulation": {"kind": "phase", "depth": math.degrees(0.1), "frequency": 2}},
    "Ramp": {"frequency_change": {"start": 0, "duration": 3, "to": 62.5}},
}


def biases(
    variants: Variants, signals: dict[str, dict[str, Any]], sweep: dict[str, Any], runs: int = 4
) -> list[dict[str, Any]]:
    """Rows whose `bias` is the size of the mean error over the second of two seconds."""
    draws = {name: cases.fixed("recurrence", duration=2, **changes) for name, changes in signals.items()}
    return [row | {"bias": abs(row["fe_bias"])} for row in compare(variants, draws, sweep, runs=runs, start=1).rows]


def recurrence(runs: int) -> None:
    rows: list[list[object]] = [["Seconds", "SNR (dB)", "Phases", "Runs", "RMSE (Hz)", "Bound (Hz)", "Ratio"]]
    for *signal, count in (
        (1, 40, 1, runs),
        (1, 20, 1, runs),
        (1, 40, 3, runs),
        (10, 40, 1, runs // 5),
        (10, 20, 1, runs // 5),
        (30, 40, 1, runs // 10),
    ):
        row = cases.recurrence_at_its_end(*signal, runs=max(count, 2))
        rows.append([*signal, row["runs"], row["fe_rms"], row["fe_crlb"], row["fe_rms"] / row["fe_crlb"]])
    print_table("ukf-recurrence with the steady preset, against the Cramér-Rao bound", rows)

    variants = {"EKF, printed": ("ekf-recurrence", PAPER), "UKF, printed": ("ukf-recurrence", PAPER)}
    variants |= {"UKF, default": ("ukf-recurrence", {})}
    one_phase = {name: changes | {"amplitudes_pu": [1]} for name, changes in RECURRENCE_CASES.items()}
    found = {
        phases: biases(variants, signals, {"snr_db": (40, 20)})
        for phases, signals in ((1, one_phase), (3, RECURRENCE_CASES))
    }
    titles = [
        ("UKF", 1, "printed"),
        ("UKF", 3, "printed"),
        ("EKF", 3, "printed"),
        ("UKF", 1, "default"),
        ("UKF", 3, "default"),
    ]
    rows = [["Signal", "SNR (dB)", *(f"{kind}, {phases} ph., {tuning}" for kind, phases, tuning in titles)]]
    for snr_db, name in itertools.product((40, 20), RECURRENCE_CASES):
        cells = (
            column(found[n], "bias", estimator=f"{kind}, {tuning}", scenario=name, snr_db=snr_db)
            for kind, n, tuning in titles
        )
        rows.append([name, snr_db, *itertools.chain(*cells)])
    print_table("Tables I and III: bias in Hz", rows)

    factors = (0, 0.5, 0.75, 1.1, 1.5, 2)
    sweep = {"snr_db": (40, 20), "tuning.initial_amplitude": factors, "tuning.initial_frequency": 60}
    starts = biases(variants, {"plain": {}}, sweep | {"frequency": range(55, 66)}, runs=1)
    rows = [["Initial amplitude", "SNR (dB)", *variants]]
    for snr_db, factor in itertools.product((40, 20), factors):
        labels: dict[str, Any] = {"snr_db": snr_db, "tuning.initial_amplitude": factor}
        counts = (sum(bias < 0.02 for bias in column(starts, "bias", estimator=name, **labels)) for name in variants)
        rows.append([f"{factor - 1:+.0%}", snr_db, *(f"{count} of 11" for count in counts)])
    print_table("Tables II and IV: runs that converge from 60 Hz to 55, 56 … 65 Hz", rows)

    weights = {
        f"{alpha}, {beta}, {kappa}": ("ukf-recurrence", PAPER | {"alpha": alpha, "beta": beta, "kappa": kappa})
        for alpha, beta, kappa in ((1e-3, 2, 0), (0.1, 2, 0), (0.1, 4, 0), (0.1, 2, 2))
    }
    steady = biases(weights, {"steady": {"frequency": 60.5}}, {"snr_db": (20, 40)})
    rows = [["α, β, κ", "20 dB", "40 dB"], *([name, *column(steady, "bias", estimator=name)] for name in weights)]
    print_table("Table V: bias in Hz, for a steady 60.5 Hz", rows)
    scenarios = {name: pmu.scenario("recurrence", **changes) for name, changes in RECURRENCE_CASES.items()}
    plot("ukf-recurrence", scenarios, both_tunings("ukf-recurrence"))


def dc(runs: int) -> None:
    rows: list[list[object]] = [["Test", "Preset", "SNR (dB)", "Amplitude (pu)", "DC (pu)", "Frequency (Hz)"]]
    presets = {preset: ("ukf-dc", {"preset": preset}) for preset in ("paper", "default")}
    for name, is_redrawn in (("dc-static", False), ("dc-decaying", False), ("dc-decaying", True)):
        draw, measure = cases.dc_case(name, is_redrawn), cases.dc_errors(name)
        found = compare(presets, draw, {"snr_db": (60, None)}, runs=100, seed=FIRST_SEED, start=0.4, measure=measure)
        rows += [
            [
                name + ", any angles" * is_redrawn,
                row["estimator"],
                row["snr_db"] or "no noise",
                *(row[f"{key}_max"] for key in ("amplitude", "dc", "fe")),
            ]
            for row in found.rows
            if row["snr_db"] or row["estimator"] == "default"
        ]
    print_table("ukf-dc: worst errors from 0.1 s after the change, over 100 runs", rows)
    plot("ukf-dc", {name: pmu.scenario(name) for name in ("dc-static", "dc-decaying")}, both_tunings("ukf-dc"))


def mmae(runs: int) -> None:
    names, units = {"One step": "mmae-one-step", "Two steps": "mmae-two-step"}, ("Hz", "rad", "V")
    draws = {title: cases.mmae_case(name) for title, name in names.items()}
    options = {"seed": FIRST_SEED, "start": 0, "report_rate": EACH_SAMPLE, "measure": cases.mmae_errors}
    variants = {f"mmae, α = {alpha}": ("mmae", PAPER | {"forgetting": alpha}) for alpha in (0, 0.25, 0.5, 0.75, 1)}
    variants |= {"ekf, printed": ("ekf", PAPER), "ukf, printed": ("ukf", PAPER), "mmae, default": ("mmae", {})}
    found = compare(variants, draws, runs=runs, **options).rows
    rows: list[list[object]] = [["Filter", *(f"{title}: {unit}" for title in names for unit in units)]]
    rows += [[name, *(row[unit] for row in found if row["estimator"] == name for unit in units)] for name in variants]
    print_table(f"Table II: mean absolute errors over {runs} runs", rows)

    sizes, spans, count = (50, 100, 200, 500, 1000), (0.2, 0.5, 1, 3, 5, 7.5, 10), max(runs // 50, 1)
    sweep = {"tuning.span": spans, "tuning.filters": sizes}
    found = compare(("mmae", PAPER), draws["Two steps"], sweep, runs=count, **options).rows
    rows = [["Grid (± Hz)", *(f"{size} filters" for size in sizes)]]
    rows += [[span, *column(found, "Hz", **{"tuning.span": span})] for span in spans]
    print_table(f"Figure 2: frequency MAE in Hz with the printed tuning, over {count} runs", rows)
    plot("mmae", {name: pmu.scenario(name) for name in names.values()}, variants)


def kf(runs: int) -> None:
    def responses(variants: Variants, studies: dict[str, dict[str, Any]], sweep: Any = None) -> list[dict[str, Any]]:
        draws = {name: cases.fixed("kf-sag", **changes) for name, changes in studies.items()}
        found = compare(variants, draws, sweep, runs=1, start=0.5, measure=cases.sag_response).rows
        times = ["never" if row["settled"] > 0.45 else f"{1e3 * row['settled']:.0f} ms" for row in found]
        return [row | {"cell": f"{time}, {100 * row['left']:.2g} %"} for row, time in zip(found, times, strict=True)]

    variants = {"kf, printed": ("kf", PAPER)} | both_tunings("kf-periodic") | both_tunings("kf-dual")
    studies: dict[str, dict[str, Any]] = {f"SNR {snr} dB": {"snr_db": snr} for snr in (60, 40, 30, 20, 10)}
    studies |= {f"{frequency} Hz": {"frequency": frequency} for frequency in (49.8, 49.5, 49)}
    studies |= {f"To {level} pu": {"sag": {"start": 0.5, "level_pu": level}} for level in (0.3, 0.9, 1.2)}
    found = responses(variants, studies)
    rows: list[list[object]] = [
        ["Study", *variants],
        *([name, *column(found, "cell", scenario=name)] for name in studies),
    ]
    print_table("After a step of amplitude: time until within 2 %, and the worst error of the last 0.2 s", rows)
    periods = (0.5, 1, 2.5, 5)
    found = responses(both_tunings("kf-periodic"), {"sag": {}}, {"tuning.period_cycles": periods})
    rows = [["Period (cycles)", "Printed", "Default"]]
    rows += [[period, *column(found, "cell", **{"tuning.period_cycles": period})] for period in periods]
    print_table("kf-periodic by its period", rows)

    worst = np.abs([cases.dual_sag(360 * seed / runs, seed) for seed in range(runs)]).max(axis=0)
    false_onsets = 0
    for frequency in (49.5, 50, 50.5):
        samples = pmu.scenario("kf-sag", frequency=frequency, sag=[], duration=600).voltages
        false_onsets += int(estimators.estimate(samples, 6400, 50, "kf-dual")["triggers"][-1])
    print_table(
        f"kf-dual: the worst of {runs} points on the wave",
        [
            [
                "Flagged after (cycles)",
                "Amplitude error from one cycle (%)",
                "Onset error (ms)",
                "False onsets in 3 × 10 min",
            ],
            [worst[0], 100 * worst[1], 1e3 * worst[2], false_onsets],
        ],
    )
    shown = ("SNR 40 dB", "SNR 20 dB", "49.5 Hz", "49 Hz")
    plot("kf", {name: pmu.scenario("kf-sag", **studies[name]) for name in shown}, variants)


if __name__ == "__main__":
    experiments = {each.__name__: each for each in (harmonic, recurrence, dc, mmae, kf)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*")
    parser.add_argument("--runs", type=int, default=500)
    arguments = parser.parse_args()
    for paper in arguments.papers or experiments:
        experiments[paper](arguments.runs)
