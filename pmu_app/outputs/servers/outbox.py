"""The events that a server has not taken yet, in a file beside the history, so that they outlast the run."""

import contextlib
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pydantic

from drivers.errors import InputError, file_errors
from drivers.stored_files import write_atomically
from pmu_app.outputs.disk.budget import Holding, size_of
from pmu_app.outputs.disk.claim import Claim
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.servers.notices import EventNotice

# Most notices have been taken before this, and are never written.
_SAVE_S = 0.5
# The file is written whole, so a long one is written less often: at most this share of the time.
_BUSY_SHARE = 0.1
_NOTICE_BYTES = 400


class _Stored(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(ser_json_inf_nan="constants", defer_build=True)

    format_version: Literal[1] = 1
    notices: list[EventNotice]


class Outbox:
    """A disk that fails is no alarm here: the history raises that, and the notices still wait in memory."""

    def __init__(self, folder: Path, server_key: str, storage: Storage) -> None:
        self.path, self._storage = folder / f"unsent-{server_key}.json", storage
        self._claim: Claim | None = None
        self._saved: Sequence[EventNotice] = ()
        self._due = -math.inf
        storage.budget.include(self.path, lambda: Holding(size_of([self.path]), ()))

    def is_due(self) -> bool:
        """True about twice a second."""
        if is_due := (now := time.monotonic()) >= self._due:
            self._due = now + _SAVE_S
        return is_due

    def take_earlier(self) -> Sequence[EventNotice]:
        """What an earlier run has left. It is given once, as soon as the folder can be had."""
        if self._claim:
            return ()
        with contextlib.suppress(InputError), contextlib.ExitStack() as unless_read:
            claim = Claim(self.path)
            unless_read.callback(claim.release)
            self._saved, self._claim = self._read(), claim
            unless_read.pop_all()
        return self._saved

    def save(self, notices: Sequence[EventNotice]) -> bool:
        """True if the file now has all of them. Under a small budget it has only the newest."""
        kept = notices[-int(min(self._storage.budget.piece_bytes / 2 / _NOTICE_BYTES, len(notices))) :]
        if self._claim and list(kept) != list(self._saved):
            began = time.monotonic()
            self._storage.budget.spend(max(len(kept) - len(self._saved), 0) * _NOTICE_BYTES)
            with contextlib.suppress(InputError), file_errors("write", self.path):
                if kept:
                    write_atomically(self.path, _Stored(notices=list(kept)).model_dump_json())
                else:
                    self.path.unlink(missing_ok=True)
                self._saved = kept
            self._due = max(self._due, began + (time.monotonic() - began) / _BUSY_SHARE)
        return list(self._saved) == list(notices)

    def close(self) -> None:
        if self._claim:
            self._claim.release()

    def _read(self) -> list[EventNotice]:
        with file_errors("read", self.path):
            if not self.path.exists():
                return []
            try:
                return _Stored.model_validate_json(self.path.read_bytes()).notices
            except ValueError:
                aside = self.path.rename(self.path.with_stem(f"{self.path.stem}-unread-{time.time_ns() // 10**6}"))
        self._storage.say(f"{self.path} is damaged or of a later release, and was moved to {aside.name}.", True)
        return []
