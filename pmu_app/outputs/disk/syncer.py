"""Waits for the disk in a thread of its own, so that new samples reach the operating system meanwhile."""

import threading
import time
from collections.abc import Callable, Hashable

from pmu_app.outputs.disk.storage import Storage

# Beyond this, a power cut loses more than the manual says.
SLOW_S = 1.0


class Syncer:
    def __init__(self, name: str, storage: Storage, is_paced: bool) -> None:
        """A replay at full speed can wait, so there each job is done at once."""
        self._name, self._say = name, storage.say
        self._jobs: dict[Hashable, Callable[[], object]] = {}
        self._changed = threading.Condition()
        self._failure: Exception | None = None
        self._is_threaded, self._has_warned = is_paced, False
        self._thread = threading.Thread(target=self._run, name=f"pmu {name} sync", daemon=True)
        self._thread.start()

    def later(self, key: Hashable, job: Callable[[], object]) -> None:
        """Jobs are done in order. This one replaces a job with the same key that still waits."""
        with self._changed:
            if self._is_threaded:
                self._jobs[key] = job
                self._changed.notify()
                return
        job()

    def raise_failure(self) -> None:
        """Raises, once, what a job has raised since the last call."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def close(self) -> None:
        """Returns when all jobs are done. Later ones are done at once."""
        with self._changed:
            self._is_threaded = False
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while job := self._next():
            began = time.monotonic()
            try:
                job()
            except Exception as error:
                self._failure = error
            if (took_s := time.monotonic() - began) > SLOW_S and not self._has_warned:
                self._has_warned = True
                self._say(f"The disk took {took_s:.1f} s to store the {self._name}. A power cut loses that much.", True)

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or not self._is_threaded)
            return self._jobs.pop(next(iter(self._jobs))) if self._jobs else None
