"""The one path from a point's samples or phasors to its reports, rows and events. It has no threads."""

import abc
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from drivers.device import DeviceInfo
from drivers.errors import InputError
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.alarms.quantity_limits import QuantityLimits
from pmu_app.measurement.alarms.sample_alarms import MarkedSamplesAlarm
from pmu_app.measurement.clock.clock import Clock
from pmu_app.measurement.meters.meter import Meters
from pmu_app.measurement.modes import watch
from pmu_app.measurement.nominal import Nominal
from pmu_app.measurement.update import Message, Update
from pmu_app.settings.model import Settings


class Measurement(abc.ABC):
    """The results depend on the input alone, never on how it is split into blocks."""

    nominal: Nominal
    helper: Executor | None = None
    """Only a pass at full speed has this second thread. Nobody would see an early warning there, so none is given."""

    def __init__(self, info: DeviceInfo, settings: Settings, clock: Clock) -> None:
        self.info, self.settings, self.clock = info, settings, clock
        self.index, self.lost_samples = info.first_index, 0
        self.meters = Meters(info, self.clock_ns)
        self.book = EventBook(lambda time: self.clock.utc_ns(time * info.sample_rate))
        self.compare: Callable[[Update, bool], None] = lambda update, is_last: None
        """With several points, it takes each update, and adds what their comparison has found."""
        self._data_loss = MarkedSamplesAlarm(self.book, "data-loss", info.sample_rate)
        self._messages: list[Message] = []
        self._said: set[str] = set()
        self._limits = QuantityLimits(info, self.book, self.warn_once)
        self._follow_limits()
        self.swings = watch.SwingWatch(info, self.book, self.warn_once)
        self.meters.run_only(self.swings.meters, "swings")

    @abc.abstractmethod
    def process(self, raw: np.ndarray) -> Update:
        """Takes the next (n, channels) rows, with NaN for lost ones."""

    @abc.abstractmethod
    def finish(self) -> Update: ...

    @abc.abstractmethod
    def check(self, settings: Settings) -> None:
        """Raises InputError if they cannot work."""

    @abc.abstractmethod
    def reconfigure(self, settings: Settings) -> None:
        """From the next row on. An invalid setting raises InputError and changes nothing."""

    @property
    def reach_s(self) -> tuple[float, float]:
        """How far a report's window reaches before and after it."""
        return 0.0, 0.0

    @property
    def report_rate(self) -> float:
        return self.settings.report_rate or self.nominal.frequency

    def clock_ns(self, index: float) -> int:
        """The date, or for a source without one the time since its first sample."""
        utc_ns = self.clock.utc_ns(index)
        return round(index / self.info.sample_rate * 1e9) if utc_ns is None else utc_ns

    def next_due(self, index: int) -> int:
        """The index at which the next report can be made."""
        return index + 1

    def outlive_estimator(self, alarm: Callable[[str], None], speed: Callable[[], float]) -> None:  # noqa: B027
        """For a live run: if a user's estimator fails, or cannot keep up with that speed, `pm-class` takes over."""

    def warn_once(self, text: str, is_warning: bool = True) -> None:
        if text not in self._said:
            self._said.add(text)
            self._messages.append(Message(text, is_warning))

    def _follow_limits(self) -> None:
        self._limits.follow(self.settings.alarms.limit, self.index / self.info.sample_rate)
        self.meters.run_only(self._limits.meters, "alarms")

    def _completed(self, update: Update, is_last: bool) -> Update:
        """With its events and its messages."""
        self.compare(update, is_last)
        made_at, hertz = self.info.calibrated and self.info.calibrated.frequency, update.nominal.frequency
        if made_at and len(update.reports) and abs(made_at / hertz - 1) > 0.1 and not update.reports["quality"].all():
            self.warn_once(
                f"The calibration profile was made at another frequency: {made_at:.4g} Hz, not {hertz:g} Hz. "
                "Gains and phase errors depend on it."
            )
        of_swings = self.swings.watch(update, self.meters.runs(watch.METER), is_last, self.helper)
        self._limits.watch(update.rows)
        update.events, update.messages, self._messages = self.book.take_changes(), self._messages + of_swings, []
        update.messages += [Message(*message) for message in self.clock.take_messages()]
        return update


def check_frequency_limits(settings: Settings, nominal_frequency: float) -> None:
    low, high = settings.alarms.frequency_limits(nominal_frequency)
    if not low < nominal_frequency < high:
        raise InputError(
            f"The frequency alarms at {low:g} and {high:g} Hz must lie on both sides of the nominal "
            f"{nominal_frequency:g} Hz. Change alarms.under_frequency and alarms.over_frequency."
        )
