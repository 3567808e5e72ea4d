"""One ladder on the air: its messages, the aggregator's side, and the devices'.

Analog slots follow the beam, one for each rung of a ladder, the highest first. A device sends the
symbol 1 once, in the slot of the highest rung that it reaches, precoded for that rung. So each
slot's sum is a count, and few enough devices share it for rounding to remove its bias.

A pilot carries no flag: every pilot asks for the standing ladder. That is the grid's first, or the
one last announced. A device that missed a broadcast stays silent until it hears a ladder again.
"""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Analog,
    Beam,
    Bools,
    DevicePort,
    Downlink,
    Floats,
    Process,
    Sizes,
    Threshold,
)
from netsim.protocols.feedback.climb import Climb, State
from netsim.protocols.feedback.naming import Name, Names
from netsim.protocols.feedback.roll_call import Call, weakest
from netsim.protocols.feedback.rungs import Grid, Ladder
from netsim.protocols.feedback.scheme import Responder

ADRIFT = 0.05  # the share of devices that may have lost their place before it is restored


@dataclass(frozen=True, slots=True)
class Rungs(Downlink):
    """Opens a ladder: at once or, by a flag in the header, after the next pilot."""

    kind: ClassVar[str] = "ladder"
    ladder: Ladder
    levels: Floats  # what the ladder means on the grid
    now: bool
    length: int
    anchored: bool = False  # whether it is named from the last open ladder

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length

    def logged(self) -> dict[str, Any]:
        ends = {"gate": self.levels[0], "ceiling": self.levels[-1]}
        return ends | {"slots": self.ladder.slots, "share": 2.0**-self.ladder.thinning}


@dataclass(frozen=True, slots=True)
class Named(Threshold):
    """A threshold ζ that is named by its place on the grid."""

    length: int
    anchored: bool = field(default=False, kw_only=True)

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length


@dataclass(frozen=True, slots=True)
class Mark(Analog):
    kind: ClassVar[str] = "rung"


@dataclass
class Histograms:
    """The aggregator's side of ladders. It repeats neither a beam nor a ladder without need."""

    air: AggregatorPort
    grid: Grid
    weight: float  # a symbol's mean
    names: Names
    kind: type[Rungs] = Rungs
    on_air: Beam | None = None
    standing: Ladder | None = None
    precoded_for: float | None = None  # the gain for which all precode, in place of their rungs
    uses: int | None = None  # of a slot, in place of the link's own
    stretch: float = 1.0  # how many times longer that is, and so averages its noise down
    gave_up: bool = False  # whether any search ran out of ladders
    _pilots: int = 0  # since the standing ladder was announced

    def take(self, beam: Beam, ladder: Ladder) -> Process[tuple[Floats, Floats]]:
        """Each slot's sum under a beam, from the lowest rung up, and its noise's deviation."""
        air = self.air
        levels = self.grid.levels(ladder)
        shown = beam is self.on_air
        adrift = self._pilots * air.missing > ADRIFT
        if shown or adrift or ladder != self.standing:
            self.standing = ladder
            self._pilots = 0
            name = self.names.announce(ladder)
            yield air.broadcast(self.kind(ladder, levels, shown, name.bits, name.anchored))
        if not shown:
            self.on_air = beam
            self._pilots += 1
            yield air.broadcast(beam)

        received = yield air.superpose(Mark, ladder.slots, uses=self.uses)
        aimed = np.full(ladder.slots, self.precoded_for) if self.precoded_for else levels[:-1]
        one_device = np.sqrt(air.power * aimed) * self.weight
        sums = (received[::-1] @ beam.beam.conj()).real / one_device
        sums = np.nan_to_num(sums)  # a slot that the deadline cut off
        deviations = math.sqrt(air.noise / self.stretch / 2) / one_device
        return sums.clip(-air.devices, air.devices), deviations

    def outcome(self, climb: Climb) -> tuple[float, Name]:
        """The level of the rung at which a climb ended, and its name."""
        rung = climb.rung()
        if rung is None:
            return math.inf, Name(0)
        return self.grid.code.level(rung.low), self.names.place(rung.depth, rung.index)

    def vouched(
        self, climb: Climb, lossy: bool, least: int = 1, call: type[Call] = Call
    ) -> Process[tuple[float, Name]]:
        """Return the climb's outcome or, if noise may have made it, that of a roll call."""
        if climb.vouches(lossy):
            return self.outcome(climb)
        rung = climb.rung()
        low = rung.low if rung else self.grid.floor
        code = yield from weakest(self.air, max(low, least), call)
        return self.air.code.level(code) or math.inf, Name(self.air.sizes.gain_bits)

    def step(self, beam: Beam, climb: Climb, exact: bool = False) -> Process[bool]:
        """Take the climb's next ladder. False if its search is over."""
        state = climb.state(exact)
        if state is State.GAVE_UP:
            self.gave_up = True
        if state in (State.FOUND, State.GAVE_UP):
            return False
        ladder = climb.next_ladder(state)
        sums, deviations = yield from self.take(beam, ladder)
        climb.learn(state, ladder, sums, deviations)
        return True

    def settle(self, beam: Beam, climb: Climb) -> Process[None]:
        """Climb until a rung will do as ζ."""
        while (yield from self.step(beam, climb)):
            pass

    def locate(self, beam: Beam, climb: Climb) -> Process[None]:
        """Climb until the S-th gain lies between two rungs, or is known not to exist."""
        while not climb.located and (yield from self.step(beam, climb)):
            pass

    def beats(self, beam: Beam, climb: Climb, best_beam: Beam, best: Climb) -> Process[bool]:
        """Whether the S-th gain under a beam exceeds the best one's. Mostly two slots tell."""
        searching = True
        while searching:
            new = climb.bounds()
            old = best.bounds()
            if new.low >= old.high:
                return True
            if old.low >= new.high:
                return False
            if new.high - new.low >= old.high - old.low:  # narrow the wider of the two
                searching = yield from self.step(beam, climb, exact=True)
            else:
                searching = yield from self.step(best_beam, best, exact=True)
        return False


