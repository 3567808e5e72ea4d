"""The simulator holds what lasts a run, such as its cells and the model, and makes each round."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from netsim import learning
from netsim.arrays import Floats, Ints
from netsim.engine.round import Played, Round
from netsim.engine.setup import Setup
from netsim.engine.site import sites
from netsim.engine.watch import Watch
from netsim.learning.aggregation import Checked
from netsim.learning.traffic import ModelTraffic
from netsim.link.air import Air, Tap
from netsim.link.ledger import Sink
from netsim.link.ports import Solve
from netsim.scenario.schema import LogLevel

Norms = Callable[[int, Ints], Floats]  # of some devices' updates in a round


def _untrained(index: int, devices: Ints) -> Floats:
    raise learning.UntrainedError("its protocol reads update norms")


class Simulator:
    """Plays rounds. Their signaling depends on their number alone, so any order will do.

    Memory, batteries, learning and stale updates need the rounds in order. Learning is left out if
    the setup has no data.
    """

    def __init__(
        self,
        setup: Setup,
        solve: Solve | None = None,
        parts: Sequence[int] | None = None,
        norms: Norms = _untrained,
    ) -> None:
        """A trial gives stand-ins for the solver, and for a model's `parts` and update `norms`."""
        scenario = setup.scenario
        self.scenario = scenario
        self._sites = sites(setup, solve)
        self.fading = self._sites[0].fading
        self._open: list[Round] = []  # A loop may still let these carry model traffic.
        devices = scenario.size[0]
        data = setup.data
        self._learner = None if data is None else learning.learner(scenario, data, setup.model())
        self._told = setup.told
        self._metrics = setup.aggregation_metrics
        self._norms: Norms | None = None
        if scenario.learning and scenario.learning.trains_first:  # the signaling needs the model
            parts = parts or setup.parts
            self._norms = self._learner.norms if self._learner else norms
        parts = self._learner.parts if self._learner else parts
        roles = [role for site in self._sites for role in site.roles]
        self._traffic = None
        if parts:
            self._traffic = ModelTraffic(scenario, parts, Checked(scenario, setup.aggregation()))
            roles.append(self._traffic.aggregation.plugin)
        self._stragglers = self._traffic.stragglers if self._traffic else None
        if self._learner is not None:
            self._learner.stragglers = self._stragglers
        self.watch = Watch(setup.plugins, roles)
        self._sizes: Floats | None = None
        if scenario.learning and scenario.learning.weights == "examples":
            # Without data, any sizes give the traffic its lengths.
            examples = self._learner.examples if self._learner else np.ones(devices)
            self._sizes = examples.astype(np.float64)

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the state that an earlier round's record holds."""
        for site in self._sites:
            site.restore(state)
        if self._learner is not None:
            self._learner.restore(state)
        if self._traffic:
            self._traffic.aggregation.memory.restore(state)
        if self._stragglers:
            self._stragglers.restore(state)

    def round(
        self,
        index: int,
        level: LogLevel = "off",
        sink: Sink = lambda burst: None,
        tap: Tap | None = None,
    ) -> Played:
        """Simulate a round. `sink` gets its bursts in time order, as fully as `level` says.

        Among neighbours, `tap` is shown what every cell sends.
        """
        current, *_ = rounds = self._prepare(index, level, sink, tap)
        try:
            current.run(self._traffic, self._sizes)
            self._remember(rounds)
            self._learn(index, current)
        finally:
            self.watch.after_round()
        current.state |= self.watch.mark
        self._drain(rounds)
        if self._stragglers:
            current.state |= self._stragglers.end_round(current.span_ns)
        return current.record()

    def signaling(
        self, index: int, level: LogLevel = "off", sink: Sink = lambda burst: None
    ) -> Round:
        """Play a round's signaling. It may still carry model traffic, until the next begins."""
        self._drain(self._open)
        current, *_ = rounds = self._open = self._prepare(index, level, sink)
        try:
            current.run_signaling(self._traffic)
            self._remember(rounds)
        finally:
            self.watch.after_round()
        current.state |= self.watch.mark
        return current

    def _prepare(
        self, index: int, level: LogLevel, sink: Sink, tap: Tap | None = None
    ) -> list[Round]:
        """Make every cell's round on one air. The centre's comes first, and only it is logged."""
        air = Air(len(self._sites), tap)
        centre, *others = self._sites
        neighbours = [site.prepare(air, index) for site in others]
        norms = partial(self._norms, index) if self._norms else None
        told = self._told  # Neighbours do not train, so they are told nothing.
        if told is None and self._learner:
            told = self._learner.told(index)
        return [centre.prepare(air, index, level, sink, norms, neighbours, told), *neighbours]

    def _remember(self, rounds: list[Round]) -> None:
        for site, played in zip(self._sites, rounds, strict=True):
            rounds[0].state |= site.remember(played)

    def _drain(self, rounds: list[Round]) -> None:
        for site, played in zip(self._sites, rounds, strict=False):
            rounds[0].state |= site.drain(played)

    def _learn(self, index: int, current: Round) -> None:
        if self._learner and self._traffic and current.exchange:
            current.row |= self._learner.round(index, current.exchange)
            current.row |= self._traffic.aggregation.take_cells(self._metrics)
            current.state |= self._learner.state() | self._traffic.aggregation.memory.state()
