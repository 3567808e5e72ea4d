"""Selects devices from some beams, by a feedback scheme and then by any priority.

By default, the scheme finds the ζ that S devices reach, and those devices join. Under a priority it
finds the ζ of a longer shortlist, and a ranking then cuts that to S. A warm start hands the scheme
the last round's ζ as a guess or, under `prior: none`, what the last rounds have taught.
"""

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
from netsim.protocols.feedback.guesses import extended, learned
from netsim.protocols.feedback.ladder import Ladders
from netsim.protocols.feedback.ranking import Ranking
from netsim.protocols.feedback.roll_call import Called
from netsim.protocols.feedback.scheme import Candidates, Responder, Task
from netsim.protocols.searching import Searching


class Selection:
    def __init__(
        self, protocol: Protocol, settings: Searching, feedback: str, finishing: bool, warm: bool
    ) -> None:
        scenario = protocol.scenario
        select = protocol.select
        kept = settings.kept(scenario)
        prior = settings.prior == "auto"
        weakest = settings.by_weakest(scenario)
        self.task = Task(scenario, protocol.code, kept, protocol.threshold, prior, weakest)
        # On unit gains a ladder's prior is a better guess than one round's ζ.
        self._warm = warm and select is not None and not self.task.unit_gains
        self.remembers = settings.remembers(scenario) or self._warm
        self.scheme = scheme_class(feedback, select)(self.task, finishing or self._warm)
        self._ranks = settings.ranks(scenario)
        self._ranking = None
        if select and self._ranks and not self.scheme.rank_by(settings.priority, select):
            self._ranking = Ranking(Ladders(self.task), settings.priority, select)

    def choose(self, air: AggregatorPort, candidates: Candidates) -> Process[Decision]:
        if self._warm:
            candidates = self._recall(air, candidates)
        decision = yield from self.scheme.choose(air, candidates)
        if self._warm and decision.threshold < math.inf:
            self._remember(air, decision.threshold)
        if self._ranking and self.task.select:
            decision = replace(decision, devices=None, gains=None)  # those were the shortlist's
            decision = yield from self._ranking.rank(air, decision, self.task.select)
        return decision

    def _recall(self, air: AggregatorPort, candidates: Candidates) -> Candidates:
        if "threshold" in air.memory:
            return replace(candidates, near=air.memory["threshold"], stale=True)
        if "thresholds" in air.memory:
            return replace(candidates, guess=learned(air.memory["thresholds"]))
        return candidates

    def _remember(self, air: AggregatorPort, threshold: float) -> None:
        if self.task.prior:
            air.memory["threshold"] = threshold
        else:
            air.memory["thresholds"] = extended(air.memory.get("thresholds"), threshold)

    def responders(self, radio: DevicePort) -> list[Responder]:
        """Return a cohort's responders, each of which must be given every broadcast."""
        scheme = self.scheme.responder(radio)
        if self._ranking:
            return [Called(radio), scheme, self._ranking.responder(radio, scheme)]
        if self._ranks:  # the scheme itself names those who take part
            return [Called(radio), scheme]
        return [Called(radio), Joiners(radio, scheme), scheme]


class Joiners(Responder):
    """Devices whose gain reaches the announced ζ take part."""

    def __init__(self, radio: DevicePort, scheme: Responder) -> None:
        super().__init__(radio)
        self._scheme = scheme

    def answer(self, message: Downlink) -> None:
        if isinstance(message, Threshold) and message.kind == Threshold.kind:  # not a trial
            self.radio.join(self._scheme.reaching(message))
