"""What a kind of hardware declares: its options, how it is found, and how it is read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from drivers.stored_files import Table

if TYPE_CHECKING:
    from drivers.choice import Wanted
    from drivers.device import Channel
    from drivers.reconnecting import Link


class Found(NamedTuple):
    """A device that this computer has."""

    source: str
    description: str
    options: str = ""


class Options(Table):
    """The base of a driver's options. Each is an annotated attribute with a default, and so becomes a setting."""


class Driver:
    """The base of a driver. Its entry point's name is the prefix of its sources, as in `PREFIX:ADDRESS`.

    Write `connect`, `read` and `close`. The choice of channels, the time axis and reconnecting are supplied.
    """

    description: ClassVar[str] = "device"
    """What one of its devices is called."""
    example: ClassVar[str] = "ADDRESS"
    """An address, for the help."""
    Options: ClassVar[type[Table]] = Options
    clock: ClassVar[Literal["device", "host"]] = "device"
    """The default of the setting `clock`."""

    def __init__(self, address: str, sample_rate: float | None, options: Any) -> None:
        self.address, self.options = address, options
        self.sample_rate = sample_rate
        """The one that the user asked for, if any."""

    @classmethod
    def find(cls) -> list[Found]:
        """The devices for `pmu devices`, each with its address as its `source`. It must send nothing to any."""
        return []

    @classmethod
    def hardware(cls, address: str) -> set[str]:
        """Names for what an address occupies. Two sources that share one cannot be open at the same time."""
        return {address.casefold()}

    def connect(self) -> "tuple[float, Sequence[str | Channel]]":
        """Starts sampling, and returns the sample rate and the channels. It is called again after a failure."""
        raise NotImplementedError(f"{type(self).__name__} needs the method connect")

    def read(self) -> Any:
        """The next samples as (n, channels), within half a second. Lost ones are NaN. OSError starts a reconnection."""
        raise NotImplementedError(f"{type(self).__name__} needs the method read")

    def close(self) -> None:
        """Stops sampling. It follows each call of `connect`, also one that has failed."""

    def link(self, name: str, wanted: "Wanted") -> "Link":
        """A driver that counts its samples and chooses its channels itself gives its own, in place of those three."""
        from drivers.plain_link import PlainLink

        return PlainLink(name, self, wanted)
