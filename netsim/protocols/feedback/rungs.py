"""A ladder's rungs, and how few bits name one.

Both sides know a grid on the codes of gains. A place is (depth, index): `index` steps from the
grid's origin, with the step halved `depth` times. Every message names its place in full, so it
means the same to a device that missed the one before.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.protocols import Floats, GainCode, Ints
from netsim.protocols.feedback.guesses import Span
from netsim.protocols.feedback.scheme import typical_gain

SEARCH_SLOTS = 15  # of a ladder that has yet to locate the S-th gain
_WIDER = 2  # halvings undone, when the S-th gain lies below a ladder
_BLIND_SLOTS = 16
_SPAN_SLOTS = 13
_BLIND_GAINS = 2.0**-52, 2.0**12  # −157 to 36 dB. A search leaves this range if it must.
_OVER_NOISE = 2.0**36  # 108 dB: the blind range, where noise gives it a floor
_SIGMAS = 2.2  # of the S-th gain, on each side, that a prior's ladder spans
_SLOTS_A_ROOT = 5  # of S, in that ladder: more slots part the S-th gain from the next more often
_USUAL_DEPTHS = {0: 1, 3: 2, 6: 3}  # the bits of the codewords 0, 10 and 110. Others follow 111.


@dataclass(frozen=True, slots=True)
class Ladder:
    """`slots` rungs from a place upward. A device answers with the chance 2^−`thinning`."""

    depth: int
    index: int
    slots: int
    open: bool = True  # whether the top slot takes every stronger device
    thinning: int = 0


@dataclass(frozen=True, slots=True)
class Slot:
    """What one rung of a ladder has counted."""

    depth: int
    index: int
    low: int  # codes from `low` up to `high`, which is not included
    high: int
    open: bool
    count: int
    reading: float  # its sum before rounding
    noise: float  # the variance of that sum


class Grid(NamedTuple):
    code: GainCode
    origin: int
    step: float
    floor: int  # no rung lies lower, since noise would read as a count
    first: Ladder  # needs no announcement

    @classmethod
    def likely(cls, code: GainCode, floor: int, devices: int, select: int, scale: float) -> "Grid":
        """Make a grid around the S-th largest of K exponential gains of the mean `scale`."""
        root = math.sqrt(select)
        # The root of a Poisson count deviates by a half.
        many = (root + _SIGMAS / 2) ** 2
        few = max(root - _SIGMAS / 2, 0.25) ** 2
        low = code.code(typical_gain(devices, many, scale))
        high = code.code(typical_gain(devices, few, scale))
        slots = min(max(round(_SLOTS_A_ROOT * root), 6), 32)
        return cls._over(code, floor, low, high, slots, thinning=0)

    @classmethod
    def blind(cls, code: GainCode, floor: int, thinning: int) -> "Grid":
        """Make a grid over a fixed range that is wide enough for gains of any scale."""
        low, high = _BLIND_GAINS
        if floor > 1:
            low = code.level(floor)
            high = low * _OVER_NOISE
        return cls._over(code, floor, code.code(low), code.code(high), _BLIND_SLOTS, thinning)

    @classmethod
    def across(cls, code: GainCode, floor: int, span: Span, thinning: int) -> "Grid":
        """Make a grid across the scenario's `span`, which assumes no absolute gain."""
        low = code.code(span.least)
        return cls._over(code, floor, low, code.code(span.most), _SPAN_SLOTS, thinning)

    @classmethod
    def _over(
        cls, code: GainCode, floor: int, low: int, high: int, slots: int, thinning: int
    ) -> "Grid":
        low = max(low, floor)
        step = max((high - low) / (slots - 1), 1)
        slots = min(slots, max(high - low, 1) + 1)
        return cls(code, low, step, floor, Ladder(0, 0, slots, thinning=thinning))

    def edges(self, ladder: Ladder) -> Ints:
        """The code of each rung, and then the ladder's ceiling."""
        places = ladder.index + np.arange(ladder.slots + 1.0)
        codes = np.ceil(self.origin + places * self.step / 2.0**ladder.depth)
        if ladder.open:
            codes[-1] = math.inf
        return np.clip(codes, self.floor, self.code.top + 1).astype(np.int64)

    def levels(self, ladder: Ladder) -> Floats:
        edges = self.edges(ladder)
        return np.where(edges > self.code.top, np.inf, self.code.levels(edges))

    def spanning(self, low: float, high: float, slots: int, thinning: int = 0) -> Ladder:
        """The finest open ladder of so many slots that reaches from one code to another."""
        step = max((high - low) / (slots - 1), 1)
        depth = math.floor(math.log2(self.step / step))
        index = math.floor((low - self.origin) / self.step * 2.0**depth)
        return Ladder(depth, index, slots, thinning=thinning)

    def covering(self, low: float, high: float, steps: float) -> Ladder:
        """An open ladder whose rungs reach from about one code to about another.

        It takes from `steps` to twice as many steps, unless codes are too coarse for that.
        """
        step = max((high - low) / steps, 2)
        depth = math.ceil(math.log2(self.step / step))
        first = round((low - self.origin) / self.step * 2.0**depth)
        last = round((high - self.origin) / self.step * 2.0**depth)
        return Ladder(depth, first, max(last - first, 1) + 1)

    def place_bits(self, depth: int, index: int) -> int:
        depth_bits = _USUAL_DEPTHS.get(depth) or 3 + signed_bits(depth)
        return depth_bits + self.index_bits(depth, index)

    def index_bits(self, depth: int, index: int) -> int:
        """Return an index's bits. A header's flag says if it lies within the first ladder."""
        places = math.ceil(self.first.slots * 2.0**depth)
        return (places - 1).bit_length() if 0 <= index < places else signed_bits(index)

    def ladder_bits(self, ladder: Ladder) -> int:
        """Return a ladder's bits. A closed one needs only the rung it cuts, and one bit more."""
        if ladder.open:
            own = number_bits(ladder.slots - 1) + number_bits(ladder.thinning)
            return self.place_bits(ladder.depth, ladder.index) + own
        halvings = ladder.slots.bit_length() - 1
        return self.place_bits(ladder.depth - halvings, ladder.index >> halvings) + 1


def ladder_under(depth: int, index: int, slots: int, thinning: int = 0) -> Ladder:
    """A wider ladder, whose top rung is at or just over that place."""
    top = -(-index >> _WIDER)  # rounded up
    return Ladder(depth - _WIDER, top - slots + 1, slots, thinning=thinning)


def number_bits(number: int) -> int:
    """Return the length of a number in Elias's gamma code, counted from 0."""
    return 2 * (number + 1).bit_length() - 1


def signed_bits(number: int) -> int:
    return number_bits(2 * abs(number) - (number > 0))
