"""Several records, or the points or phasors of one, which are analysed in the background to be seen together."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from drivers.device import DeviceInfo
from pmu_app.engine.full_speed import Cancelled, analyse_points
from pmu_app.engine.points import stored_points
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.jobs.background import Job
from pmu_app.jobs.open_record import scenario_length
from pmu_app.jobs.run_group import said_once
from pmu_app.measurement.update import Message, Update
from pmu_app.results.charts.together import Member, Together
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.summary import Summary
from pmu_app.settings.model import Settings


class OpenPoints:
    def __init__(
        self, texts: Sequence[str], settings_for: Callable[[str], Settings], alignment: str | None = None
    ) -> None:
        self.texts, self.share, self.notice = texts, 0.0, ""
        self.files: list[Path] = []
        self.messages: list[Message] = []
        self._cancel, settings = threading.Event(), {text: settings_for(text) for text in texts}
        self.job: Job[Together] = Job(lambda: self._analyse(settings, alignment))

    def close(self) -> None:
        """It does not wait, because a large file may still be opening."""
        self._cancel.set()

    def _analyse(self, settings: dict[str, Settings], alignment: str | None) -> Together:
        first, *others = self.texts
        points = stored_points(
            first,
            settings[first],
            None,
            scenario_length(first),
            lambda it: settings.get(str(it), settings[first]),
            others,
        )
        self.files, members = [file for each in points for file in each.source.files], []
        for source, signal in points:
            info, clock = source.corrected(signal.info), source.point.clock if source.point else ""
            members.append(Member(source.name, clock, Analysis(info, source.settings, Summary(info, source.name))))
        shares = [0.0] * len(points)

        def progress(place: int, update: Update, info: DeviceInfo) -> None:
            if self._cancel.is_set():
                raise Cancelled
            shares[place] = update.end_index / (info.sample_count or 1)
            self.share, self.notice = sum(shares) / len(shares), ""

        with announcing_compilation(lambda text: setattr(self, "notice", text)):
            analyse_points(points, lambda at, _: [members[at].analysis.summary, members[at].analysis], progress)
        for member in members:
            member.analysis.is_complete = True
        self.messages = said_once(((it.name, each) for it in members for each in it.analysis.messages), len(members))
        return Together(members, alignment)
