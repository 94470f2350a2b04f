"""The declaration of the driver `audio`."""

from typing import TYPE_CHECKING

from drivers.driver import Driver, Found

if TYPE_CHECKING:
    from drivers.choice import Wanted
    from drivers.reconnecting import Link


class AudioDriver(Driver):
    description, example, clock = "sound card", "USB", "host"

    @classmethod
    def find(cls) -> list[Found]:
        from drivers.audio.sound_card import list_cards

        return [Found(*each) for each in list_cards()]

    @classmethod
    def hardware(cls, address: str) -> set[str]:
        # A part of a name does not tell which card is meant.
        return {"any"}

    def link(self, name: str, wanted: "Wanted") -> "Link":
        from drivers.audio.sound_card import SoundCard

        return SoundCard(self.address, self.sample_rate, wanted)
