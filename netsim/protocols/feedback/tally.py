"""`feedback: tally`: the air counts the devices above a trial ζ, in one channel use.

Each of them sends the symbol 1 through its precoder, so the sum is their number. The search
works on the codes of gains and only ever narrows a bracket, so it ends, and on an ideal link it
is exact at any scale.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Analog,
    Beam,
    Decision,
    DevicePort,
    Downlink,
    Process,
    Threshold,
)
from netsim.protocols.feedback.bracket import Bracket, new_bracket
from netsim.protocols.feedback.roll_call import weakest
from netsim.protocols.feedback.scheme import Candidates, Responder, Scheme, Task


@dataclass(frozen=True, slots=True)
class Trial(Threshold):
    """A ζ to be counted against. It stands for later beams until the next one."""

    kind: ClassVar[str] = "trial"


@dataclass(frozen=True, slots=True)
class CountedThreshold(Threshold):
    """The final ζ, with a bit that asks those who take part for a tally."""


@dataclass(frozen=True, slots=True)
class Tally(Analog):
    kind: ClassVar[str] = "tally"


class Counter:
    """The aggregator's side of tallies. It repeats neither a beam nor a trial without need."""

    def __init__(self, air: AggregatorPort) -> None:
        self.air = air
        self._on_air: Beam | None = None
        self._standing = -1

    def show(self, beam: Beam) -> Process[None]:
        if beam is not self._on_air:
            self._on_air = beam
            yield self.air.broadcast(beam)

    def count(self, beam: Beam, code: int) -> Process[int]:
        """How many gains under `beam` reach the level of `code`."""
        level = self.air.code.level(code)
        if beam is not self._on_air and code == self._standing:
            self._on_air = beam
            yield self.air.broadcast(replace(beam, reply="tally"))
        else:
            yield from self.show(beam)
            self._standing = code
            yield self.air.broadcast(Trial(level))
        return (yield from self.read(beam, level))

    def read(self, beam: Beam, level: float) -> Process[int]:
        received = yield self.air.superpose(Tally)
        total = np.vdot(beam.beam, received).real / math.sqrt(self.air.power * level)
        return min(max(round(total), 0), self.air.devices)

    def probe(self, bracket: Bracket, code: int) -> Process[None]:
        count = yield from self.count(bracket.beam, code)
        bracket.learn(code, count, self.air.noise)

    def search(self, bracket: Bracket) -> Process[None]:
        for code in iter(bracket.next_trial, None):
            yield from self.probe(bracket, code)

    def find(self, bracket: Bracket, task: Task) -> Process[int]:
        """The code of the ζ that S pass or, if fewer can take part, that all of them pass.

        It is 0 if nobody answers.
        """
        yield from self.search(bracket)
        short = bracket.threshold_code() == 0
        if short and bracket.reached():
            bracket = bracket.aimed_at(bracket.reached())
            yield from self.search(bracket)
        code = bracket.threshold_code()
        if bracket.vouches(task, short):
            return code
        yield from self.show(bracket.beam)
        return (yield from weakest(self.air, code or bracket.floor))

    def beats(self, new: Bracket, best: Bracket) -> Process[bool]:
        """Whether the S-th gain under one beam exceeds the other's. Mostly one tally tells."""
        while new.low < best.high and best.low < new.high:
            # Try an end of one bracket that lies inside the other.
            ends = ((new, best.low), (new, best.high), (best, new.low), (best, new.high))
            inside = [
                (bracket, code) for bracket, code in ends if bracket.low < code < bracket.high
            ]
            if inside:
                yield from self.probe(*inside[0])
            elif new.exhausted:  # equal, or both short of S
                return new.low == 0 and new.counts[new.high] > best.counts[best.high]
            else:
                yield from self.probe(new, new.split())
        return new.low >= best.high

    def announce(self, beam: Beam, threshold: float) -> Process[Decision]:
        """Announce the outcome under a limit, and learn how many take part."""
        yield from self.show(beam)
        yield self.air.broadcast(CountedThreshold(threshold))
        counted = yield from self.read(beam, threshold)
        return Decision(beam.beam, threshold, counted=counted)


class Talliers(Responder):
    """A cohort's side of tallies."""

    def __init__(self, radio: DevicePort) -> None:
        super().__init__(radio)
        self._trial = math.inf
        self._knows_trial = np.zeros(radio.size, dtype=np.bool_)

    def answer(self, message: Downlink) -> None:
        if isinstance(message, Trial | CountedThreshold):
            self._trial = message.threshold
            self._knows_trial = self.radio.heard
            self._tally()
        elif isinstance(message, Beam) and message.reply == "tally":
            self._tally()

    def _tally(self) -> None:
        radio = self.radio
        passing = self._knows_trial & (radio.gain >= self._trial)
        if passing.any():
            radio.send(Tally(radio.precoder(self._trial, passing)), passing)


class Tallies(Scheme):
    @classmethod
    def unused(cls, name: str) -> dict[str, str]:
        return super().unused(name) | {"link.retries": "tallies are not acknowledged"}

    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        counter = Counter(air)
        select = self.task.select
        if select is None:
            return (yield from self._most(counter, candidates))

        beams = iter(candidates)
        best = new_bracket(air, self.task, next(beams), select, candidates.scale, candidates.guess)
        yield from counter.search(best)
        for beam in beams:
            new = new_bracket(air, self.task, beam, select, candidates.scale, candidates.guess)
            if (yield from counter.beats(new, best)):
                best = new
                yield from counter.search(best)
        code = yield from counter.find(best, self.task)
        threshold = air.code.level(code) or math.inf
        yield from counter.show(best.beam)
        yield air.broadcast(Threshold(threshold))
        return Decision(best.beam.beam, threshold)

    def _most(self, counter: Counter, candidates: Candidates) -> Process[Decision]:
        """Under a limit, keep the beam that most devices pass."""
        limit = self.task.limit
        assert limit is not None
        if candidates.count == 1:
            return (yield from counter.announce(next(iter(candidates)), limit))
        code = self.task.code.code_at_least(limit)
        most = -1
        for beam in candidates:
            passing = yield from counter.count(beam, code)
            if passing > most:
                winner = beam
                most = passing
        return (yield from counter.announce(winner, limit))

    def responder(self, radio: DevicePort) -> Responder:
        return Talliers(radio)
