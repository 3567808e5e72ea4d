"""From some beams to the devices that take part: a feedback scheme, and then any priority."""

import math
from dataclasses import replace

from netsim.protocols import (
    AggregatorPort,
    Decision,
    DevicePort,
    Downlink,
    Process,
    Protocol,
    Threshold,
)
from netsim.protocols.feedback import scheme_class
from netsim.protocols.feedback.ladder import Ladders
from netsim.protocols.feedback.ranking import Ranking
from netsim.protocols.feedback.scheme import Answer, Candidates
from netsim.protocols.priorities import Scheduling


class Selection:
    """Under a priority, `protocol.select` becomes the length of the shortlist."""

    def __init__(
        self, protocol: Protocol, settings: Scheduling, feedback: str, finishing: bool, warm: bool
    ) -> None:
        scenario, select = protocol.scenario, protocol.select
        self._kept = protocol.select = settings.kept(scenario)
        # On unit gains a ladder's prior is a better guess than one round's ζ.
        self._warm = warm and select is not None and not scenario.unit_gains
        protocol.remembers = settings.remembers(scenario) or self._warm
        self.scheme = scheme_class(feedback, select)(protocol, finishing or self._warm)
        self._ranking, self._joins = None, True
        if select and settings.ranks(scenario):
            self._joins = False
            if not self.scheme.rank_by(settings.priority, select):
                self._ranking = Ranking(Ladders(protocol), settings.priority, select)

    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        if self._warm and "threshold" in air.memory:
            candidates = replace(candidates, near=air.memory["threshold"], stale=True)
        decision = yield from self.scheme.choose(air, candidates)
        if self._warm and decision.threshold < math.inf:
            air.memory["threshold"] = decision.threshold
        if self._ranking and self._kept:
            decision = yield from self._ranking.rank(air, decision, self._kept)
        return decision

    def answerer(self, radio: DevicePort) -> Answer:
        scheme = self.scheme.answerer(radio)
        ranking = self._ranking and self._ranking.answerer(radio)

        def answer(message: Downlink) -> None:
            if self._joins and isinstance(message, Threshold) and message.kind == Threshold.kind:
                radio.join(radio.gain >= message.threshold)
            scheme(message)
            if ranking:
                ranking(message)

        return answer
