"""An output whose notices wait in bounded queues, for a thread that alone meets the server."""

import collections
import threading
import time

from drivers.device import DeviceInfo
from drivers.plain_text import plain_text
from pmu_app.engine.output import Notifier
from pmu_app.engine.problems import describe_error
from pmu_app.measurement.update import Update
from pmu_app.outputs.servers.link import Link, Rejected, TooLarge, Unreachable
from pmu_app.outputs.servers.notices import EventNotice, Notices, SecondState
from pmu_app.outputs.servers.outbox import Outbox
from pmu_app.settings.servers import Server

MOST_EVENTS = 20_000
_BATCH = 500
_BACK_OFF_S = (0.25, 0.5, 1.0, 2.0, 5.0)
# At the end, the server gets this long for each batch.
_PATIENCE_S = 2.0
# A server that asks for a longer pause is more likely set up wrongly.
_LONGEST_PAUSE_S = 3600.0


class Sender:
    def __init__(self, link: Link, server: Server, info: DeviceInfo, notifier: Notifier) -> None:
        self.server, self.title = server, link.policy.title
        self._link, self._policy, self._notifier, self._is_paced = link, link.policy, notifier, info.paced
        self._next: tuple[Link, Server] | None = None
        self._notices = Notices(info, with_states=link.policy.most_states > 0)
        self.columns = self._notices.columns
        self._events: collections.deque[EventNotice] = collections.deque()
        self._states: collections.deque[SecondState] = collections.deque()
        self._changed = threading.Condition()
        self._first_at = self._last_at = self._answered_at = 0.0
        self._in_flight: list[EventNotice] = []
        self._is_closing = self._has_given_up = False
        self._batch, self._paused_until = _BATCH, 0.0
        self._outbox: Outbox | None = None
        self._outbox_lock = threading.Lock()
        self._seen_waiting: EventNotice | None = None
        self._told: set[str] = set()
        self.failure = ""
        self._thread = threading.Thread(target=self._run, name=f"pmu {self.title}", daemon=True)
        self._thread.start()

    @property
    def state(self) -> str:
        if self.failure:
            waiting = len(self._events) + len(self._in_flight)
            return f"{self.title} down" + f", {waiting} waiting" * bool(waiting)
        return f"{self.title} {'ok' if self._answered_at else 'connecting' if self._policy.most_states else 'ready'}"

    @property
    def _name(self) -> str:
        return f"{self.title} at {self.server.host}"

    def redirect(self, link: Link, server: Server) -> None:
        """What waits goes that way too, since the new settings may be the cure."""
        with self._changed:
            self._next, self._paused_until = (link, server), 0.0
            self._changed.notify_all()

    def keep_in(self, outbox: Outbox | None) -> None:
        """From now on, events that have to wait are kept there too."""
        with self._outbox_lock:
            if self._outbox:
                self._outbox.save([])
                self._outbox.close()
            self._outbox = outbox

    def handle(self, update: Update) -> None:
        with self._outbox_lock:
            if self._outbox and self._outbox.is_due():
                self._queue_earlier(self._outbox)
                waiting = self._waiting()
                # While the server keeps up, the oldest is another one each time.
                is_stuck = bool(waiting) and (bool(self.failure) or waiting[0] is self._seen_waiting)
                if is_stuck or not waiting:
                    self._outbox.save([*waiting, *self._notices.cuts()])
                self._seen_waiting = waiting[0] if waiting else None
        self._queue(*self._notices.of(update))

    def close(self) -> None:
        if self._outbox:
            self._queue_earlier(self._outbox)
        self._queue(*self._notices.last())
        with self._changed:
            self._is_closing, began = True, time.monotonic()
            self._changed.notify_all()
        while self._thread.is_alive() and time.monotonic() - max(began, self._answered_at) < _PATIENCE_S:
            self._thread.join(0.05)
        with self._changed:
            self._has_given_up, left, seconds = True, self._waiting(), len(self._states)
        where = ""
        if self._outbox:
            where = f" They wait in {self._outbox.path} for the next run." * self._outbox.save(left)
            self._outbox.close()
        if left:
            self._notifier.alarm(f"{self._name} did not get the last {len(left)} notice(s) of events.{where}")
        if seconds and self._policy.keeps_states:
            self._notifier.say(f"{self._name} did not get the last {seconds} second(s).", True)

    def _waiting(self) -> list[EventNotice]:
        with self._changed:
            return [*self._in_flight, *self._events]

    def _queue_earlier(self, outbox: Outbox) -> None:
        if earlier := outbox.take_earlier():
            count = len({notice.id for notice in earlier})
            self._notifier.say(f"{count} event(s) from an earlier run are sent to {self._name}.")
            with self._changed:
                self._events.extendleft(reversed(earlier))
                self._first_at = 0.0
                self._trim()
                self._changed.notify_all()

    def _queue(self, events: list[EventNotice], states: list[SecondState]) -> None:
        if not events and not states:
            return
        with self._changed:
            if not self._is_paced:
                # A replay at full speed waits for a server that answers, and for no other.
                answered_at = None
                while self._is_crowded and not self.failure and answered_at != self._answered_at:
                    answered_at = self._answered_at
                    if time.monotonic() - answered_at < _PATIENCE_S:
                        self._changed.wait(_PATIENCE_S)
            if events:
                self._last_at = time.monotonic()
                self._first_at = self._first_at if self._events else self._last_at
            self._events += events
            self._states += states
            self._trim()
            self._changed.notify_all()

    @property
    def _is_crowded(self) -> bool:
        return len(self._events) > MOST_EVENTS / 2 or len(self._states) > self._policy.most_states / 2

    def _trim(self) -> None:
        while len(self._events) > MOST_EVENTS:
            self._events.popleft()
            self._tell_once("events", f"Too many events wait for {self._name}, so the oldest are dropped.", True)
        while len(self._states) > self._policy.most_states:
            self._states.popleft()
            if self._policy.keeps_states:
                self._tell_once("states", f"Too many seconds wait for {self._name}, so the oldest are dropped.", False)

    def _tell_once(self, topic: str, text: str, is_alarm: bool) -> None:
        """Until the server has come back."""
        if topic not in self._told:
            self._told.add(topic)
            self._notifier.alarm(text) if is_alarm else self._notifier.say(text, True)

    def _run(self) -> None:
        failures = 0
        while batch := self._take():
            was_closing = self._is_closing
            self._change_link()
            failures = 0 if self._deliver(*batch) else failures + 1
            if failures and was_closing:
                break
            if failures:
                with self._changed:
                    pause_s = _BACK_OFF_S[min(failures, len(_BACK_OFF_S)) - 1]
                    pause_s = max(pause_s, self._paused_until - time.monotonic())
                    self._changed.wait_for(lambda: self._is_closing or self._next, pause_s)
                # The end of a run is no reason to come back sooner than the server has asked.
                if (pause_s := self._paused_until - time.monotonic()) >= _PATIENCE_S:
                    break
                time.sleep(max(pause_s, 0))
        self._link.close()

    def _change_link(self) -> None:
        with self._changed:
            wanted, self._next = self._next, None
        if wanted:
            self._link.close()
            (self._link, self.server), self._batch = wanted, _BATCH
            self._told.clear()

    def _take(self) -> tuple[list[EventNotice], list[SecondState]] | None:
        policy = self._policy
        with self._changed:
            while not (self._is_closing or self._states or len(self._events) >= _BATCH):
                due_s = min(self._last_at + policy.quiet_s, self._first_at + policy.longest_s) - time.monotonic()
                if self._events and due_s <= 0:
                    break
                self._changed.wait(due_s if self._events else None)
            if self._has_given_up or not (self._events or self._states):
                return None
            self._in_flight = events = [self._events.popleft() for _ in range(min(len(self._events), self._batch))]
            if self.failure and not policy.keeps_states:
                self._states = collections.deque(list(self._states)[-1:])
            room = self._batch - len(events) * policy.keeps_states
            return events, [self._states.popleft() for _ in range(min(len(self._states), room))]

    def _deliver(self, events: list[EventNotice], states: list[SecondState]) -> bool:
        failure, is_split = "", False
        try:
            for remark in self._link.send(events, states):
                self._tell_once(remark, f"{self._name} does not get all: {self._worded(Rejected(remark))}.", False)
        except Rejected as error:
            if is_split := isinstance(error, TooLarge) and len(events) + len(states) > 1:
                self._batch = (len(events) + len(states)) // 2
            else:
                text = f"{self._name} refuses what is sent, which is dropped: {self._worded(error)}."
                self._tell_once(f"refusal of {bool(events)}", text, bool(events))
        except Exception as error:
            failure, pause_s = self._worded(error), getattr(error, "retry_after_s", 0.0)
            self._paused_until = 0.0 if self._next else time.monotonic() + min(pause_s, _LONGEST_PAUSE_S)
        with self._changed:
            if failure or is_split:
                self._events.extendleft(reversed(events))
                self._states.extendleft(reversed(states if self._policy.keeps_states else []))
                self._trim()
            if failure:
                if len(self._told) < len(_BACK_OFF_S):
                    self._tell_once(failure, f"{self._name} takes nothing: {failure}. Events wait for it.", False)
            else:
                if self.failure:
                    self._told.clear()
                    self._notifier.say(f"{self._name} is back.", True)
                self._answered_at = time.monotonic()
            self._in_flight, self.failure = [], failure
            self._changed.notify_all()
        return not failure

    def _worded(self, error: Exception) -> str:
        text = str(error) if isinstance(error, Rejected | Unreachable) else describe_error(error)
        return plain_text(self.server.without_secrets(text))[:200].rstrip(".")
