"""Every estimator against both classes, and the synchrophasor ones at each standard report rate.

python -m benchmarks.classes [defaults] [presets] [rates] [noise]
"""

import sys
from typing import Any

import estimators
from benchmarks.tools import print_table
from calibration.conformance.plan import Setup
from calibration.conformance.suite import run_conformance
from drivers.simulated.scenario import Scenario


def verdicts(method: str, setup: Setup, classes: str = "PM", **tuning: Any) -> list[str]:
    rates = (setup.sample_rate, setup.nominal_frequency, 3, setup.report_rate, 0)
    result = run_conformance(method, lambda: estimators.create(method, *rates, **tuning), setup, classes)
    cells = []
    for each in classes:
        checks = [check for check in result.checks if check.performance_class == each]
        failed = dict.fromkeys(check.test.partition(" of ")[0].lower() for check in checks if not check.passed)
        worst = max(check.share_of_limit for check in checks if check.quantity in ("TVE", "FE", "RFE"))
        cells.append(f"fails {', '.join(failed)}" if failed else f"passes ({worst:.2f})")
    return cells


class NoisyThroughout(Setup):
    """The standard's dynamic tests have no noise, but a bench has."""

    def scenario(self, **values: Any) -> Scenario:
        return super().scenario(snr_db=self.snr_db, **values)


def in_noise(method: str, performance_class: str, snr_db: float) -> list[str]:
    setup = NoisyThroughout(50, 6400, 50, snr_db)
    checks = run_conformance(method, lambda: estimators.create(method, 6400, 50), setup, performance_class).checks

    def worst(test: str, quantity: str) -> float:
        return max(check.worst for check in checks if check.test.startswith(test) and check.quantity == quantity)

    tve, fe, rfe = (worst("Frequency range", quantity) for quantity in ("TVE", "FE", "RFE"))
    times = (worst("Step", f"{quantity} response") for quantity in ("TVE", "FE", "RFE"))
    return [
        f"`{method}`, {performance_class}", f"{snr_db:g} dB", f"{tve:.4f}", f"{1e3 * fe:.2f}", f"{rfe:.3f}",
        *(f"{1e3 * time:.0f}" if time < 0.5 else "never" for time in times),
    ]  # fmt: skip


def noise() -> None:
    pairs = (("pm-class", "P"), ("pm-class", "M"), ("p-class", "P"), ("m-class", "M"))
    header = ["Estimator, class", "Noise", "TVE (%)", "FE (mHz)", "RFE (Hz/s)", "TVE (ms)", "FE (ms)", "RFE (ms)"]
    print_table("Errors and response times", [header, *(in_noise(*pair, snr) for pair in pairs for snr in (60, 80))])


def defaults() -> None:
    rows = [[f"`{name}`", *verdicts(name, Setup(50, 6400, 50))] for name in estimators.names()]
    print_table("50 Hz, 6400 S/s, 50 reports a second", [["Estimator", "Class P", "Class M"], *rows])


def rates() -> None:
    pairs = (("p-class", "P"), ("m-class", "M"), ("pm-class", "PM"))
    rows = [
        [f"{f0} Hz, {rate}", *(cell for name, of in pairs for cell in verdicts(name, Setup(f0, 2400, rate), of))]
        for f0, report_rates in ((50, (10, 25, 100)), (60, (10, 12, 15, 20, 30, 120)))
        for rate in report_rates
    ]
    print_table(
        "Other report rates, at 2400 S/s",
        [["Reports a second", "`p-class`, P", "`m-class`, M", "`pm-class`, P", "`pm-class`, M"], *rows],
    )


def presets() -> None:
    """Of the sample rates, only 6400 S/s played a part in the tuning."""
    setups = [
        *(Setup(*each) for each in ((50, 6400, 50), (60, 6400, 60), (50, 2222.2, 50), (60, 1350, 60))),
        *(Setup(*each) for each in ((50, 8000, 50), (60, 15_360, 60), (50, 2400, 25), (60, 2400, 30))),
        NoisyThroughout(50, 8000, 50, 60),
        NoisyThroughout(60, 15_360, 60, 60),
    ]
    rows = [
        [
            *(f"{each:g}" for each in (setup.nominal_frequency, setup.sample_rate, setup.report_rate)),
            f"{setup.snr_db:g} dB" if setup.snr_db else "none",
            *(verdicts("ukf-recurrence", setup, each, preset=f"class-{each.lower()}")[0] for each in "PM"),
        ]
        for setup in setups
    ]
    print_table("ukf-recurrence", [["Hz", "S/s", "Reports a second", "Noise", "`class-p`, P", "`class-m`, M"], *rows])


if __name__ == "__main__":
    tables = {each.__name__: each for each in (defaults, presets, rates, noise)}
    for name in sys.argv[1:] or tables:
        tables[name]()