class Markers(Responder):
    """A cohort's side of ladders on the gains."""

    def __init__(self, radio: DevicePort, grid: Grid, standing: Ladder | None) -> None:
        super().__init__(radio)
        self._ladder = standing
        self._levels = grid.levels(grid.first)
        self._placed = np.ones(radio.size, dtype=np.bool_)  # who knows the standing ladder
        self._anchored = self._placed  # who heard the last open one

    def answer(self, message: Downlink) -> None:
        if type(message) is Rungs:
            self._ladder = message.ladder
            self._levels = message.levels
            self._placed = self.radio.heard
            if message.ladder.open:
                self._anchored = self._placed
            elif message.anchored:
                self._placed = self._placed & self._anchored
            if message.now:
                self._mark(message.ladder)
        elif isinstance(message, Beam):
            self._placed = self._placed & self.radio.heard
            if self._ladder:
                self._mark(self._ladder)
        else:  # any other message ends the ladder
            self._ladder = None

    def reaching(self, message: Threshold) -> Bools:
        reaching = super().reaching(message)
        if isinstance(message, Named) and message.anchored:
            return reaching & self._anchored
        return reaching

    def _mark(self, ladder: Ladder) -> None:
        asked = self._placed
        if ladder.thinning:
            asked = asked & (self.radio.random() < 2.0**-ladder.thinning)
        mark(self.radio, self._levels, self.radio.gain, asked)


def mark(
    radio: DevicePort,
    levels: Floats,
    values: Floats,
    where: Bools,
    precoded_for: float | None = None,
) -> None:
    """Let the members in `where` send 1 in the slot of the highest rung that they reach."""
    speaking = where & (values >= levels[0]) & (values < levels[-1])
    if not speaking.any():
        return
    rung = np.zeros(radio.size, dtype=np.int64)
    rung[speaking] = np.searchsorted(levels, values[speaking], "right") - 1
    symbol = radio.precoder(precoded_for or levels[rung], speaking)
    top_rung = len(levels) - 2  # the last level is the ceiling
    radio.send(Mark(symbol), speaking, slot=top_rung - rung)
