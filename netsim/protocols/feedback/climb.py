"""The ladder's search: what is known of the S-th largest gain under one beam, and what to ask next.

Add the slots from the top, and find the one in which the count reaches S. That gives the state,
and the state gives the next ladder:

    state     what is known                        the next ladder        what it narrows
    SAMPLING  only a sample has answered           follows the sample     the samples left
    BELOW     fewer than S reach the lowest rung   lies lower             the room above the floor
    ABOVE     S is reached in the open top slot    reaches higher         the room above it
    WITHIN    S is reached in a closed slot        cuts it into 8 or 16   that slot
    FOUND     the slot's rung will do as ζ         none

Why it ends: sampling comes first, and never returns. A step from ABOVE or WITHIN undoes no other
step from them. Only a descent, which is a run of steps from BELOW, does so, because it counts
afresh. So descents are few. One that reaches the floor is the last: fewer than S devices exist, and
the search seeks the weakest of them. A link that loses nothing needs one descent at most.

A search that is still not FOUND after `_MOST_LADDERS` is GAVE_UP, and so is its round.
"""

import math
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from netsim.protocols import Floats
from netsim.protocols.feedback.roll_call import NEAR, sure
from netsim.protocols.feedback.rungs import SEARCH_SLOTS, Grid, Ladder, Slot, ladder_under
from netsim.protocols.feedback.sampling import Sampling

_DESCENT_SLOTS = 5
_FEW = 4  # a slot with so few devices is cut into 8 parts, and not 16
_TIGHT = 1.15  # devices precode on ζ, so one further below the S-th gain would cost MSE
_SURE = 3  # deviations by which a sample's slot must stand out of the noise
_CRISP = 0.3  # the deviation up to which rounding a slot gives its count
_CLEAR = 3.5  # deviations by which such a slot must stand out, to vouch for its rung alone
_MOST_SAMPLES = 24
_MOST_DESCENTS = 6
_MOST_LADDERS = 48


class State(Enum):
    OPENING = auto()  # the first ladder that all answer is yet to be taken
    SAMPLING = auto()
    BELOW = auto()
    ABOVE = auto()
    WITHIN = auto()
    FOUND = auto()
    GAVE_UP = auto()


class Crossing(NamedTuple):
    """The slot in which the count from the top reaches a number."""

    slot: Slot
    surplus: int  # by how many devices the count passes that number
    deviation: float  # of the count


class Bounds(NamedTuple):
    """Codes [low, high) that hold the S-th gain, by which two beams are compared.

    If fewer than S devices exist, both are negative, and rise with the number that do.
    """

    low: int
    high: int


_UNKNOWN = -(2**62)  # a lower bound under all others


