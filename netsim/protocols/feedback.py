"""The job that the four feedback schemes share: choose the best of some beams, and its ζ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from netsim.arrays import Complexes
from netsim.link.messages import Beam, Downlink
from netsim.link.ports import AggregatorPort, DevicePort
from netsim.protocols.base import Decision, Process, Protocol, Workload

Answer = Callable[[Downlink], None]  # a cohort's reaction to one broadcast


@dataclass(frozen=True)
class Candidates:
    count: int
    beams: Iterator[Complexes]  # that many unit vectors
    scale: float = 1.0  # a guess at the mean gain: it speeds a search, and never decides one
    first: int = 0  # the first beam's index

    def __iter__(self) -> Iterator[Beam]:
        return (Beam(beam, index) for index, beam in enumerate(self.beams, self.first))


class Scheme(ABC):
    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol

    @abstractmethod
    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        """Find the best beam and its ζ, and announce both."""

    @abstractmethod
    def answerer(self, radio: DevicePort) -> Answer:
        """The device side, with whatever a cohort remembers within a round."""

    @abstractmethod
    def workload(self, beams: int) -> Workload: ...

    @property
    def stray_answers(self) -> int:
        """A search that must first find the scale of the gains can wake the cell a few times."""
        scenario = self.protocol.scenario
        return 0 if scenario.unit_gains else 3 * scenario.size[0]


def typical_gain(devices: int, passing: float, scale: float) -> float:
    """The gain that `passing` devices exceed, if gains are exponential with mean `scale`."""
    return scale * math.log(devices / min(passing, devices - 0.3))


def strides(first: float) -> Iterator[float]:
    """Factors for a blind search, which cover any float32 within a few steps."""
    while True:
        yield first
        first = min(first**3, 1e30)
