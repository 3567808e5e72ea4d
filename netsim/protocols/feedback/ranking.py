"""Ranks a shortlist by priority in the air, with ladders on the priorities in place of the gains.

Any scheme's threshold names the shortlist. Its devices then precode for that ζ, and each adds a
small draw to its priority, so that no two are equal. Nobody's priority or address is sent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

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
from netsim.protocols.feedback.ladder import Histograms, Ladders, Named, Rungs, mark
from netsim.protocols.feedback.rungs import Grid, Ladder
from netsim.protocols.feedback.scheme import Answer
from netsim.protocols.priorities import Standing

_UNIT = 2**32  # codes in a key's unit
_JITTER = 2.0**-10  # of the draw that is added to a logarithm
_OCTAVES = 64  # added to a logarithm, to keep it positive
# A priority's key, from it and a draw; then the lowest rung and the step of its first ladder.
_KEYS: dict[str, tuple[Callable[[Floats, Floats], Floats], float, float]] = {
    "age": (lambda age, draw: age + draw, 1, 1),
    "random": (lambda _, draw: 1 + draw, 1, 1 / 16),
    "fair": (lambda ratio, draw: _logarithm(ratio, draw), _OCTAVES - 1, 1 / 4),
    "update": (lambda norm, draw: _logarithm(norm, draw), _OCTAVES - 8, 1),
}
_SLOTS = 16
_SPREAD = 1e4  # of the gains above ζ, where the weakest chosen one is sought


def _logarithm(value: Floats, draw: Floats) -> Floats:
    return np.asarray(np.log2(np.maximum(value, 2.0 ** (1 - _OCTAVES))) + _OCTAVES + _JITTER * draw)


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


class Ranking:
    def __init__(self, ladders: Ladders, priority: str, select: int) -> None:
        self._ladders, self._priority, self._select = ladders, priority, select
        self._key, lowest, step = _KEYS[priority]
        self._grid = Grid(_Keys(), int(lowest * _UNIT), step * _UNIT, 1, Ladder(0, 0, _SLOTS))

    def rank(self, air: AggregatorPort, shortlisted: Decision, kept: int) -> Process[Decision]:
        if shortlisted.threshold == math.inf:
            return shortlisted
        beam, grid, opening = Beam(shortlisted.beam), self._grid, self._grid.first
        if self._priority == "age":  # ages grow, so look as far as twice the last round's cut
            opening = grid.spanning(_UNIT, (2 * air.memory.get("cut", 0) + 2) * _UNIT, _SLOTS)
        keys = Climb(grid, self._select, opening, tight=False)
        weight = self._ladders.weight
        yield from Histograms(air, grid, weight, Ranks, beam, shortlisted.threshold).settle(
            beam, keys
        )
        key, length = keys.outcome()
        if self._priority == "age" and key < math.inf:
            air.memory["cut"] = key
        # The ζ of a long shortlist lies far below the chosen gains, and is worth raising.
        raising = 2 * kept > air.devices and key < math.inf
        yield air.broadcast(Cut(key, not raising, length))
        if not raising:
            return shortlisted if key < math.inf else replace(shortlisted, threshold=math.inf)
        grid, low = self._ladders.blind, shortlisted.threshold
        opening = grid.spanning(air.code.code(low), air.code.code(low * _SPREAD), _SLOTS)
        gains = Climb(grid, self._select, opening)
        yield from Histograms(air, grid, weight, Narrows, beam).settle(beam, gains)
        threshold, length = gains.outcome()
        yield air.broadcast(Named(threshold, length))
        return replace(shortlisted, threshold=threshold)

    def answerer(self, radio: DevicePort) -> Answer:
        standing, level = Standing(radio, self._priority), None
        running, keys = np.zeros(radio.size, dtype=np.bool_), np.zeros(radio.size)

        def answer(message: Downlink) -> None:
            nonlocal level, running, keys
            announces = message.kind == Threshold.kind
            if announces and isinstance(message, Threshold) and level is None:
                standing.measure()
                level, running = message.threshold, radio.heard & (radio.gain >= message.threshold)
                keys = self._key(standing.of(running), radio.random())
            elif isinstance(message, Ranks):
                mark(radio, message.levels, keys, running, level)
            elif isinstance(message, Cut):
                running = running & radio.heard & (keys >= message.key)
                standing.join(running & message.final)
            elif isinstance(message, Narrows):
                mark(radio, message.levels, radio.gain, running)
            elif announces:  # ζ is raised, but unseats nobody
                standing.join(running)

        return answer
