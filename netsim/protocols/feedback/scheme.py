"""The job that the feedback schemes share: choose the best of some beams, and its ζ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from netsim.protocols import (
    AggregatorPort,
    Beam,
    Complexes,
    Decision,
    DevicePort,
    Downlink,
    Process,
    Protocol,
)

Answer = Callable[[Downlink], None]  # a cohort's reaction to one broadcast


@dataclass(frozen=True)
class Candidates:
    count: int
    beams: Iterator[Complexes]  # that many unit vectors
    scale: float = 1.0  # a guess at the mean gain: it speeds a search, and never decides one
    first: int = 0  # the first beam's index
    near: float | None = None  # a guess at ζ itself, which likewise never decides
    stale: bool = False  # that guess is from another round
    train: int = 1  # beams before each collection, where a scheme can do that

    def __iter__(self) -> Iterator[Beam]:
        return (Beam(beam, index) for index, beam in enumerate(self.beams, self.first))


class Scheme(ABC):
    under_limit: ClassVar["type[Scheme] | None"] = None  # stands in where no gains are ranked

    def __init__(self, protocol: Protocol, finishing: bool = False) -> None:
        """`finishing`: other pilots come first, which are not this scheme's to answer."""
        self.protocol = protocol

    @classmethod
    def unused(cls, name: str) -> dict[str, str]:
        """The keys that have no effect under `feedback: name`, each with the reason."""
        reason = f"feedback: {name} arranges its own slots"
        trains = {"protocol.train": "only feedback: all sends beams in trains"}
        return trains | dict.fromkeys(("link.access", "link.frame_slots"), reason)

    def rank_by(self, priority: str, select: int) -> bool:
        """Whether this scheme will itself cut its shortlist to S. If not, ladders do."""
        return False

    @abstractmethod
    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        """Find the best beam and its ζ, and announce both."""

    @abstractmethod
    def answerer(self, radio: DevicePort) -> Answer:
        """The device side, with whatever a cohort remembers within a round."""


def typical_gain(devices: int, passing: float, scale: float) -> float:
    """The gain that `passing` devices exceed, if gains are exponential with mean `scale`."""
    return scale * math.log(devices / min(passing, devices - 0.3))


def strides(first: float) -> Iterator[float]:
    """Factors for a blind search, which cover any float32 within a few steps."""
    while True:
        yield first
        first = min(first**3, 1e30)
