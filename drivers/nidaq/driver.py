"""The declaration of the driver `ni`. It loads NI's library only when that is needed."""

from typing import TYPE_CHECKING

from drivers.driver import Driver, Found
from drivers.nidaq.options import NiOptions

if TYPE_CHECKING:
    from drivers.choice import Wanted
    from drivers.reconnecting import Link


class NiDriver(Driver):
    description, example, Options = "NI device", "Dev1/ai0:2", NiOptions

    @classmethod
    def find(cls) -> list[Found]:
        from drivers.nidaq.system import list_inputs

        return [Found(*each) for each in list_inputs()]

    @classmethod
    def hardware(cls, address: str) -> set[str]:
        return {channels.strip(" /").partition("/")[0].casefold() for channels in address.split(",")}

    def link(self, name: str, wanted: "Wanted") -> "Link":
        from drivers.nidaq.analog_input import NiInput

        return NiInput(self.address, self.sample_rate, self.options, wanted)
