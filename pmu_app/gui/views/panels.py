"""The panels of the trend views."""

from estimators.reports import PHASES
from pmu_app.gui.views.trends import VOLTS, Panel, Series
from pmu_app.gui.views.view import Scene
from pmu_app.measurement.alarms.voltage import VOLTAGE_KINDS


def _voltage_limits(scene: Scene) -> list[float]:
    alarms, nominal = scene.settings.alarms, scene.nominal.voltage
    return [alarms.sag_pu * nominal, alarms.swell_pu * nominal] if nominal else []


def frequency(scene: Scene) -> Panel:
    return Panel(
        "Frequency",
        "Hz",
        [Series("f", scene.theme.text, "reports", "frequency")],
        lambda scene: list(scene.settings.alarms.frequency_limits(scene.nominal.frequency)),
        ("under-frequency", "over-frequency"),
    )


def amplitudes(scene: Scene) -> Panel:
    series = [Series(name, colour, "rms", column) for (name, colour), column in zip(scene.phases, PHASES, strict=False)]
    return Panel("RMS", VOLTS, series, _voltage_limits, (*VOLTAGE_KINDS, "clipping"), 2)


def rocof(scene: Scene) -> Panel:
    return Panel(
        "ROCOF",
        "Hz/s",
        [Series("ROCOF", scene.theme.text, "reports", "rocof")],
        lambda scene: [-scene.settings.alarms.rocof, scene.settings.alarms.rocof],
        ("rocof",),
    )


def sequences(scene: Scene) -> list[Panel]:
    positive, negative, zero = (
        Series(name, colour, "reports", f"v{number}_rms")
        for name, number, colour in zip(
            ("V1 positive", "V2 negative", "V0 zero"),
            "120",
            (scene.theme.text, *scene.theme.curves[3:]),
            strict=True,
        )
    )
    return [
        Panel("V1", VOLTS, [positive], decimals=2),
        Panel("V2, V0", VOLTS, [negative, zero], decimals=2),
        Panel(
            "V2/V1",
            "%",
            [Series("Unbalance", scene.theme.text, "reports", "unbalance")],
            lambda scene: [scene.settings.alarms.unbalance_percent],
            ("unbalance",),
            2,
        ),
    ]


def tones(scene: Scene) -> list[Panel]:
    def series(part: str) -> list[Series]:
        return [
            Series("Strongest tone", scene.theme.curves[3], "reports", f"tone_{part}"),
            Series("Under twice nominal", scene.theme.text, "reports", f"oscillation_{part}"),
        ]

    def limit(scene: Scene) -> list[float]:
        return [scene.settings.alarms.oscillation_percent]

    return [
        Panel("Level", "%", series("percent"), limit, ("oscillation",), 2),
        Panel("Frequency", "Hz", series("frequency"), decimals=1),
    ]
