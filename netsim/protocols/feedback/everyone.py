"""`feedback: all`, the paper's scheme: every device reports its gain under every beam."""

import itertools
import math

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
from netsim.protocols.feedback.scheme import Answer, Candidates, Scheme
from netsim.protocols.priorities import Standing, ask


class Everyone(Scheme):
    _ranked: tuple[str, int] | None = None  # a priority, and S

    @classmethod
    def unused(cls, name: str) -> dict[str, str]:
        return {}

    def rank_by(self, priority: str, select: int) -> bool:
        self._ranked = priority, select
        return True

    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        if self.protocol.threshold is not None and candidates.count == 1:
            beam, threshold = next(candidates.beams), self.protocol.threshold
            yield air.broadcast(Beam(beam, candidates.first))
        else:
            best = (-1.0, 0.0)
            last = candidates.first + candidates.count
            for first in range(candidates.first, last, candidates.train):
                beams = list(itertools.islice(candidates.beams, candidates.train))
                train = np.array(beams) if len(beams) > 1 else beams[0]
                yield air.broadcast(Beam(train, first, "feedback"))
                reports = yield air.collect(Feedback)
                table = reports.table("gain").reshape(len(beams), -1)
                row, merit, level = self._judge(table)
                if merit > best:
                    best, beam, index, threshold = merit, beams[row], first + row, level
                    gains = table[row]
            if candidates.count > 1:
                yield air.broadcast(Beam(beam, index))
        if self._ranked and threshold < math.inf:
            chosen = yield from ask(air, np.flatnonzero(gains >= threshold), *self._ranked)
            threshold = float(gains[chosen].min())
            yield air.broadcast(Assignment(threshold, chosen))
        else:
            yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold)

    def _judge(self, gains: Floats) -> tuple[int, tuple[float, float], float]:
        """The first best row of gains (beams, K), its merit, and its ζ."""
        select, limit = self.protocol.select, self.protocol.threshold
        if limit is not None:
            passing = np.count_nonzero(gains >= limit, axis=1)
            return int(passing.argmax()), (float(passing.max()), 0.0), limit
        assert select is not None
        (ranked := gains.copy()).partition(-select)
        row = int(ranked[:, -select].argmax())
        if (threshold := float(ranked[row, -select])) > 0:
            return row, (select, threshold), threshold
        # Fewer than S usable reports under every beam: take the most, and all of them.
        usable = np.count_nonzero(gains, axis=1)
        row = int(usable.argmax())
        least = float(gains[row].min(where=gains[row] > 0, initial=math.inf))
        return row, (float(usable[row]), 0.0), least

    def answerer(self, radio: DevicePort) -> Answer:
        standing = self._ranked and Standing(radio, self._ranked[0])

        def answer(message: Downlink) -> None:
            if type(message) is Beam and message.reply == "feedback":
                radio.send(Feedback(radio.gain))
            elif standing and isinstance(message, Poll):
                standing.measure()
                standing.answer(message)
            elif standing and isinstance(message, Assignment):
                standing.join(radio.among(message.devices) & (radio.gain > 0))

        return answer
