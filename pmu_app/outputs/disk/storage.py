"""How a run looks after its files."""

from dataclasses import dataclass, field

from pmu_app.engine.output import Notifier
from pmu_app.outputs.disk.budget import Budget
from pmu_app.settings.model import LogSettings


@dataclass(frozen=True)
class Storage:
    """As it stands, it suits an analysis, which can be run again: it replaces its logs, and ends at an error."""

    notifier: Notifier | None = None
    budget: Budget = field(default_factory=Budget)
    logs: LogSettings = field(default_factory=LogSettings)
    is_patient: bool = False
    """An output that cannot be opened is then an alarm, and is tried again, as one that fails later always is."""

    def say(self, text: str, is_warning: bool = False) -> None:
        if self.notifier:
            self.notifier.say(text, is_warning)
