"""The messages that every protocol shares, and the bases for a protocol's own.

A downlink message is one broadcast. An uplink message is a burst: each field is an array with
one entry for each member of the cohort that sends it. Fields become keys of the log.
"""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netsim.arrays import Complexes, Floats, Ints


class Sizes(NamedTuple):
    """What a message's length may depend on."""

    gain_bits: int
    devices: int
    antennas: int

    @property
    def address_bits(self) -> int:
        return index_bits(self.devices)

    def count_bits(self, count: int) -> int:
        """A number of slots travels in 16 bits, or in more if it needs them."""
        return max(16, count.bit_length())

    def set_bits(self, members: int) -> int:
        """A set of devices travels as a list or as a bitmap, whichever is shorter."""
        return min(members * self.address_bits, self.devices)


@dataclass(frozen=True, slots=True)
class Rows:
    """A field of an uplink message that holds a row of numbers for each of a few devices.

    It takes no room for the other devices, and is not logged. One process must send it for all.
    """

    devices: Ints  # in rising order
    values: np.ndarray[Any, Any]

    def __getitem__(self, devices: Ints) -> np.ndarray[Any, Any]:
        return self.values[self.devices.searchsorted(devices)]


def index_bits(choices: int) -> int:
    """Return the bits that tell this many choices apart, which is ceil(log2(choices))."""
    return (choices - 1).bit_length()


@dataclass(frozen=True, slots=True)
class Downlink:
    kind: ClassVar[str]

    def payload_bits(self, sizes: Sizes) -> int:
        raise NotImplementedError(f"{type(self).__name__} must define payload_bits")

    def logged(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, slots=True)
class Uplink:
    kind: ClassVar[str]

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        raise NotImplementedError(f"{cls.__name__} must define payload_bits")


@dataclass(frozen=True, slots=True)
class Analog(Uplink):
    """One symbol from each device, all in the same channel use. |symbol|² is at most P."""

    symbol: Complexes


@dataclass(frozen=True, slots=True)
class Beam(Downlink):
    """A pilot sent through a unit beam (N,), or a train of them (T, N) from `index` on.

    It has no bits. Its index, and the reply that it asks for, follow from the pilot sequence.
    """

    kind: ClassVar[str] = "beam"
    beam: Complexes
    index: int = 0
    reply: str | None = None


@dataclass(frozen=True, slots=True)
class Spread(Beam):
    """One pilot on every subchannel at once, through a beam (N,) or through one for each (F, N)."""


@dataclass(frozen=True, slots=True)
class BandBeam(Spread):
    """A pilot that every device measures on every subchannel. Its gain is then its weakest."""


def train_of(message: Downlink) -> tuple[int, ...]:
    """Return the shape (T,) for a train of pilots, and () for any other broadcast."""
    if isinstance(message, Beam) and not isinstance(message, Spread):
        return message.beam.shape[:-1]
    return ()


@dataclass(frozen=True, slots=True)
class Closing(Spread):
    """The final beam again, after the threshold. The link sends it for every protocol."""

    kind: ClassVar[str] = "closing"


@dataclass(frozen=True, slots=True)
class Threshold(Downlink):
    """The threshold ζ. Devices whose gain reaches it take part, and infinity admits nobody.

    It may be an array with one for each subchannel.
    """

    kind: ClassVar[str] = "threshold"
    threshold: float

    def payload_bits(self, sizes: Sizes) -> int:
        return getattr(self.threshold, "size", 1) * sizes.gain_bits

    def logged(self) -> dict[str, Any]:
        thresholds = np.ravel(self.threshold).astype(np.float64)
        if len(thresholds) == 1:
            return {"threshold": float(thresholds[0])}
        return {"threshold": float(thresholds.min()), "thresholds": thresholds}


@dataclass(frozen=True, slots=True)
class Assignment(Threshold):
    """A threshold ζ that also names the devices that take part, whatever they measure."""

    devices: Ints

    def payload_bits(self, sizes: Sizes) -> int:
        return Threshold.payload_bits(self, sizes) + sizes.set_bits(len(self.devices))

    def logged(self) -> dict[str, Any]:
        return Threshold.logged(self) | {"devices": self.devices}


@dataclass(frozen=True, slots=True)
class Poll(Downlink):
    """Names the devices that are to answer."""

    kind: ClassVar[str] = "poll"
    devices: Ints

    def payload_bits(self, sizes: Sizes) -> int:
        return sizes.set_bits(len(self.devices))


@dataclass(frozen=True, slots=True)
class Ack(Downlink):
    """The link's acknowledgement of the reports that arrived. It opens a try for the rest."""

    kind: ClassVar[str] = "ack"
    missing: int
    length: int

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length

    def logged(self) -> dict[str, Any]:
        return {"missing": self.missing}


@dataclass(frozen=True, slots=True)
class Feedback(Uplink):
    kind: ClassVar[str] = "feedback"
    gain: Floats

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        return sizes.gain_bits


@dataclass(frozen=True, slots=True)
class Sounding(Uplink):
    """An uplink pilot at full power. Its report holds the aggregator's estimate, `channel`."""

    kind: ClassVar[str] = "sounding"


@dataclass(frozen=True, slots=True)
class BandSounding(Sounding):
    """A sounding on every subchannel at once. Each report's `channel` is shaped (N, F)."""
