"""The job that the feedback schemes share: choose the best of some beams, and its ζ.

A scheme is built once for a run, from a `Task`. In each round the aggregator calls its `choose`
with the round's `Candidates`, and each cohort passes every broadcast to a `Responder` of its own.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from netsim.protocols import (
    AggregatorPort,
    Beam,
    Bools,
    Complexes,
    Decision,
    DevicePort,
    Downlink,
    GainCode,
    Process,
    Scenario,
    Threshold,
)
from netsim.protocols.feedback.guesses import Guess

_DRIFT = 0.02  # stands for the variance of a symbol whose phase moves, which nobody measures


@dataclass(frozen=True)
class Task:
    """What both sides know before the run."""

    scenario: Scenario
    code: GainCode
    select: int | None  # how many to choose by their gains: S, or a priority's shortlist
    limit: float | None  # the fixed ζ, under an MSE limit
    prior: bool  # whether a search may begin as if gains were Rayleigh, with a mean of 1
    weakest: bool = False  # whether a device's gain is the weakest of several

    @property
    def unit_gains(self) -> bool:
        """Whether a search may take every gain to be exponential with mean 1."""
        return self.prior and self.scenario.unit_gains and not self.weakest

    @property
    def cuts_off(self) -> bool:
        """Whether a deadline may cut off the answers of slow devices, which still take part."""
        return bool(self.scenario.link.slow and self.scenario.link.deadline)

    @property
    def may_be_late(self) -> bool:
        """Whether any share of the devices may be too slow to answer."""
        learning = self.scenario.learning
        return self.cuts_off or bool(learning and learning.trains_first and learning.wait)

    def symbol_error(self, air: AggregatorPort) -> float:
        """Roughly the variance that one device adds to a tally, by loss and by its phase."""
        phase_error = math.radians(self.scenario.radio.phase_error_deg)
        error = 1 - (1 - air.loss) * math.exp(-(phase_error**4) / 2)
        if air.ageing or self.scenario.radio.frequency_error:
            return max(error, _DRIFT)
        return error


@dataclass(frozen=True)
class Candidates:
    count: int
    beams: Iterator[Complexes]  # that many unit vectors
    scale: float = 1.0  # a guess at the mean gain: it speeds a search, and never decides one
    first: int = 0  # the first beam's index
    near: float | None = None  # a guess at ζ itself, which likewise never decides
    stale: bool = False  # that guess is from another round
    train: int = 1  # beams before each collection, where a scheme can do that
    guess: Guess | None = None  # under `prior: none`, in place of `scale` and `near`
    pilot: type[Beam] = Beam  # the message that carries each

    def __iter__(self) -> Iterator[Beam]:
        return (self.pilot(beam, index) for index, beam in enumerate(self.beams, self.first))


class Responder(ABC):
    """A cohort's side of an exchange, with whatever it remembers within a round."""

    def __init__(self, radio: DevicePort) -> None:
        self.radio = radio

    @abstractmethod
    def answer(self, message: Downlink) -> None:
        """React to one broadcast."""

    def reaching(self, message: Threshold) -> Bools:
        """The members that can read the ζ which this exchange announces, and reach it."""
        return self.radio.gain >= message.threshold


class Scheme(ABC):
    under_limit: ClassVar["type[Scheme] | None"] = None  # stands in where no gains are ranked

    def __init__(self, task: Task, finishing: bool = False) -> None:
        """`finishing` says that other pilots come first, which this scheme must not answer."""
        self.task = task

    @classmethod
    def unused(cls, name: str) -> dict[str, str]:
        """The keys that have no effect under `feedback: name`, each with the reason."""
        reason = f"feedback: {name} arranges its own slots"
        return {
            "protocol.train": "only feedback: all sends beams in trains",
            "link.access": reason,
            "link.frame_slots": reason,
        }

    def rank_by(self, priority: str, select: int) -> bool:
        """Whether this scheme will itself cut its shortlist to S. If not, ladders do."""
        return False

    @abstractmethod
    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        """Find the best beam and its ζ, and announce both."""

    @abstractmethod
    def responder(self, radio: DevicePort) -> Responder:
        """Return a cohort's side of the scheme for one round."""


def typical_gain(devices: int, passing: float, scale: float) -> float:
    """The gain that `passing` devices exceed, if gains are exponential with mean `scale`."""
    return scale * math.log(devices / min(passing, devices - 0.3))


def strides(first: float) -> Iterator[float]:
    """Factors for a blind search, which cover any float32 within a few steps."""
    factor = first
    while True:
        yield factor
        factor = min(factor**3, 1e30)
