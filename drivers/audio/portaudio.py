"""Starts the program that holds PortAudio, and talks to it."""

import contextlib
import json
import queue
import subprocess
import sys
import threading
import time
from typing import IO, Any, Literal

from drivers.audio import portaudio_program
from drivers.audio.portaudio_program import HEADER
from drivers.errors import InputError, first_few

ANSWER_S = 15.0
NO_ANSWER = "The sound system does not answer. Check that it runs."


class PortAudio:
    def __init__(self, side: Literal["input", "output"], name: str = "", channels: int = 0, rate: float = 0) -> None:
        self._name, self._process = name, subprocess.Popen(
            [sys.executable, "-P", portaudio_program.__file__, side, name, str(channels), str(rate)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )  # fmt: skip
        self.items: queue.SimpleQueue[Any] = queue.SimpleQueue()
        """Its answer, then the number and the bytes of each block, and None at its end."""
        self._reader = threading.Thread(target=self._read, args=(self._process.stdout,), name="pmu audio", daemon=True)
        self._reader.start()

    def answer(self, stop: threading.Event | None = None) -> dict[str, Any]:
        """The card that it has opened, or without a name the list of all."""
        stop, deadline = stop or threading.Event(), time.monotonic() + ANSWER_S
        while self.items.empty() and time.monotonic() < deadline and not stop.wait(0.01):
            pass
        answer = None if self.items.empty() else self.items.get()
        if answer is None or "error" in answer:
            raise InputError(answer["error"] if answer else NO_ANSWER)
        if self._name and "cards" in answer:
            names = first_few([repr(each["name"]) for each in answer["cards"]], 10) or "none"
            problem = "Several sound cards have" if answer["is_ambiguous"] else "No sound card has"
            raise InputError(f"{problem} {self._name!r} in their name. There are: {names}.")
        return dict(answer)

    def send(self, data: bytes) -> None:
        """Returns at once, as a program that hangs would take nothing."""

        def write(pipe: IO[bytes]) -> None:
            with contextlib.suppress(ValueError, OSError):
                pipe.write(HEADER.pack(0, len(data)) + data)
                pipe.flush()

        threading.Thread(target=write, args=(self._process.stdin,), name="pmu audio", daemon=True).start()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        if self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.close()
        self._reader.join()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe, contextlib.suppress(ValueError, OSError):
            self.items.put(json.loads(pipe.readline()))
            while len(head := pipe.read(HEADER.size)) == HEADER.size:
                first, size = HEADER.unpack(head)
                if len(data := pipe.read(size)) == size:
                    self.items.put((first, data))
        self.items.put(None)
