"""What ladders have shown about the S-th largest gain under one beam, and which to open next.

Plainly: add the slots from the top, and find the one in which the count reaches S. If it is S
there, that rung is ζ. If it leaps past S, cut that slot into a finer ladder. If the S-th gain
lies above or below the ladder, open a wider one there.

Where the scale is unknown, a thinned ladder hears only a sample. Each one moves the next up to
the sample's strongest few and thins it less, until all of those left can answer.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from netsim.protocols import Floats
from netsim.protocols.feedback.rungs import Grid, Ladder

SAMPLE = 64  # devices that should answer a thinned ladder
_SLOTS = 15  # of a ladder that searches
_FEW, _PARTS = 4, (8, 16)  # a slot with so few devices is cut into fewer parts
_WIDER = 2  # halvings undone, when the S-th gain lies outside a ladder
_TIGHT = 1.15  # devices precode on ζ, so one further below the S-th gain would cost MSE
_SURE = 3  # deviations by which a sample's slot must stand out of the noise
_CRISP = 0.3  # the deviation up to which rounding a slot gives its count
_MOST_LADDERS = 48  # more than an ideal link ever needs. Noise may never settle.


@dataclass(frozen=True, slots=True)
class Slot:
    depth: int
    index: int
    low: int  # codes from `low` up to `high`, which is not included
    high: int
    open: bool
    count: int
    variance: float  # of the count, after rounding


def thinning(devices: float, select: int) -> int:
    """The halvings that leave about a sample, or a few times S."""
    return max(round(math.log2(max(devices, 1) / max(SAMPLE, 3 * select))), 0)


class Climb:
    def __init__(self, grid: Grid, select: int, opening: Ladder, tight: bool = True) -> None:
        """Unless `tight`, any rung that admits S devices will do."""
        self.grid, self.select, self._slack = grid, select, _TIGHT if tight else math.inf
        self._slots: list[
            Slot
        ] = []  # from the top, with no gap: all who reach the last are counted
        self._planned: Ladder | None = opening
        self._ladders = 0

    def learn(self, ladder: Ladder, sums: Floats, deviations: Floats) -> None:
        """Take in each slot's sum, from the lowest rung up, and the deviation of its noise."""
        self._ladders += 1
        edges = self.grid.edges(ladder).tolist()
        rounded = np.round(sums)
        counts = np.where(deviations < _CRISP, np.maximum(rounded, 0), rounded)
        if ladder.thinning:
            counts = np.where(sums > _SURE * deviations, counts, 0)
        variances = np.where(deviations < _CRISP, 0, deviations**2).tolist()
        top = ladder.slots - 1 if ladder.open else -1
        slots = [
            Slot(ladder.depth, ladder.index + i, low, high, i == top, int(counts[i]), variances[i])
            for i, (low, high) in enumerate(pairwise(edges))
            if low < high
        ][::-1]
        if ladder.thinning:
            self._planned = self._after_sample(ladder, slots)
            return
        self._planned = None
        kept = [] if ladder.open else [s for s in self._slots if not edges[0] <= s.low < edges[-1]]
        self._slots = sorted(kept + slots, key=lambda slot: -slot.low)

    def bounds(self) -> tuple[int, int]:
        """Codes [low, high) that hold the S-th gain. They are negative, and rank the number of
        devices, if there are fewer than S."""
        if self._planned:
            return -(2**62), self.grid.code.top + 1
        if self._total() >= self.select:
            slot = self._reaching(self.select)[0]
            return slot.low, slot.high
        if self._bottomed():
            return self._total() - self.select - 1, self._total() - self.select
        return -(2**62), self._slots[-1].low

    def rung(self) -> Slot | None:
        """The slot of the S-th gain or, if fewer answered, of the weakest. None if none did."""
        wanted = min(self.select, self._total())
        return self._reaching(wanted)[0] if wanted > 0 else None

    def outcome(self) -> tuple[float, int]:
        """The level of that rung, and the bits that name it."""
        if (rung := self.rung()) is None:
            return math.inf, 0
        return self.grid.code.level(rung.low), self.grid.place_bits(rung.depth, rung.index)

    def next_ladder(self, exact: bool = False) -> Ladder | None:
        """None once the rung admits S devices or, if `exact`, once it is the S-th gain's code."""
        if self._ladders >= _MOST_LADDERS:
            return None
        if self._planned:
            return self._planned
        if self._total() < self.select and not self._bottomed():
            last = self._slots[-1]
            return self._below(last.depth, last.index)
        if (wanted := min(self.select, self._total())) <= 0:
            return None
        slot, count, variance = self._reaching(wanted)
        level = self.grid.code.level
        settled = count - wanted <= math.sqrt(variance) and level(slot.high) <= self._slack * level(
            slot.low
        )
        if slot.high - slot.low == 1 or (settled and not exact):
            return None
        if slot.open:
            return Ladder(slot.depth - 1, slot.index >> 1, _SLOTS)
        parts = _PARTS[slot.count > _FEW or level(slot.high) > _TIGHT**4 * level(slot.low)]
        return Ladder(slot.depth + parts.bit_length() - 1, slot.index * parts, parts, open=False)

    def _total(self) -> int:
        """Noise can make a slot negative, so this is the most that the count ever reaches."""
        return int(np.cumsum([0] + [slot.count for slot in self._slots]).max())

    def _bottomed(self) -> bool:
        return not self._slots or self._slots[-1].low <= self.grid.floor

    def _reaching(self, wanted: int) -> tuple[Slot, int, float]:
        """The first slot at which the count from the top reaches `wanted`, that count, and its
        variance."""
        count, variance = 0, 0.0
        for slot in self._slots:
            count, variance = count + slot.count, variance + slot.variance
            if count >= wanted:
                break
        return slot, count, variance

    @staticmethod
    def _below(depth: int, index: int, thinned: int = 0) -> Ladder:
        """A wider ladder, whose top rung is at or just over that place."""
        slots = _SLOTS if thinned else _SLOTS // 3
        return Ladder(depth - _WIDER, -(-index >> _WIDER) - slots + 1, slots, thinning=thinned)

    def _after_sample(self, ladder: Ladder, slots: list[Slot]) -> Ladder:
        """The next ladder starts at the highest rung that S devices all but surely reach."""
        share = self.select / 2**ladder.thinning
        counts = np.cumsum([slot.count for slot in slots])
        enough = np.flatnonzero(counts >= share + 2.5 * math.sqrt(share) + 2.5)
        if not len(enough):
            if slots and slots[-1].low > self.grid.floor:
                return self._below(ladder.depth, ladder.index, ladder.thinning)
            return replace(ladder, thinning=max(ladder.thinning - 2, 0))
        start, strongest = slots[enough[0]], slots[int(np.argmax(counts > 0))]
        thinned = min(
            thinning(counts[enough[0]] * 2**ladder.thinning, self.select), ladder.thinning
        )
        step = self.grid.step / 2.0**ladder.depth
        if step <= 1 and thinned == ladder.thinning:  # a crowd of equal gains
            thinned = 0
        # The whole cell has stronger devices than its sample, so leave as much room again.
        span = (strongest.index + 1 - start.index) * step * (_SLOTS if start.open else 1.5)
        return self.grid.spanning(start.low, start.low + span, _SLOTS, thinned)
