"""Ranks a shortlist by priority in the air, with ladders on the priorities in place of the gains.

Any scheme's threshold names the shortlist. Its devices then precode for that ζ, and each adds a
small draw to its priority, so that no two are equal. Nobody's priority or address is sent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Beam,
    Decision,
    DevicePort,
    Downlink,
    Floats,
    GainCode,
    Ints,
    Process,
    Sizes,
    Threshold,
)
from netsim.protocols.feedback.climb import Climb
from netsim.protocols.feedback.ladder import Ladders
from netsim.protocols.feedback.marks import Histograms, Named, Rungs, mark
from netsim.protocols.feedback.naming import Names
from netsim.protocols.feedback.roll_call import Call, report
from netsim.protocols.feedback.rungs import Grid, Ladder
from netsim.protocols.feedback.scheme import Responder
from netsim.protocols.priorities import Standing

_UNIT = 2**32  # codes in a key's unit
_JITTER = 2.0**-10  # of the draw that is added to a logarithm
_OCTAVES = 64  # added to a logarithm, to keep it positive
_SLOTS = 16
_CLEAR = 0.15  # the deviation of a count that rounding all but surely removes
_BLURRED = 0.5  # and the one at which every third slot is misread
_LONGEST = 256  # times the usual length of a slot
_SPREAD = 1e4  # of the gains above ζ, where the weakest chosen one is sought


class _Scale(NamedTuple):
    key: Callable[[Floats, Floats], Floats]  # from a priority and a uniform draw
    lowest: float  # the first ladder's lowest rung
    step: float  # and the distance between its rungs


def _logarithm(priority: Floats, draw: Floats) -> Floats:
    octaves = np.log2(np.maximum(priority, 2.0 ** (1 - _OCTAVES)))
    return np.asarray(octaves + _OCTAVES + _JITTER * draw)


_KEYS = {
    "age": _Scale(lambda age, draw: age + draw, lowest=1, step=1),
    "random": _Scale(lambda _, draw: 1 + draw, lowest=1, step=1 / 16),
    "fair": _Scale(_logarithm, lowest=_OCTAVES - 1, step=1 / 4),
    "update": _Scale(_logarithm, lowest=_OCTAVES - 8, step=1),
}


class _Keys(GainCode):
    bits = 62
    top = 2**bits - 1

    def codes(self, gains: Floats) -> Ints:
        return (gains * _UNIT).astype(np.int64)

    def levels(self, codes: Ints) -> Floats:
        return codes / _UNIT


@dataclass(frozen=True, slots=True)
class Ranks(Rungs):
    """A ladder on the keys of the shortlist."""

    kind: ClassVar[str] = "ranks"


@dataclass(frozen=True, slots=True)
class Narrows(Rungs):
    """A ladder on the gains of the chosen."""


@dataclass(frozen=True, slots=True)
class Recall(Call):
    """A roll call of the chosen."""


@dataclass(frozen=True, slots=True)
class Cut(Downlink):
    """The least key that takes part. A flag in the header says whether ζ will yet be raised."""

    kind: ClassVar[str] = "cut"
    key: float
    final: bool
    length: int

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length

    def logged(self) -> dict[str, Any]:
        return {"key": self.key}


@dataclass(frozen=True, slots=True)
class Raised(Named):
    """The raised ζ. Noise carries it only a little past a chosen gain, but a lost symbol or
    report any distance. Then a flag in the header says that a device under it stays out."""

    binding: bool


class Ranking:
    def __init__(self, ladders: Ladders, priority: str, select: int) -> None:
        self._ladders = ladders
        self._priority = priority
        self._select = select
        scale = _KEYS[priority]
        origin = int(scale.lowest * _UNIT)
        self._grid = Grid(_Keys(), origin, scale.step * _UNIT, floor=1, first=Ladder(0, 0, _SLOTS))

    def rank(self, air: AggregatorPort, shortlisted: Decision, kept: int) -> Process[Decision]:
        """Cut a shortlist of `kept` devices to the S with the highest keys."""
        if shortlisted.threshold == math.inf:
            return shortlisted
        beam = Beam(shortlisted.beam)
        threshold = shortlisted.threshold
        link = self._ladders.task.scenario.link
        online = air.devices * (1 - link.offline)
        ranks = Histograms(air, self._grid, self._ladders.weight, Names(self._grid), Ranks, beam)
        ranks.precoded_for = threshold
        usual = link.sum_uses or link.pilot_uses
        ranks.uses = _slot_uses(air, usual, threshold, _CLEAR if kept >= online else _BLURRED)
        ranks.stretch = (ranks.uses or usual) / usual
        keys = Climb(self._grid, self._select, self._opening(air), tight=False)
        yield from ranks.settle(beam, keys)
        key, name = ranks.outcome(keys)
        if self._priority == "age" and key < math.inf:
            air.memory["cut"] = key

        # The ζ of a long shortlist lies far below the chosen gains, and is worth raising.
        raising = 2 * kept > air.devices and key < math.inf
        yield air.broadcast(Cut(key, not raising, name.bits))
        decision = replace(shortlisted, failure="gave_up") if ranks.gave_up else shortlisted
        if raising:
            return (yield from self._raise(air, beam, decision))
        return decision if key < math.inf else replace(decision, threshold=math.inf)

    def _opening(self, air: AggregatorPort) -> Ladder:
        if self._priority != "age":
            return self._grid.first
        oldest = 2 * air.memory.get("cut", 0) + 2  # ages grow, so look well past the last cut
        return self._grid.spanning(_UNIT, oldest * _UNIT, _SLOTS)

    def _raise(self, air: AggregatorPort, beam: Beam, decision: Decision) -> Process[Decision]:
        """Raise ζ to the weakest chosen gain."""
        grid = self._ladders.blind
        low = air.code.code(decision.threshold)
        high = air.code.code(decision.threshold * _SPREAD)
        narrows = Histograms(air, grid, self._ladders.weight, Names(grid), Narrows, beam)
        gains = Climb(grid, self._select, grid.spanning(low, high, _SLOTS))
        yield from narrows.settle(beam, gains)
        lossy = air.loss > 0 or self._ladders.task.cuts_off
        threshold, name = yield from narrows.vouched(gains, lossy, low, Recall)
        if threshold == math.inf:  # none of the chosen was heard: a bare header says that ζ stays
            threshold = decision.threshold
        yield air.broadcast(Raised(threshold, name.bits, binding=lossy or not gains.vouches(lossy)))
        failure = "gave_up" if narrows.gave_up else decision.failure
        return replace(decision, threshold=threshold, failure=failure)

    def responder(self, radio: DevicePort, scheme: Responder) -> Responder:
        return Ranked(radio, scheme, self._priority)


def _slot_uses(air: AggregatorPort, usual: int, threshold: float, deviation: float) -> int | None:
    """Return a longer slot if the shortlist's ζ is so low that a count would deviate too much.

    A shortlist of everyone has the weakest gain of all as its ζ, so that is common there.
    """
    one_device = 2 * air.power * threshold
    if air.noise <= one_device * deviation**2:
        return None
    return math.ceil(usual * min(air.noise / one_device / _CLEAR**2, _LONGEST))


class Ranked(Responder):
    """A cohort's side of the ranking."""

    def __init__(self, radio: DevicePort, scheme: Responder, priority: str) -> None:
        super().__init__(radio)
        self._scheme = scheme
        self._standing = Standing(radio, priority)
        self._key = _KEYS[priority].key
        self._threshold: float | None = None  # the shortlist's, once it is announced
        self._running = np.zeros(radio.size, dtype=np.bool_)  # who may yet take part
        self._keys = np.zeros(radio.size)

    def answer(self, message: Downlink) -> None:
        radio = self.radio
        if isinstance(message, Ranks):
            mark(radio, message.levels, self._keys, self._running, self._threshold)
        elif isinstance(message, Cut):
            self._running &= radio.heard & (self._keys >= message.key)
            self._standing.join(self._running & message.final)
        elif isinstance(message, Narrows):
            mark(radio, message.levels, radio.gain, self._running)
        elif isinstance(message, Recall):
            report(radio, message, self._running)
        elif isinstance(message, Raised):
            if message.binding:
                self._running &= radio.gain >= message.threshold
            self._standing.join(self._running)
        elif isinstance(message, Threshold) and message.kind == Threshold.kind:
            self._enter(message)

    def _enter(self, message: Threshold) -> None:
        """Let the members that reach the first threshold, the shortlist, work out their keys."""
        radio = self.radio
        self._standing.measure()
        self._threshold = message.threshold
        self._running = radio.heard & self._scheme.reaching(message)
        self._keys = self._key(self._standing.of(self._running), radio.random())
