"""`feedback: all`, the paper's scheme: every device reports its gain under every beam.

The aggregator sends a beam, collects the K gains, and keeps the beam whose S-th largest gain is
the highest. That gain is ζ. Under a limit ζ is fixed, and it keeps the beam that most devices pass.
It then sends the best beam again, and ζ. Under a priority it polls the shortlist, and names the S.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Assignment,
    Beam,
    Decision,
    DevicePort,
    Downlink,
    Feedback,
    Floats,
    Poll,
    Process,
    Threshold,
)
from netsim.protocols.feedback.scheme import Candidates, Responder, Scheme
from netsim.protocols.priorities import Standing, ask


class Verdict(NamedTuple):
    """Which beam of a train is the best, how good it is, and its ζ."""

    row: int
    merit: tuple[float, float]  # the devices that it admits, and then its ζ if that is ranked
    threshold: float


class Everyone(Scheme):
    _priority: str | None = None
    _ranked_select = 0  # S, under a priority

    @classmethod
    def unused(cls, name: str) -> dict[str, str]:
        return {}

    def rank_by(self, priority: str, select: int) -> bool:
        self._priority = priority
        self._ranked_select = select
        return True

    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        limit = self.task.limit
        if limit is not None and candidates.count == 1:  # there is nothing to learn
            beam = next(candidates.beams)
            yield air.broadcast(candidates.pilot(beam, candidates.first))
            yield air.broadcast(Threshold(limit))
            return Decision(beam, limit)

        winner, gains, threshold = yield from self._best(air, candidates)
        if candidates.count > 1:
            yield air.broadcast(winner)
        chosen = np.flatnonzero(gains >= threshold)
        if self._priority and threshold < math.inf:
            chosen = yield from ask(air, chosen, self._priority, self._ranked_select)
            threshold = float(gains[chosen].min())
            yield air.broadcast(Assignment(threshold, chosen))
        else:
            yield air.broadcast(Threshold(threshold))
        return Decision(winner.beam, threshold, devices=chosen, gains=gains[chosen])

    def _best(
        self, air: AggregatorPort, candidates: Candidates
    ) -> Process[tuple[Beam, Floats, float]]:
        """The first best beam, the gains that were reported under it, and its ζ."""
        merit = (-1.0, 0.0)
        end = candidates.first + candidates.count
        for first in range(candidates.first, end, candidates.train):
            beams = list(itertools.islice(candidates.beams, candidates.train))
            train = np.array(beams) if len(beams) > 1 else beams[0]
            yield air.broadcast(candidates.pilot(train, first, "feedback"))
            reports = yield air.collect(Feedback)
            gains = reports.table("gain").reshape(len(beams), -1)
            verdict = self._judge(gains)
            if verdict.merit > merit:
                merit = verdict.merit
                winner = candidates.pilot(beams[verdict.row], first + verdict.row)
                best = winner, gains[verdict.row], verdict.threshold
        return best

    def _judge(self, gains: Floats) -> Verdict:
        """Find a train's best beam. `gains` is (beams, K), with 0 where no report arrived."""
        limit = self.task.limit
        if limit is not None:
            passing = np.count_nonzero(gains >= limit, axis=1)
            return Verdict(int(passing.argmax()), (float(passing.max()), 0.0), limit)

        select = self.task.select
        assert select is not None
        ranked = gains.copy()
        ranked.partition(-select)
        row = int(ranked[:, -select].argmax())
        threshold = float(ranked[row, -select])
        if threshold > 0:
            return Verdict(row, (select, threshold), threshold)

        # Fewer than S usable reports under every beam: take the most, and all of them.
        usable = np.count_nonzero(gains, axis=1)
        row = int(usable.argmax())
        least = float(gains[row].min(where=gains[row] > 0, initial=math.inf))
        return Verdict(row, (float(usable[row]), 0.0), least)

    def responder(self, radio: DevicePort) -> Responder:
        return Reporters(radio, self._priority)


class Reporters(Responder):
    def __init__(self, radio: DevicePort, priority: str | None) -> None:
        super().__init__(radio)
        self._standing = Standing(radio, priority) if priority else None

    def answer(self, message: Downlink) -> None:
        radio = self.radio
        if isinstance(message, Beam) and message.reply == "feedback":
            radio.send(Feedback(radio.gain))
        elif self._standing and isinstance(message, Poll):
            self._standing.measure()
            self._standing.answer(message)
        elif self._standing and isinstance(message, Assignment):
            self._standing.join(radio.among(message.devices) & (radio.gain > 0))
