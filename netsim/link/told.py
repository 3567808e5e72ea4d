"""What the training has told the devices and the aggregator, for the protocol to read.

Telling is free, because each side is told only what it knows of itself. A device's number reaches
the aggregator only if the protocol sends it, and pays for that.
"""

import math

import numpy as np

from netsim.arrays import Bools, Floats


class Told:
    """The latest value under each name. It is NaN until something has been told."""

    def __init__(self) -> None:
        self._devices: dict[str, Floats] = {}
        self._aggregator: dict[str, float] = {}

    def tell(self, name: str, value: Floats) -> None:
        """Keep a value: an array (K,) for the devices, or one number for the aggregator."""
        if value.ndim:
            self._devices[name] = value
        else:
            self._aggregator[name] = float(value)

    def to_members(self, name: str, members: slice, absent: Bools | None) -> Floats:
        """Return a new array of what each member was told under a name, or of NaN."""
        if name not in self._devices:
            return np.full(members.stop - members.start, np.nan)
        return self._devices[name][members].astype(np.float64)

    def to_aggregator(self, name: str) -> float:
        return self._aggregator.get(name, math.nan)
