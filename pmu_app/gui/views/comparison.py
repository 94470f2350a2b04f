"""Other estimators and tunings laid over the selected one, with their errors as trends and as numbers."""

import math
import time
from typing import Any

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QHeaderView, QMenu, QPushButton, QWidget

from drivers.errors import InputError
from estimators import registry
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.tuning_form import TuningDialog
from pmu_app.gui.row_table import RowTable
from pmu_app.gui.views.trends import TrendHolder, TrendView
from pmu_app.gui.views.view import Choices, Scene
from pmu_app.quantities.quantity import Lane
from pmu_app.results import formatting
from pmu_app.results.charts.lanes import Strip, Trace
from pmu_app.results.comparison import TRUTH, Comparison, Contender
from pmu_app.results.record.tables import Cell, Row

_MOST_OTHERS, _SCORES_EVERY_S = 4, 0.5
_ERRORS = {"FE": "mHz", "RFE": "Hz/s", "TVE": "%"}
_HEADER = (
    "Estimator",
    "Flagged",
    *(f"{name} {kind} ({unit})" for name, unit in _ERRORS.items() for kind in ("RMS", "worst")),
)


class ComparisonView(TrendHolder):
    every_s = 0.1

    def __init__(self, scene: Scene, choices: Choices) -> None:
        super().__init__(scene, choices)
        self.dialog: TuningDialog | None = None
        self._shown: tuple[object, ...] = ()
        self._holder, self._scored_at, self.scores = QWidget(), 0.0, RowTable(QHeaderView.ResizeMode.ResizeToContents)
        self.add_menu, self.remove_menu = QMenu(self), QMenu(self)
        self.add_button, self.remove_button = QPushButton("Add"), QPushButton("Remove")
        self.add_button.setMenu(self.add_menu)
        self.remove_button.setMenu(self.remove_menu)
        self._fill_add_menu()
        self.logarithmic = widgets.switch(
            "Errors on a log scale", choices.options.is_logarithmic, lambda on: choices.change(is_logarithmic=on)
        )
        self.logarithmic.setEnabled(bool(scene.comparison and scene.comparison.has_truth))
        self.legend, self.note = widgets.legend([]), widgets.label(wraps=True)
        self.legend.setWordWrap(True)
        top = widgets.row(self.add_button, self.remove_button, self.logarithmic, (self.legend, 1))
        widgets.put_inside(self, widgets.column(top, (self._holder, 1), self.scores, self.note, margin=2, spacing=2))

    def add(self, name: str, tuning: dict[str, Any]) -> None:
        if Contender(name, tuning) in self._contenders():
            raise InputError("That one is compared already.")
        self.choices.change(compared=(*self._kept()[: _MOST_OTHERS - 1], {"estimator": name, **tuning}))

    def refresh(self) -> None:
        if (comparison := self.scene.comparison) is None:
            return
        contenders, is_logarithmic = self._contenders(), self.choices.options.is_logarithmic
        if (shown := (*contenders, is_logarithmic)) != self._shown:
            self._shown, comparison.wanted, self._scored_at = shown, contenders, 0.0
            self._build(comparison, contenders, is_logarithmic)
        if self.trends:
            self.trends.refresh()
            if time.monotonic() - self._scored_at > _SCORES_EVERY_S:
                self._scored_at = time.monotonic()
                self._score(comparison, contenders, *self.trends.stretch)

    def _kept(self) -> list[dict[str, Any]]:
        """What was remembered may name an estimator that is gone."""
        known = registry.descriptions() if self.choices.options.compared else {}
        return [each for each in self.choices.options.compared if str(each.get("estimator")) in known]

    def _contenders(self) -> list[Contender]:
        selected = Contender(self.scene.settings.estimator, self.scene.settings.tuning)
        others = [
            Contender(each["estimator"], {k: v for k, v in each.items() if k != "estimator"}) for each in self._kept()
        ]
        return [selected, *(each for each in others if each.label != selected.label)]

    def _fill_add_menu(self) -> None:
        def offer(menu: QMenu, text: str, name: str, tuning: dict[str, Any]) -> None:
            action = QAction(text.replace("&", "&&"), menu)
            action.triggered.connect(
                lambda: None if Contender(name, tuning) in self._contenders() else self.add(name, tuning)
            )
            menu.addAction(action)

        def fill() -> None:
            """On demand, because finding an estimator imports it."""
            self.add_menu.clear()
            for name in registry.descriptions():
                if presets := registry.find(name).presets():
                    self.add_menu.addMenu(menu := QMenu(name, self.add_menu))
                    for preset in presets:
                        offer(menu, preset, name, {} if preset == "default" else {"preset": preset})
                else:
                    offer(self.add_menu, name, name, {})
            self.add_menu.addSeparator()
            self.add_menu.addAction("With a tuning of your own…", self.tune)

        self.add_menu.aboutToShow.connect(fill)

    def tune(self) -> None:
        self.dialog = TuningDialog(self, self.scene.settings.estimator, self.add)
        self.dialog.open()

    def _build(self, comparison: Comparison, contenders: list[Contender], is_logarithmic: bool) -> None:
        theme, has_truth = self.scene.theme, comparison.has_truth
        named = list(zip([each.label for each in contenders], theme.curves, strict=False))

        def strip(title: str, unit: str, column: str, decimals: int | None, with_truth: bool) -> Strip:
            shown = [*named, *[(TRUTH, theme.text)] * with_truth]
            traces = [
                Trace(name, colour, column, comparison.series(name), label=f"{name} {title}") for name, colour in shown
            ]
            return Strip(Lane(title), unit, traces, decimals=decimals)

        strips = [strip("f", "Hz", "frequency", 3, has_truth)]
        errors = [strip("FE", "mHz", "fe", 2, False), strip("TVE", "%", "tve", 4, False)]
        strips += errors if has_truth else [strip("Va", self.scene.buffer.info.unit, "va_rms", None, False)]
        self.trends = TrendView(self.scene, self.choices, strips, logarithmic=("FE", "TVE") * is_logarithmic)
        for each in self.trends.plots:
            each.with_names = False
        widgets.put_inside(self._holder, self.trends)
        self.legend.setText(widgets.legend_text([*named, *[(TRUTH, theme.text)] * has_truth]))
        self.add_button.setEnabled(len(contenders) <= _MOST_OTHERS)
        self.remove_button.setEnabled(len(contenders) > 1)
        self.remove_menu.clear()
        for contender in contenders[1:]:
            entry = {"estimator": contender.name, **contender.tuning}
            self.remove_menu.addAction(
                contender.label.replace("&", "&&"),
                lambda entry=entry: self.choices.change(compared=tuple(each for each in self._kept() if each != entry)),
            )
        against = (
            "against the scenario's truth"
            if has_truth
            else f"as differences from {contenders[0].label}, for want of a truth"
        )
        self.note.setText(f"Of the good reports in sight, {against}. TVE is that of phase A.")
        header = self.scores.horizontalHeader()
        self.scores.setFixedHeight(
            (header.sizeHint().height() if header else 0) + len(contenders) * (self.fontMetrics().height() + 4) + 24
        )

    def _score(self, comparison: Comparison, contenders: list[Contender], start: float, end: float) -> None:
        rows = []
        for contender in contenders:
            score = comparison.score(contender.label, start, end, contenders[0].label)
            first = comparison.state(contender) or formatting.number(score.flagged_percent, 1, "%")
            texts = [
                formatting.UNKNOWN if math.isnan(value) else f"{value:.3g}" for pair in score.errors for value in pair
            ]
            rows.append(Row(contender.label, [*map(Cell, (first, *texts))]))
        self.scores.show_rows(_HEADER, rows)
