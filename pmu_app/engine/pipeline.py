"""The live run: an acquisition thread fills the ring, and an estimator thread empties it on a fixed tick."""

import collections
import dataclasses
import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.device import Block, DeviceInfo
from drivers.timing.arrival_line import Arrival
from pmu_app.engine.lead_in import LeadIn
from pmu_app.engine.output import Output, OutputWorker, meters_for
from pmu_app.engine.problems import describe_error
from pmu_app.engine.right_of_way import expect_report, give_way
from pmu_app.engine.ring_buffer import RingBuffer
from pmu_app.engine.source import Source
from pmu_app.engine.warm_up import Preparation
from pmu_app.measurement.across.angles import leave
from pmu_app.measurement.clock.host import SETTLING_S
from pmu_app.measurement.update import Message, Update
from pmu_app.settings.model import Settings

_RING_S, _PHASOR_RING_S = 30.0, 120.0
_RING_SAMPLES = (1 << 18, 1 << 23)
_LARGEST_BLOCK = 32_768
_RELAXED_TICK_S = 0.06
_SHORTEST_TICK_S, _LONGEST_TICK_S = 0.005, 0.03
# The reports of another PMU wake it when they come, and dozens of points may be waiting.
_LONGEST_PHASOR_TICK_S = 0.3


class Health(NamedTuple):
    load: float
    """The share of the time that the estimator thread is busy."""
    buffer_fill: float
    lost_samples: int
    signal_s: float
    true_rate: float


