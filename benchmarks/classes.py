"""Every estimator against both classes, and the synchrophasor ones at each standard report rate."""

from typing import Any

import estimators
from benchmarks.tools import print_table
from calibration.conformance.plan import Setup
from calibration.conformance.suite import run_conformance
from drivers.simulated.scenario import Scenario


def verdicts(method: str, nominal: int, report_rate: int, classes: str = "PM", rate: float = 6400) -> list[str]:
    result = run_conformance(
        method,
        lambda: estimators.create(method, rate, nominal, 3, report_rate),
        Setup(nominal, rate, report_rate),
        classes,
    )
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


if __name__ == "__main__":
    pairs = (("pm-class", "P"), ("pm-class", "M"), ("p-class", "P"), ("m-class", "M"))
    header = ["Estimator, class", "Noise", "TVE (%)", "FE (mHz)", "RFE (Hz/s)", "TVE (ms)", "FE (ms)", "RFE (ms)"]
    print_table("Errors and response times", [header, *(in_noise(*pair, snr) for pair in pairs for snr in (60, 80))])
    rows = [[f"`{name}`", *verdicts(name, 50, 50)] for name in estimators.names()]
    print_table("50 Hz, 6400 S/s, 50 reports a second", [["Estimator", "Class P", "Class M"], *rows])
    rows = [
        [
            f"{f0} Hz, {rate}",
            *verdicts("p-class", f0, rate, "P", 2400),
            *verdicts("m-class", f0, rate, "M", 2400),
            *verdicts("pm-class", f0, rate, "PM", 2400),
        ]
        for f0, rates in ((50, (10, 25, 100)), (60, (10, 12, 15, 20, 30, 120)))
        for rate in rates
    ]
    print_table(
        "Other report rates, at 2400 S/s",
        [["Reports a second", "`p-class`, P", "`m-class`, M", "`pm-class`, P", "`pm-class`, M"], *rows],
    )
