"""One device for several measuring points. Each gets a device of its own, with just its channels."""

import collections
import dataclasses
import threading
from collections.abc import Callable, Sequence

from drivers.choice import PHASE_LETTERS, Wanted, is_none
from drivers.device import Block, Device, DeviceInfo, Role

# A point that falls further behind loses its oldest blocks, as it would with a device of its own.
_MOST_QUEUED = 16_384


def share(make_device: Callable[[Wanted], Device], wanted: Sequence[Wanted]) -> list[Device]:
    """Points may have channels in common, as two bays have their bus's voltages."""
    voltages = [*dict.fromkeys(name for each in wanted for name in _named(each.voltages))]
    currents = [*dict.fromkeys(name for each in wanted for name in _named(each.currents))]
    shared = _Shared(make_device(Wanted(voltages or ["none"], currents or ["none"], wanted[0].pps)))
    for each in wanted:
        phases = [phase for name, phase in zip(each.currents, PHASE_LETTERS, strict=False) if name.strip()]
        own_currents = dict(zip(map(currents.index, _named(each.currents)), phases, strict=False))
        shared.slices.append(_Slice(shared, [*map(voltages.index, _named(each.voltages))], own_currents))
    return list(shared.slices)


def _named(names: Sequence[str]) -> list[str]:
    return [] if is_none(names) else [name.strip() for name in names if name.strip()]


class _Shared:
    def __init__(self, device: Device) -> None:
        self.device, self.lock = device, threading.Lock()
        self.slices: list[_Slice] = []
        self.info: DeviceInfo | None = None


class _Slice:
    """Whichever finds its queue empty reads the device for all."""

    def __init__(self, shared: _Shared, voltages: list[int], currents: dict[int, str]) -> None:
        """They count among the device's voltages and among its currents."""
        self._shared, self._voltages, self._currents = shared, voltages, currents
        self.queue: collections.deque[Block | Exception | None] = collections.deque(maxlen=_MOST_QUEUED)
        self.is_open = False
        self.due: tuple[int, ...] = ()

    def open(self) -> DeviceInfo:
        shared = self._shared
        with shared.lock:
            info = shared.info = shared.info or shared.device.open()
            self.queue.clear()
            self.is_open = True
        volts, amps = info.columns(Role.VOLTAGE), info.columns(Role.CURRENT)
        phases = {volts[at]: "" for at in self._voltages} | dict.fromkeys(info.columns(Role.PPS), "")
        phases |= {amps[at]: phase for at, phase in self._currents.items()}
        self._columns = list(phases)
        channels = tuple(dataclasses.replace(info.channels[at], phase=phase) for at, phase in phases.items())
        return dataclasses.replace(info, channels=channels)

    def read(self) -> Block | None:
        shared = self._shared
        # With a time-out, because the one that holds it may be filling this queue meanwhile.
        while not self.queue:
            if shared.lock.acquire(timeout=0.002):
                try:
                    self._read_for_all()
                finally:
                    shared.lock.release()
        if isinstance(block := self.queue.popleft(), Exception):
            raise block
        return block and block._replace(samples=block.samples[:, self._columns])

    def close(self) -> None:
        shared = self._shared
        with shared.lock:
            self.is_open = False
            if shared.info and not any(each.is_open for each in shared.slices):
                shared.info = None
                shared.device.close()

    def _read_for_all(self) -> None:
        device, slices = self._shared.device, [each for each in self._shared.slices if each.is_open]
        if self.queue:
            return
        device.due = tuple(sorted({index for each in slices for index in each.due}))
        try:
            block: Block | Exception | None = device.read()
        except Exception as error:
            block = error
        for each in slices:
            each.queue.append(block)
