"""Lines about clients for the log. Clients try again for ever, so what repeats is counted."""

import time
from collections.abc import Callable

_MOST_KINDS = 100
QUIET_S = 600.0


class Complaints:
    def __init__(self, say: Callable[[str, bool], None]) -> None:
        self.say = say
        self._said: set[str] = set()
        self._repeats: dict[str, tuple[float, int]] = {}
        """For each kind, when it was last told, and how often it has happened since."""

    def once(self, text: str) -> None:
        if text not in self._said and len(self._said) < _MOST_KINDS:
            self._said.add(text)
            self.say(text, False)

    def counted(self, what: str, client: str) -> None:
        """`what` completes "The client was …". After the first, each kind is told only every ten minutes."""
        if what in self._repeats:
            self._repeats[what] = self._repeats[what][0], self._repeats[what][1] + 1
        else:
            self._repeats[what] = time.monotonic(), 0
            self.say(f"The C37.118 client {client} was {what}.", False)

    def tell_counts(self, is_last: bool = False) -> None:
        for what, (told_at, count) in list(self._repeats.items()):
            if is_last or time.monotonic() - told_at > QUIET_S:
                del self._repeats[what]
                if count:
                    self._repeats[what] = time.monotonic(), 0
                    self.say(f"{count} more C37.118 client(s) were {what}.", False)