class Pipeline:
    """Can be started again after it has stopped. Outputs belong to one run."""

    def __init__(self, source: Source, duration_s: float | None = None, lead_in: LeadIn | None = None) -> None:
        self.source = source
        self._duration_s, self._lead_in = duration_s, lead_in
        self._threads: list[threading.Thread] = []
        self._workers: list[OutputWorker] = []
        self._stopping = threading.Event()
        self._acquired_all = threading.Event()
        self._progress = threading.Condition()
        self._messages: collections.deque[Message] = collections.deque(maxlen=1000)
        self._is_open = False
        self.failure: str | None = None
        self.output_problems: list[str] = []
        self.finished = threading.Event()

    def open(self) -> DeviceInfo:
        """Opens the device, so that outputs can be made for it. `start` must follow soon."""
        info = self.source.open()
        self._is_open = True
        messages = [*map(Message, info.notes), *(Message(text, True) for text in info.warnings)]
        try:
            if self._lead_in and (player := self.source.player):
                self.measurement, said = self._lead_in.run(self.source, player.signal, info)
                messages = list(filter(self._lead_in.is_news, messages + said))
            else:
                self.measurement = self.source.measurement(info)
        except BaseException:
            self._close_device()
            raise
        self.measurement.outlive_estimator(self.alarm, self.speed)
        if info.paced:
            self.measurement.swings.look_apart(give_way)
        capacity = int(np.clip(_RING_S * info.sample_rate, *_RING_SAMPLES))
        if info.paced and not info.has_samples:
            capacity = math.ceil(_PHASOR_RING_S * info.sample_rate) + 1000
        self._ring = RingBuffer(capacity, len(info.channels), info.first_index)
        self._cursor = self._ring.cursor()
        self._arrivals: collections.deque[Arrival] = collections.deque(maxlen=10_000)
        self._due_index, self._overdue_index = math.inf, 0
        self._wanted_settings: collections.deque[tuple[Settings, Preparation | None]] = collections.deque()
        self._load = 0.0
        self.info, self.failure, self.output_problems = info, None, []
        self._messages.extend(messages)
        for flag in (self._stopping, self._acquired_all, self.finished):
            flag.clear()
        return info

    def start(self, is_urgent: bool = True) -> None:
        """Where only logs and a terminal wait for the reports, a slower tick saves most of the processor time."""
        self._is_urgent = is_urgent
        if not self._is_open:
            self.open()
        self._threads = [
            threading.Thread(target=self._guard, args=job, name=f"pmu {name}", daemon=True)
            for name, job in (
                ("acquisition", (self._acquire, self._end_acquisition)),
                ("estimator", (self._estimate, self._end_run)),
            )
        ]
        for thread in self._threads:
            thread.start()

    def ask_to_stop(self) -> None:
        """Returns at once. The outputs are closed even if the caller is then held up."""
        self._stopping.set()

    def stop(self) -> None:
        """Everything acquired so far is estimated and written before this returns."""
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._threads = []
        self._close_device()
        self._end_run()

    def attach(self, name: str, output: Output, is_urgent: bool = False, is_stored: bool = False) -> None:
        worker = OutputWorker(name, output, self, not self.info.paced, is_stored)
        self._workers = [worker, *self._workers] if is_urgent else [*self._workers, worker]
        self.measurement.meters.run_only(meters_for(worker.output for worker in self._workers))

    def detach(self, output: Output) -> None:
        leaving = [worker for worker in self._workers if worker.output is output]
        self._workers = [worker for worker in self._workers if worker.output is not output]
        self.measurement.meters.run_only(meters_for(worker.output for worker in self._workers))
        for worker in leaving:
            worker.close()

    @property
    def settings(self) -> Settings:
        """The newest, even if they take effect only at the next tick."""
        wanted = self._wanted_settings.copy()
        return wanted[-1][0] if wanted else self.measurement.settings

    def reconfigure(self, settings: Settings) -> None:
        """Raises InputError, and changes nothing, if it cannot work.

        It takes effect at the next tick. With another estimator, the present one goes on until that is compiled.
        """
        self.measurement.check(settings)
        is_other = settings.estimator != self.settings.estimator and self.info.has_samples
        self._wanted_settings.append(
            (settings, Preparation(settings.estimator, bool(self.info.currents), self.say) if is_other else None)
        )

    def say(self, text: str, is_warning: bool = False) -> None:
        self._messages.append(Message(text, is_warning))

    def alarm(self, text: str, error: BaseException | None = None) -> None:
        problem = f"{text} {describe_error(error)}" if error else text
        self.output_problems.append(problem)
        self.say(problem, is_warning=True)

    def take_messages(self) -> list[Message]:
        return [self._messages.popleft() for _ in range(len(self._messages))]

    def speed(self) -> float:
        """How many times faster than real time the samples come. It is infinite where they wait to be read."""
        return self.source.player.speed if self.source.player else 1.0

    def health(self) -> Health:
        measurement = self.measurement
        return Health(
            self._load,
            min(1.0, self._cursor.waiting / self._ring.capacity),
            measurement.lost_samples,
            measurement.index / self.info.sample_rate,
            measurement.clock.status(measurement.index).rate,
        )

    def _guard(self, work: Callable[[], None], finally_: Callable[[], None]) -> None:
        for step in (work, finally_):
            try:
                step()
            except Exception as error:
                self.failure = self.failure or describe_error(error)
                self._stopping.set()

    def _acquire(self) -> None:
        info = self.info
        end = info.first_index + round(self._duration_s * info.sample_rate) if self._duration_s else math.inf
        while not self._stopping.is_set() and self._ring.end_index < end:
            block = self.source.device.read()
            if block is None:
                return
            if block.warning:
                self.say(block.warning, is_warning=True)
            if block.arrival:
                self._arrivals.append(block.arrival)
            self._overdue_index = 0 if len(block.samples) else block.overdue_index
            if block.end_index > end:
                first_index = int(min(block.first_index, end))
                block = Block(first_index, block.samples[: int(end) - first_index])
            self._store(block)

    def _store(self, block: Block) -> None:
        if self.info.paced:
            self._ring.write(block.first_index, block.samples)
            if self._ring.end_index >= self._due_index:
                with self._progress:
                    self._progress.notify_all()
            return
        for first in range(0, max(len(block.samples), 1), _LARGEST_BLOCK):
            with self._progress:
                while self._cursor.waiting > 2 * _LARGEST_BLOCK and not self._stopping.is_set():
                    self._progress.wait(0.05)
                self._ring.write(block.first_index + first, block.samples[first : first + _LARGEST_BLOCK])
                self._progress.notify_all()

    def _end_acquisition(self) -> None:
        self._acquired_all.set()
        self._close_device()

    def _close_device(self) -> None:
        if self._is_open:
            self._is_open = False
            self.source.device.close()

    def _estimate(self) -> None:
        info = self.info
        settled_index = info.first_index + SETTLING_S * info.sample_rate * (info.is_hardware and info.has_samples)
        while self._ring.end_index < settled_index and not self._acquired_all.wait(0.01):
            pass
        if self._lead_in:
            # A paused replay has no samples to bring the events that are open at its place.
            self._feed(np.empty((0, len(info.channels))))
        began = time.perf_counter()
        while True:
            is_last = self._acquired_all.is_set()
            self._catch_up()
            if is_last:
                self._publish(self.measurement.finish())
                return
            busy = time.perf_counter() - began
            self._wait_for_tick(began, busy)
            period, began = time.perf_counter() - began, time.perf_counter()
            self._load += (busy / max(period, 1e-9) - self._load) * min(period, 1.0)

    def _wait_for_tick(self, began_s: float, busy_s: float) -> None:
        """The urgent tick has the rate of the reports, and is locked to the arrival of each one's last sample."""
        if self.info.paced and not self._is_urgent:
            expect_report(None)
            time.sleep(max(_RELAXED_TICK_S - busy_s, 0))
            return
        last_due, self._due_index = self._due_index, self._cursor.index + 1
        if self.info.paced and self.info.has_samples:
            first = self._tick_after(self._cursor.index)
            self._due_index, self.source.device.due = first, (first, self._tick_after(first))
            expect_report(began_s + (first - min(last_due, self._cursor.index)) / self.info.sample_rate)
        longest_s = _LONGEST_PHASOR_TICK_S if self.info.is_hardware and not self.info.has_samples else _LONGEST_TICK_S
        with self._progress:
            self._progress.wait_for(lambda: self._ring.end_index >= self._due_index, longest_s)

    def _tick_after(self, index: int) -> int:
        is_hasty = self.measurement.report_rate > 1 / _SHORTEST_TICK_S
        return self.measurement.next_due(index + is_hasty * round(_SHORTEST_TICK_S * self.info.sample_rate))

    def _catch_up(self) -> None:
        measurement = self.measurement
        while self._wanted_settings:
            settings, preparation = self._wanted_settings[0]
            if preparation and not preparation.is_done:
                break
            measurement.reconfigure(settings)
            self._wanted_settings.popleft()
        end = self._ring.end_index
        while self._arrivals:
            measurement.clock.observe(self._arrivals.popleft())
        if self._cursor.index == end < self._overdue_index:
            self._feed(np.empty((0, len(self.info.channels))))
        while self._cursor.index < end:
            with self._progress:
                reading = self._cursor.read(min(_LARGEST_BLOCK, end - self._cursor.index))
                self._progress.notify_all()
            if reading.lost:
                self.say(f"The estimator fell behind, and lost {reading.lost} samples.", is_warning=True)
            for first in range(0, reading.lost, _LARGEST_BLOCK):
                self._feed(np.full((min(_LARGEST_BLOCK, reading.lost - first), reading.samples.shape[1]), np.nan))
            self._feed(reading.samples)

    def _feed(self, samples: np.ndarray) -> None:
        for update in self.source.feed(self.measurement, samples):
            self._publish(update)

    def _publish(self, update: Update) -> None:
        update = self._lead_in.carried_on(update) if self._lead_in else update
        if (overdue_index := self._overdue_index) > self._ring.end_index:
            update = dataclasses.replace(update, overdue_s=overdue_index / self.info.sample_rate)
        self._messages.extend(update.messages)
        for worker in self._workers:
            worker.handle(update)

    def _end_run(self) -> None:
        expect_report(None)
        if hasattr(self, "measurement"):
            leave(self.measurement)
            self.measurement.swings.close()
        workers, self._workers = self._workers, []
        for worker in workers:
            worker.close()
        self.finished.set()
