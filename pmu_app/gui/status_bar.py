"""The window's last line: the source and its outputs, its calibration, and the run's health."""

import html

from PyQt6.QtWidgets import QStatusBar

from pmu_app.gui import widgets
from pmu_app.gui.theme import BANNERS
from pmu_app.jobs.monitor import Monitor
from pmu_app.results.status import describe_calibration, describe_health

_DOWN = "QLabel {{ background: {}; color: {}; }}".format(*BANNERS["warning"])


class StatusBar(QStatusBar):
    def __init__(self) -> None:
        super().__init__()
        self.source, self.calibration = widgets.ElidedLabel(), widgets.ElidedLabel(bold=True)
        self.standing, self.health = widgets.label(), widgets.label()
        self.addWidget(self.source, 1)
        self.addWidget(self.calibration, 1)
        self.addPermanentWidget(self.standing)
        self.addPermanentWidget(self.health)

    def show_state(self, monitor: Monitor) -> None:
        group, run, buffer = monitor.controller.group, monitor.controller.run, monitor.controller.buffer
        if not (group and run and buffer):
            self.source.show_text(monitor.name)
            return
        outputs = [f"recording to {group.recording.name}"] if group.recording else []
        outputs += [f"{group.server.client_count} C37.118 client(s)"] if group.server else []
        self.source.show_text(", ".join([group.title, *outputs]))
        states = run.standing.states() if monitor.controller.running else []
        self.standing.setText("".join(f"{state}  |  " for state in states).rstrip())
        reasons = [f"{sender.title}: {sender.failure}" for sender in run.standing.senders.values() if sender.failure]
        self.standing.setToolTip("".join(f"<p>{html.escape(reason)}</p>" for reason in reasons))
        if self.standing.styleSheet() != (style := _DOWN if reasons and states else ""):
            self.standing.setStyleSheet(style)
        # A long name gives way, so that the date stays in sight.
        self.calibration.show_text(describe_calibration(run.source) * run.info.has_samples, elides_middle=True)
        health = describe_health(run.pipeline.health(), monitor.settings.estimator, buffer.latest.update)
        self.health.setText("  |  ".join(health))
