"""Looks for swings every few seconds of a run, raises their alarm, and gives the rows of the ambient estimate."""

import collections
import importlib
import math
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np

from drivers.device import DeviceInfo
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.modes.alarm import Sighting
from pmu_app.measurement.modes.find import AMBIENT_S, Pause
from pmu_app.measurement.modes.looks import EVERY_S, Finding, Limits, Looks
from pmu_app.measurement.modes.signals import TITLES
from pmu_app.measurement.update import Message, Update
from pmu_app.quantities.rows import Rows

METER = "reported.AmbientMode"
LOWEST_RATE = 8.0
# An ambient estimate holds from so long after its stretch, so that it is there in time however many points wait.
_AMBIENT_DELAY_S, _ROWS_A_SECOND = 20.0, 2
# A point whose looks are this far behind leaves out the next ones.
_MOST_WAITING = 24
_AMBIENT_IN_A_ROUND = 12


class _Looker:
    """One thread looks for all points, so that a report waits for one step of its work at most.

    It lives while any run uses it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), list[object]()
        self._thread = ThreadPoolExecutor(1, "pmu swings")

    def join(self, user: object) -> ThreadPoolExecutor:
        with self._lock:
            self._users.append(user)
            return self._thread

    def leave(self, user: object) -> None:
        with self._lock:
            if self._users == [user]:
                self._thread.shutdown(cancel_futures=True)
                self._thread = ThreadPoolExecutor(1, "pmu swings")
            self._users = [each for each in self._users if each is not user]

    def has_turn(self, user: object, time: float) -> bool:
        """Many points share the rounds of ambient estimates, which would else hold up their alarms."""
        users = self._users
        rounds = math.ceil(len(users) / _AMBIENT_IN_A_ROUND)
        return user not in users or (time // AMBIENT_S + users.index(user)) % rounds == 0


_LOOKER = _Looker()


class SwingWatch:
    def __init__(self, info: DeviceInfo, book: EventBook, say: Callable[[str, bool], None]) -> None:
        """`say` takes a text that is said only once, and whether it is a warning."""
        self._thread: ThreadPoolExecutor | None = None
        self._pause: Pause = lambda: None
        self._info, self._book, self._say, self._looks = info, book, say, Looks(info)
        self.meters = set(self._looks.kept.selection.by_meter)
        self._rows: list[tuple[str, Rows]] = []
        self._waiting: collections.deque[Future[Finding]] = collections.deque()
        self._estimates: list[tuple[float, tuple[float, ...]]] = []
        """Each with the time from which it holds."""
        self._surest = math.inf
        """The least that the open event's damping has surely been under."""
        self._now = info.first_index / info.sample_rate
        self._next_look = EVERY_S * (self._now // EVERY_S + 1)

    def look_apart(self, pause: Pause) -> None:
        """For a live run: from now on it looks in another thread, which calls `pause` between its steps."""
        # SciPy would load this at the first search, and hold up the reports meanwhile.
        importlib.import_module("scipy.linalg")
        self._thread, self._pause = _LOOKER.join(self), pause

    def close(self) -> None:
        _LOOKER.leave(self)

    def watch(self, update: Update, wants_ambient: bool, is_last: bool, helper: Executor | None) -> list[Message]:
        """Adds the rows of the ambient estimate to the update, if they are wanted.

        With a `helper`, the looks at one block run beside the measurement of the next, and are waited for then.
        """
        before, earlier = self._now, len(self._waiting)
        self._now = float(update.reports["time"][-1]) if len(update.reports) else before
        if update.report_rate < LOWEST_RATE:
            if self._now > 2 * EVERY_S:
                self._say(f"Swings are not watched for, because that needs {LOWEST_RATE:g} reports a second.", False)
        else:
            self._rows += [each for each in update.rows if each[0] in self.meters]
        # The angles wait for the reference.
        reached = self._now - (update.settings.wait_s + 1) * bool(self._info.reference and not is_last)
        while self._next_look <= reached:
            self._start(self._next_look, update, wants_ambient, helper)
            self._next_look += EVERY_S
        if is_last and self._now > self._next_look - EVERY_S + 0.5:
            self._start(self._now + 1e-3, update, False, helper)
        messages: list[Message] = []
        # An ambient estimate may be due within this very block.
        later = 0 if is_last or wants_ambient or not helper else len(self._waiting) - earlier
        while len(self._waiting) > later and (is_last or helper or self._waiting[0].done()):
            messages += self._apply(self._waiting.popleft().result())
        if is_last:
            messages += [Message(self._describe("A ring-down", each)) for each in self._looks.unfinished()]
        if wants_ambient and self._estimates:
            self._give_rows(update, before)
        # One may be yet to hold.
        del self._estimates[:-2]
        return messages

    def _start(self, time: float, update: Update, wants_ambient: bool, helper: Executor | None) -> None:
        if self._thread and len(self._waiting) >= _MOST_WAITING and not self._waiting[-_MOST_WAITING].done():
            self._say("The search for swings cannot keep up, and leaves out some stretches. Check the load.", True)
            return
        alarms, volts = update.settings.alarms, update.nominal.voltage
        amplitudes = {
            "frequency": alarms.swing_hz,
            "angle": alarms.swing_degrees,
            "v1_rms": volts and volts * alarms.swing_voltage_percent / 100,
            "p": alarms.swing_power,
        }
        if alarms.swing_power and "p" not in self._looks.kept.columns:
            self._say("swing_power is not watched, because this source has no power.", True)
        limits = Limits({name: limit for name, limit in amplitudes.items() if limit}, alarms.swing_damping_percent)
        rows, self._rows = self._rows, []
        if thread := self._thread or helper:
            wants_ambient &= _LOOKER.has_turn(self, time)
            self._waiting.append(thread.submit(self._looks.look, rows, time, limits, wants_ambient, self._pause))
        else:
            self._waiting.append(done := Future[Finding]())
            done.set_result(self._looks.look(rows, time, limits, wants_ambient, self._pause))

    def _apply(self, finding: Finding) -> list[Message]:
        book, worst = self._book, finding.worst
        messages = [Message(self._describe("A ring-down", each)) for each in finding.ring_downs]
        if worst:
            details = {"extreme": worst.mode.damping, "frequency": worst.mode.frequency}
            if finding.began is not None:
                book.begin("swing", finding.began, **details)
                messages.append(Message(self._describe("A swing", worst, finding.began)))
                self._surest = math.inf
            if (most := worst.mode.damping + worst.mode.damping_bound) < self._surest:
                book.amend("swing", **details)
                self._surest = most
        if finding.ended is not None:
            book.end("swing", finding.ended)
        if finding.ambient is not None:
            own = [(each.frequency, each.damping, each.damping_bound) for each in finding.ambient] or [(math.nan,) * 3]
            self._estimates.append((finding.time + _AMBIENT_DELAY_S, own[0]))
        return messages

    def _give_rows(self, update: Update, before: float) -> None:
        first, last = (math.floor(each * _ROWS_A_SECOND + 1e-6) for each in (before, self._now))
        if first < last:
            starts, values = map(np.array, zip(*self._estimates, strict=True))
            times = np.arange(first + 1, last + 1) / _ROWS_A_SECOND
            if len(times := times[times >= starts[0]]):
                update.rows.append((METER, Rows.unflagged(times, values[starts.searchsorted(times, "right") - 1])))

    def _describe(self, what: str, sighting: Sighting, since: float = 0.0) -> str:
        mode, quantity, limit, _ = sighting
        size = f"{max(mode.amplitude, mode.final_amplitude) * limit:.3g} {self._looks.kept.columns[quantity].unit}"
        hertz = f"{mode.frequency:.3f} ± {max(mode.frequency_bound, 0.001):.3f} Hz"
        return (
            f"{what} from {max(mode.start, since):.1f} s: {hertz}, with a "
            f"damping of {mode.damping:z.1f} ± {max(mode.damping_bound, 0.1):.1f} %, "
            f"and ±{size} in the {TITLES[quantity]}."
        )
