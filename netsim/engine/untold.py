"""Stand-ins for what a training tells the protocol, in simulations that have no training."""

import numpy as np

from netsim.arrays import Bools, Floats
from netsim.errors import InputError
from netsim.learning import UntrainedError
from netsim.learning.telling import EXAMPLES, LOSS
from netsim.link.told import Told

_GOLDEN = (5**0.5 - 1) / 2  # Its multiples have fractions that all differ, and look shuffled.


class MadeUp(Told):
    """Tells a trial numbers from 1 to 2 under any name, and notes that it was `read`."""

    read = False

    def to_members(self, name: str, members: slice, absent: Bools | None) -> Floats:
        self.read = True
        return 1 + np.arange(members.start, members.stop) * _GOLDEN % 1

    def to_aggregator(self, name: str) -> float:
        self.read = True
        return 1.0


class Untrained(Told):
    """Stops a replay without training as soon as its protocol reads what training tells."""

    def to_members(self, name: str, members: slice, absent: Bools | None) -> Floats:
        if name in (EXAMPLES, LOSS):
            raise UntrainedError(f"its protocol reads each device's {name}")
        return super().to_members(name, members, absent)


class NotKept(Told):
    """Refuses to replay a user's loop whose protocol reads what the loop told it."""

    def __init__(self, folder: object) -> None:
        super().__init__()
        self._folder = folder

    def to_members(self, name: str, members: slice, absent: Bools | None) -> Floats:
        raise self._refusal(f"radio.told({name!r})")

    def to_aggregator(self, name: str) -> float:
        raise self._refusal(f"air.told({name!r})")

    def _refusal(self, call: str) -> InputError:
        return InputError(
            f"{self._folder}: cannot be replayed, because its protocol reads {call}, and a folder "
            "does not keep what a loop tells. To have every message in the log, run the loop with "
            "log.level: messages."
        )
