"""The panels of the trend views."""

import numpy as np

from estimators.reports import PHASES
from pmu_app.gui.views.trends import VOLTS, Panel, Series
from pmu_app.gui.views.view import Scene
from pmu_app.measurement.alarms.voltage import VOLTAGE_KINDS
from pmu_app.measurement.meters.cycles import connection_of
from pmu_app.results import formatting

_TRUE_RMS = "True RMS of each cycle"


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
        symbol="f",
        least_span=0.02,
    )


def amplitudes(scene: Scene) -> Panel:
    series = [Series(name, colour, "rms", column) for (name, colour), column in zip(scene.phases, PHASES, strict=False)]
    return Panel("RMS", VOLTS, series, _voltage_limits, (*VOLTAGE_KINDS, "clipping"), 2, symbol="V", note=_TRUE_RMS)


def currents(scene: Scene) -> Panel:
    series = [Series(name, colour, "current rms", name) for name, colour in scene.currents]
    unit, note = scene.buffer.info.currents[0].unit, "" if scene.phases else _TRUE_RMS
    return Panel("Current", unit, series, shaded=VOLTAGE_KINDS, has_prefix=True, symbol="I", note=note)


def overview(scene: Scene) -> list[Panel]:
    return [
        frequency(scene),
        *([amplitudes(scene)] if scene.phases else []),
        *([currents(scene)] if scene.currents else []),
    ]


def power(scene: Scene) -> list[Panel]:
    info, theme = scene.buffer.info, scene.theme
    if np.isnan(connection_of(info).mixing[3]).any():
        by_phase = [Series(f"P{name[1]}", colour, "load", f"p{name[1]}") for name, colour in scene.currents]
        return [Panel("P", formatting.power_unit(info), by_phase, has_prefix=True)]
    return [
        Panel("P", formatting.power_unit(info), [Series("P", theme.text, "load", "p")], has_prefix=True),
        Panel("Q", formatting.power_unit(info, "var"), [Series("Q", theme.text, "load", "q")], has_prefix=True),
        Panel("PF", "", [Series("PF", theme.text, "load", "power_factor")]),
    ]


def rocof(scene: Scene) -> Panel:
    return Panel(
        "ROCOF",
        "Hz/s",
        [Series("ROCOF", scene.theme.text, "reports", "rocof")],
        lambda scene: [-scene.settings.alarms.rocof, scene.settings.alarms.rocof],
        ("rocof",),
    )


def sequences(scene: Scene) -> list[Panel]:
    found = _voltage_sequences(scene) if len(scene.phases) == 3 else []
    if len(scene.currents) == 3:
        series = [
            Series(f"I{number} {name}", colour, "load", f"i{number}_rms") for number, name, colour in _sequences(scene)
        ]
        found.append(Panel("I", scene.buffer.info.currents[0].unit, series, has_prefix=True))
    return found


def _sequences(scene: Scene) -> list[tuple[str, str, str]]:
    """Each one's number, name and colour."""
    return list(zip("120", ("positive", "negative", "zero"), (scene.theme.text, *scene.theme.curves[3:]), strict=True))


def _voltage_sequences(scene: Scene) -> list[Panel]:
    positive, negative, zero = (
        Series(f"V{number} {name}", colour, "reports", f"v{number}_rms") for number, name, colour in _sequences(scene)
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
