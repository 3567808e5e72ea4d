"""`feedback: ladder`: a histogram of the gains, taken in the air.

The aggregator opens a ladder where it expects the S-th largest gain, and climbs until one rung
admits S devices. That rung is ζ. With several beams it climbs under each only until it can tell
which S-th gain is the higher. Under a limit the ladder is one rung, at the ζ that both sides know.

`marks.py` takes one ladder, `climb.py` chooses the next, and `rungs.py` names them in few bits.
"""

import math
from functools import partial

from netsim.protocols import AggregatorPort, Beam, Decision, DevicePort, Process
from netsim.protocols.feedback.climb import Climb
from netsim.protocols.feedback.guesses import Guess, Span, audible_gain, shifted
from netsim.protocols.feedback.marks import Histograms, Markers, Named
from netsim.protocols.feedback.naming import MOST_SLOTS, AnchoredNames, Names
from netsim.protocols.feedback.rungs import Grid, Ladder
from netsim.protocols.feedback.sampling import BoldSampling, Sampling
from netsim.protocols.feedback.scheme import Candidates, Responder, Scheme, Task

_STRONG = 2  # unit gains lie near a ζ as high as this, whatever the counts were
_NEAR_SLOTS = 15  # of a ladder around a guess at ζ
_FRESH = 1.15  # the factor that it spans on each side of a guess from this round
_STALE = 1.5  # and of one from the last round
_DEVIATIONS = 2.0  # that a ladder spans on each side of a learned guess
_SLOTS_A_ROOT = 2.0  # of S: the fewest slots of that ladder


class Ladders(Scheme):
    def __init__(self, task: Task, finishing: bool = False) -> None:
        super().__init__(task, finishing)
        scenario = task.scenario
        code = task.code
        devices = scenario.size[0]
        _, pilot_error = scenario.analog_noise()

        # A symbol's mean weight: phase error lowers it, and so does a noisy pilot.
        phase_error = math.radians(scenario.radio.phase_error_deg)
        self.weight = math.exp(-(phase_error**2) / 2)
        if task.unit_gains:
            self.weight /= 1 + pilot_error

        floor = min(code.code_at_least(audible_gain(scenario)), code.top)
        self._sampling = Sampling if task.prior else BoldSampling
        self._names = Names if task.prior else AnchoredNames
        thinned = self._sampling(task.select or 1).first_thinning(devices)
        if task.prior:
            self.blind = Grid.blind(code, floor, thinned)
        else:
            self.blind = Grid.across(code, floor, Span.of(scenario), thinned)
        if task.select is None:
            limit = min(code.code_at_least(task.limit or math.inf), code.top + 1)
            self.grid = Grid(code, origin=limit, step=1, floor=1, first=Ladder(0, 0, 1))
        elif task.unit_gains and not finishing:
            self.grid = Grid.likely(code, floor, devices, task.select, 1 + pilot_error)
        else:
            self.grid = self.blind
        self._standing = None if finishing else self.grid.first

    @classmethod
    def unused(cls, name: str) -> dict[str, str]:
        return super().unused(name) | {"link.retries": "a ladder is not acknowledged"}

    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        names = self._names(self.grid)
        histograms = Histograms(air, self.grid, self.weight, names, standing=self._standing)
        select = self.task.select
        if select is None:
            return (yield from self._most(histograms, candidates))

        opening = self._opening(candidates, select)
        climb_from = partial(Climb, self.grid, select, sampling=self._sampling)
        beams = iter(candidates)
        winner = next(beams)
        best = climb_from(opening)
        for beam in beams:
            yield from histograms.locate(winner, best)
            new = climb_from(_bar(best) or opening)
            if (yield from histograms.beats(beam, new, winner, best)):
                winner = beam
                best = new

        # Devices will join on their last measurement. If that may differ, count afresh.
        remeasured = histograms.on_air is not winner or air.noise or air.ageing
        if candidates.count > 1 and remeasured:
            best = climb_from(_bar(best) or opening)
        yield from histograms.settle(winner, best)
        threshold, name = histograms.outcome(best)
        if not (self.task.unit_gains and _STRONG <= threshold < math.inf):
            lossy = air.loss > 0 or self.task.cuts_off
            threshold, name = yield from histograms.vouched(best, lossy)
        yield air.broadcast(Named(threshold, name.bits, anchored=name.anchored))
        return Decision(winner.beam, threshold, failure="gave_up" if histograms.gave_up else None)

    def scout(self, air: AggregatorPort, beam: Beam, wanted: int) -> Process[float | None]:
        """Return roughly the gain that `wanted` devices reach, or None if nobody answers."""
        climb = Climb(self.blind, wanted, self.blind.first, sampling=self._sampling)
        histograms = Histograms(air, self.blind, self.weight, self._names(self.blind))
        yield from histograms.locate(beam, climb)
        rung = climb.rung()
        return air.code.level(rung.low) if rung else None

    def _opening(self, candidates: Candidates, select: int) -> Ladder:
        if not self.task.prior:
            return self._around(candidates.guess, select) if candidates.guess else self.grid.first
        if candidates.near is None:
            return self.grid.first
        factor = _STALE if candidates.stale else _FRESH
        low = self.task.code.code(candidates.near / factor)
        high = self.task.code.code(candidates.near * factor)
        return self.grid.spanning(low, high, _NEAR_SLOTS)

    def _around(self, guess: Guess, select: int) -> Ladder:
        reach = _DEVIATIONS * guess.deviation
        low = self.task.code.code(shifted(guess.threshold, -reach))
        high = self.task.code.code(shifted(guess.threshold, reach))
        slots = min(_SLOTS_A_ROOT * math.sqrt(select) + 1, MOST_SLOTS / 2 - 1)
        return self.grid.covering(low, high, slots)

    def _most(self, histograms: Histograms, candidates: Candidates) -> Process[Decision]:
        """Under a limit, keep the beam under which most devices reach the one rung."""
        most = -1
        for beam in candidates:
            passing = yield from self._count(histograms, beam)
            if passing > most:
                winner = beam
                most = passing
        if histograms.on_air is not winner:
            most = yield from self._count(histograms, winner)
        limit = self.task.limit or math.inf
        yield histograms.air.broadcast(Named(limit, length=0))
        return Decision(winner.beam, limit, counted=most)

    def _count(self, histograms: Histograms, beam: Beam) -> Process[int]:
        sums, _ = yield from histograms.take(beam, self.grid.first)
        return max(round(float(sums[0])), 0)

    def responder(self, radio: DevicePort) -> Responder:
        return Markers(radio, self.grid, self._standing)


def _bar(best: Climb) -> Ladder | None:
    """Two slots, which tell whether a beam's S-th gain is below, beside or above the best."""
    rung = best.rung()
    if rung is None or best.bounds().low <= 0:
        return None
    return Ladder(rung.depth, rung.index, slots=2)