class Climb:
    def __init__(
        self,
        grid: Grid,
        select: int,
        opening: Ladder,
        tight: bool = True,
        sampling: type[Sampling] = Sampling,
    ) -> None:
        """Begin a search. Unless it is `tight`, any rung that admits S devices will do."""
        self._grid = grid
        self._select = select
        self._sampling = sampling(select)
        self._slack = _TIGHT if tight else math.inf
        self._planned: Ladder | None = opening  # until a ladder that all answer has been taken
        self._slots: list[Slot] = []  # from the top, with no gap
        self._finer: list[Slot] = []  # the last that showed the weakest device in a closed slot
        self._descending = False
        self._descents_left = _MOST_DESCENTS
        self._ladders = 0

    def state(self, exact: bool = False) -> State:
        """Return the state. If `exact`, it is FOUND only at the S-th gain's own code."""
        crossing = self._crossing()
        if self._planned:
            state = State.SAMPLING if self._planned.thinning else State.OPENING
        elif self._short() and self._may_descend():
            state = State.BELOW
        elif crossing is None or self._will_do(crossing, exact):
            return State.FOUND
        else:
            state = State.ABOVE if crossing.slot.open else State.WITHIN
        return state if self._ladders < _MOST_LADDERS else State.GAVE_UP

    def next_ladder(self, state: State) -> Ladder:
        """Return the ladder to take next, in any state but FOUND and GAVE_UP."""
        if self._planned:
            return self._planned
        if state is State.BELOW:
            lowest = self._slots[-1]
            return ladder_under(lowest.depth, lowest.index, _DESCENT_SLOTS)
        slot = self.rung()
        assert slot is not None
        if state is State.ABOVE:
            return _higher(slot)
        halvings = 4 if slot.count > _FEW or self._wider_than(slot, _TIGHT**4) else 3
        return Ladder(slot.depth + halvings, slot.index << halvings, 1 << halvings, open=False)

    def learn(self, state: State, ladder: Ladder, sums: Floats, deviations: Floats) -> None:
        """Take in that step's sums, from the lowest rung up, and the deviations of their noise."""
        self._ladders += 1
        slots = _read(self._grid, ladder, sums, deviations)
        if state is State.SAMPLING:
            self._planned = self._sampling.after(self._grid, ladder, slots)
            if self._ladders == _MOST_SAMPLES:
                self._planned = replace(self._planned, thinning=0)
            return
        self._planned = None
        if state is State.WITHIN:
            self._cut(slots)
        else:
            self._slots = slots  # an open ladder counts everyone above its lowest rung afresh
        self._follow_descent(state)

    @property
    def located(self) -> bool:
        """Whether the S-th gain lies between two rungs, or is known not to exist."""
        bounds = self.bounds()
        return bounds.low != _UNKNOWN and bounds.high <= self._grid.code.top

    def bounds(self) -> Bounds:
        if self._planned:
            return Bounds(_UNKNOWN, self._grid.code.top + 1)
        if not self._short():
            slot = self.rung()
            assert slot is not None
            return Bounds(slot.low, slot.high)
        if self._may_descend():
            return Bounds(_UNKNOWN, self._slots[-1].low)
        lacking = self._select - _total(self._slots)
        return Bounds(-lacking - 1, -lacking)

    def rung(self) -> Slot | None:
        """The slot of the S-th gain or, if fewer answered, of the weakest. None if none did."""
        crossing = self._crossing()
        return crossing.slot if crossing else None

    def vouches(self, lossy: bool) -> bool:
        """Whether the rung cannot lie far under every device that it admits, nor miss them all."""
        rung = self.rung()
        if rung is None:
            return not (lossy or any(slot.noise for slot in self._slots))
        near = self._grid.code.code(NEAR * self._grid.code.level(rung.low))
        upward = [slot for slot in reversed(self._slots) if slot.low >= rung.low]
        close = [slot for slot in upward if slot.high <= max(near, rung.high)]
        nobody_far = not lossy and all(slot.count <= 0 for slot in upward[len(close) :])
        clear = rung.noise < _CRISP**2 and rung.reading > _CLEAR * math.sqrt(rung.noise)
        if clear or nobody_far:
            return True
        return _surely_over(0, close) or _surely_over(self._select, self._slots)

    def _cut(self, parts: list[Slot]) -> None:
        """Put the parts of a slot in its place."""
        above = [slot for slot in self._slots if slot.low >= parts[0].high]
        below = [slot for slot in self._slots if slot.low < parts[-1].low]
        self._slots = above + parts + below

    def _follow_descent(self, state: State) -> None:
        """Count the descents, and end them for good at the floor."""
        if state is State.BELOW and not self._descending:
            self._descents_left -= 1
        self._descending = state is State.BELOW and self._short()
        if not self._short():
            return
        weakest = self.rung()
        if weakest and not weakest.open:
            self._finer = self._slots
        if self._at_floor():
            self._descending = False
            self._descents_left = 0
            if weakest and weakest.open:
                self._return_from_floor(weakest)

    def _return_from_floor(self, top: Slot) -> None:
        """Recall an earlier ladder that showed as many devices as now share the top slot, which
        spares the climb back to them."""
        leaves_floor = self._grid.edges(_higher(top))[0] > self._grid.floor
        if leaves_floor and _total(self._finer) >= _total(self._slots):
            self._slots = self._finer

    def _short(self) -> bool:
        return _total(self._slots) < self._select

    def _at_floor(self) -> bool:
        return not self._slots or self._slots[-1].low <= self._grid.floor

    def _may_descend(self) -> bool:
        return self._descending or self._descents_left > 0

    def _crossing(self) -> Crossing | None:
        wanted = min(self._select, _total(self._slots))
        count = 0
        variance = 0.0
        for slot in self._slots:
            count += slot.count
            if slot.noise >= _CRISP**2:
                variance += slot.noise
            if count >= wanted > 0:
                return Crossing(slot, count - wanted, math.sqrt(variance))
        return None

    def _will_do(self, crossing: Crossing, exact: bool) -> bool:
        slot = crossing.slot
        if slot.high - slot.low == 1:  # no ladder can part equal gains
            return True
        matches = crossing.surplus <= crossing.deviation
        return matches and not exact and not self._wider_than(slot, self._slack)

    def _wider_than(self, slot: Slot, ratio: float) -> bool:
        level = self._grid.code.level
        return level(slot.high) > ratio * level(slot.low)


def _total(slots: list[Slot]) -> int:
    """Return the most that the count from the top reaches, as noise can make a slot negative."""
    count = most = 0
    for slot in slots:
        count += slot.count
        most = max(most, count)
    return most


def _surely_over(number: int, slots: list[Slot]) -> bool:
    """Whether the first few of these slots surely hold more than `number` devices."""
    counts = np.cumsum([slot.reading for slot in slots]) - number
    return any(map(sure, counts, np.cumsum([slot.noise for slot in slots])))


def _read(grid: Grid, ladder: Ladder, sums: Floats, deviations: Floats) -> list[Slot]:
    """A ladder's slots from the top, without those that hold no code."""
    crisp = deviations < _CRISP
    rounded = np.round(sums)
    counts = np.where(crisp, np.maximum(rounded, 0), rounded)
    if ladder.thinning:
        counts = np.where(sums > _SURE * deviations, counts, 0)
    edges = grid.edges(ladder).tolist()
    return [
        Slot(
            depth=ladder.depth,
            index=ladder.index + rung,
            low=edges[rung],
            high=edges[rung + 1],
            open=ladder.open and rung == ladder.slots - 1,
            count=int(counts[rung]),
            reading=float(sums[rung]),
            noise=float(deviations[rung] ** 2),
        )
        for rung in reversed(range(ladder.slots))
        if edges[rung] < edges[rung + 1]
    ]


def _higher(top: Slot) -> Ladder:
    """A ladder of twice the step, from that slot's rung or just under it."""
    return Ladder(top.depth - 1, top.index >> 1, SEARCH_SLOTS)
