"""Serial boards as the documents describe them, on a pty."""

import contextlib
import os
import struct
import threading
import time
import zlib
from pathlib import Path

import numpy as np

from tests.support.common import wave


def counts(first, count, rate, middle=512):
    return np.rint(middle + wave(np.arange(first, first + count) / rate, 50.2, 0.6 * middle)).astype(int)


def binary_frame(counter, samples, rate=2000, skew_ns=0):
    head = b"\xa5\x5a" + struct.pack(
        "<BBBBIII", 1, samples.shape[1], 10, len(samples), counter % 2**32, rate * 1000, skew_ns
    )
    body = head + bytes([-sum(head) % 256]) + samples.astype("<u2").tobytes()
    return body + struct.pack("<I", zlib.crc32(body))


def binary_bytes(first, count, base=0):
    return binary_frame(first - base, counts(first, count, 2000))


def text_bytes(first, count, base=0, row="{n},{a},{b},{c}\r\n"):
    rows = enumerate(counts(first, count, 2000), first - base)
    return "".join(
        row.format(n=n % 65_536, byte=n % 256, us=500 * n + n % 3 * 4, a=a, b=b, c=c) for n, (a, b, c) in rows
    ).encode()


class Board:
    """Sends in real time behind a link named `port`, so that it can be unplugged and plugged in again."""

    def __init__(self, encode, rate=2000, rows=20):
        self.encode, self.rate, self.rows = encode, rate, rows
        self.port = str(Path("port").absolute())
        self.received, self.is_silent, self.garbage = b"", False, b""
        self.base = self.index = 0
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._master = None
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self.plug()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.unplug()

    def plug(self):
        import tty

        with self._lock:
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            Path(self.port).symlink_to(os.ttyname(self._slave))

    def unplug(self):
        with self._lock:
            if self._master is not None:
                Path(self.port).unlink()
                os.close(self._master)
                os.close(self._slave)
                self._master = None

    def reset(self):
        with self._lock:
            self.base = self.index

    def _run(self):
        began = time.monotonic()
        while not self._stop.wait(began + (self.index + self.rows) / self.rate - time.monotonic()):
            with self._lock:
                if self._master is not None and not self.is_silent:
                    with contextlib.suppress(BlockingIOError):
                        self.received += os.read(self._master, 1000)
                    data = self.encode(self.index, self.rows, self.base)
                    data, self.garbage = data[:30] + self.garbage + data[30:], b""
                    with contextlib.suppress(BlockingIOError):
                        os.write(self._master, data)
                self.index += self.rows
