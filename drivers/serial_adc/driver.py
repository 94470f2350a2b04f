"""The declaration of the driver `serial`."""

import os
from typing import TYPE_CHECKING

from drivers.driver import Driver, Found
from drivers.serial_adc.options import SerialOptions

if TYPE_CHECKING:
    from drivers.choice import Wanted
    from drivers.reconnecting import Link

_DAQOPEN_USB = (0x2341, 0x003E)


class SerialDriver(Driver):
    description, example, Options = "serial port", "COM3", SerialOptions

    @classmethod
    def find(cls) -> list[Found]:
        from serial.tools import list_ports

        return [
            Found(
                port.device,
                port.description if port.description != "n/a" else "serial port",
                "--protocol daqopen" if (port.vid, port.pid) == _DAQOPEN_USB else "",
            )
            for port in sorted(list_ports.comports())
        ]

    @classmethod
    def hardware(cls, address: str) -> set[str]:
        return {(os.path.realpath(address) if os.path.exists(address) else address).casefold()}  # noqa: PTH110

    def link(self, name: str, wanted: "Wanted") -> "Link":
        from drivers.serial_adc.board import SerialBoard

        return SerialBoard(self.address, self.sample_rate, self.options, wanted)
