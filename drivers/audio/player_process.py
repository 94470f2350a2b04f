"""Plays samples on a sound card. Like the recorder, it is run as a program, and imports nothing of ours.

It answers its start and each signal with a line, which is empty or an error. A signal is its count of bytes on a line,
and then interleaved 32-bit floats. It ends, and the card falls silent, when its input closes.
"""

import os
import signal
import sys
from typing import Any

RATE = 48_000


def _tell(text: str = "") -> None:
    os.write(1, text.replace("\n", " ").encode() + b"\n")


def main(name: str, channels: int) -> None:
    import sounddevice

    interfaces = [each["name"] for each in sounddevice.query_hostapis()]
    cards = [each for each in sounddevice.query_devices() if each["max_output_channels"] >= channels]
    cards = [each for each in cards if interfaces[each["hostapi"]] == "Windows WASAPI"] or cards
    found = [each for each in cards if each["name"].casefold() == name.casefold()]
    found = found or [each for each in cards if name.casefold() in each["name"].casefold()]
    if len(found) != 1:
        known = ", ".join(each["name"] for each in found or cards) or "none"
        _tell(f"No single sound card of that name has {channels} output(s). There are: {known}.")
        return
    left = memoryview(b"")

    def give(room: Any, *_: Any) -> None:
        nonlocal left
        part, left = left[: len(room)], left[len(room) :]
        room[:] = bytes(part).ljust(len(room), b"\0")

    with sounddevice.RawOutputStream(RATE, RATE // 50, found[0]["index"], channels, "float32", 0.2, callback=give):
        _tell()
        while line := sys.stdin.buffer.readline():
            left = memoryview(sys.stdin.buffer.read(int(line)))
            _tell()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        main(sys.argv[1], int(sys.argv[2]))
    except Exception as error:
        _tell(f"The sound card cannot play: {error}.")
    os._exit(0)
