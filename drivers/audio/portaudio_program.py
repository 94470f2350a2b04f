"""The only code that touches PortAudio. It is run as a program, and imports nothing of ours.

PortAudio may hang or crash when a card or a sound server goes, learns of new cards only when it is started anew, and
must not wait for our interpreter's lock. It prints one line of JSON. A recording's blocks then follow. To play, it
takes each signal as a block, and answers with an empty one. It ends when its input closes.
"""

import collections
import json
import math
import os
import queue
import signal
import struct
import sys
import threading
import time
from typing import Any

HEADER = struct.Struct("<QI")
"""The number of the first frame, and the count of bytes. Samples are interleaved 32-bit floats."""
PLAYING_RATE = 48_000
_BUFFER_S, _BLOCK_S, _MOST_QUEUED_S = 0.1, 0.01, 10
_WASAPI = "Windows WASAPI"
# The promptest and the usual arrivals are those of the last second. A smaller step is the timer's own.
_REMEMBERED_BLOCKS, _LEAST_LOSS_S = 100, 0.002
_NO_PORTAUDIO = "Sound cards need PortAudio. On Debian and Ubuntu: sudo apt install libportaudio2"


class LossWatch:
    """Numbers the blocks of an interface that does not report an overflow, as none of Windows' does.

    An overflow follows a pause that is long for the buffer. The blocks after such a pause are held until the backlog
    has come in. If they are then still later than before, that many samples were lost somewhere among them.
    """

    def __init__(self, rate: float, buffer_s: float) -> None:
        self._rate, self._buffer_s = rate, buffer_s
        self._count, self._heard_at, self._hold_until = 0, math.inf, -math.inf
        self._recent = collections.deque[tuple[float, float]](maxlen=_REMEMBERED_BLOCKS)
        """The lateness of each block, and the pause before it."""
        self._held: list[tuple[float, int, bytes]] = []

    def take(self, data: bytes, frames: int, now: float) -> list[tuple[int, bytes]]:
        """Returns the blocks that can go on, each with the number of its first frame."""
        first, pause, self._heard_at = self._count, now - self._heard_at, now
        self._count += frames
        lateness = now - self._count / self._rate
        is_long = pause > self._buffer_s / 2 and len(self._recent) == _REMEMBERED_BLOCKS
        if is_long and not self._held and pause > 1.5 * sorted(each for _, each in self._recent)[-3]:
            self._hold_until = now + 2 * self._buffer_s
        if now >= self._hold_until and not self._held:
            self._recent.append((lateness, pause))
            return [(first, data)]
        self._held.append((lateness, first, data))
        if now < self._hold_until:
            return []
        held, self._held = self._held, []
        lost_s = min(held)[0] - min(self._recent)[0]
        if lost_s < _LEAST_LOSS_S:
            return [block[1:] for block in held]
        lost = round(lost_s * self._rate)
        self._count += lost
        return [(first + lost, data) for _, first, data in held[held.index(min(held)) :]]


def _tell(**values: Any) -> None:
    os.write(1, json.dumps(values).encode() + b"\n")


def _cards(sounddevice: Any, side: str) -> list[dict[str, Any]]:
    """Windows lists each card once for each of its interfaces, of which only one can leave out the mixer."""
    interfaces = [each["name"] for each in sounddevice.query_hostapis()]
    cards = [each | {"interface": interfaces[each["hostapi"]]} for each in sounddevice.query_devices()]
    cards = [each for each in cards if each[f"max_{side}_channels"]]
    return [each for each in cards if each["interface"] == _WASAPI] or cards


def _record(sounddevice: Any, card: dict[str, Any], channels: int, rate: float) -> None:
    blocks: queue.Queue[bytes] = queue.Queue(round(_MOST_QUEUED_S / _BLOCK_S))
    count, watch = 0, LossWatch(rate, _BUFFER_S) if sys.platform == "win32" else None

    def take(data: Any, frames: int, _: Any, status: Any) -> None:
        nonlocal count
        # The flag gives no number, and some systems never set it. One skipped frame has the host's clock look.
        count += status.input_overflow
        for first, samples in watch.take(bytes(data), frames, time.perf_counter()) if watch else [(count, bytes(data))]:
            if not blocks.full():
                blocks.put(HEADER.pack(first, len(samples)) + samples)
        count += frames

    def start(**more: Any) -> Any:
        size = round(_BLOCK_S * rate)
        stream = sounddevice.RawInputStream(
            rate, size, card["index"], channels, "float32", _BUFFER_S, callback=take, **more
        )
        stream.start()
        return stream

    is_mixed = False
    try:
        stream = start(
            extra_settings=sounddevice.WasapiSettings(exclusive=True) if card["interface"] == _WASAPI else None
        )
    except sounddevice.PortAudioError:
        stream, is_mixed = start(), card["interface"] == _WASAPI
    _tell(name=card["name"], rate=rate, channels=channels, latency_s=stream.latency, is_mixed=is_mixed)
    while True:
        sys.stdout.buffer.write(blocks.get())
        sys.stdout.buffer.flush()


def _play(sounddevice: Any, card: dict[str, Any], channels: int) -> None:
    left, rate = memoryview(b""), PLAYING_RATE

    def give(room: Any, *_: Any) -> None:
        nonlocal left
        part, left = left[: len(room)], left[len(room) :]
        room[:] = bytes(part).ljust(len(room), b"\0")

    with sounddevice.RawOutputStream(rate, rate // 50, card["index"], channels, "float32", 0.2, callback=give):
        _tell(name=card["name"])
        while head := sys.stdin.buffer.read(HEADER.size):
            left = memoryview(sys.stdin.buffer.read(HEADER.unpack(head)[1]))
            os.write(1, HEADER.pack(0, 0))


def main(side: str, name: str = "", channels: str = "0", rate: str = "0") -> None:
    """`side` is "input" or "output"."""
    try:
        import sounddevice
    except OSError as error:
        return _tell(error=_NO_PORTAUDIO if "not found" in str(error) else f"PortAudio cannot be loaded: {error}.")
    except Exception as error:
        return _tell(error=f"PortAudio cannot start: {error}.")
    cards = _cards(sounddevice, side)
    found = [each for each in cards if each["name"].casefold() == name.casefold()]
    found = found or [each for each in cards if name.casefold() in each["name"].casefold()]
    if not name or len(found) != 1:
        return _tell(cards=found or cards, is_ambiguous=bool(found))
    (card,) = found
    if int(channels) > (most := card[f"max_{side}_channels"]):
        option = "--channels" if side == "input" else "--generator-channels"
        return _tell(error=f"{card['name']} has only {most} {side}(s). Change {option}.")
    try:
        if side == "output":
            return _play(sounddevice, card, int(channels))
        # Asked for one channel, a sound server would mix the two of a stereo card.
        count = max(int(channels), min(2, most))
        return _record(sounddevice, card, count, float(rate) or card["default_samplerate"])
    except sounddevice.PortAudioError as error:
        verb, advice = ("record", ", or --sample-rate may not suit it") if side == "input" else ("play", "")
        return _tell(error=f"{card['name']} cannot {verb}: {error.args[0]}. Another program may hold it{advice}.")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Its input closes when the program that started it ends, however that happens.
    if sys.argv[1] == "input":
        threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    main(*sys.argv[1:])
    os._exit(0)
