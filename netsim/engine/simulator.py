"""What lasts a run: the cell, the protocol, its memory and the model. It makes each round."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netsim import learning
from netsim.arrays import Floats, Ints
from netsim.engine.round import Played, Round
from netsim.engine.setup import Setup
from netsim.engine.watch import Watch
from netsim.learning.aggregation import Checked
from netsim.learning.traffic import ModelTraffic
from netsim.link.air import Air
from netsim.link.cell import Cell
from netsim.link.ledger import Ledger, Sink
from netsim.link.medium import Medium
from netsim.link.memory import Memory, State
from netsim.link.ports import Solve
from netsim.scenario.schema import LogLevel
from netsim.streams import Streams

Norms = Callable[[int, Ints], Floats]  # of some devices' updates in a round


def _untrained(index: int, devices: Ints) -> Floats:
    raise learning.UntrainedError("the protocol reads update norms, and here nothing is trained.")


class Simulator:
    """A round's signaling depends on its number alone, so it can run in any order and anywhere.

    Memory, learning and stale updates need the rounds in order. Learning is left out if the setup
    has no data.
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
        solver = setup.solver()
        self.scenario = scenario
        self._setup = setup
        self._solve = solve or partial(setup.solve, solver)
        self._protocol = setup.protocol()
        self._memory = State()
        self.fading = setup.fading()
        self._cell = Cell(scenario, setup.layout)
        devices = scenario.size[0]
        cohort = int(scenario.engine.cohort)
        self._cohorts = [slice(k, min(k + cohort, devices)) for k in range(0, devices, cohort)]
        data = setup.data
        self._learner = None if data is None else learning.learner(scenario, data, setup.model())
        self._norms: Norms | None = None
        if scenario.learning and scenario.learning.trains_first:  # the signaling needs the model
            parts = parts or setup.parts
            self._norms = self._learner.norms if self._learner else norms
        parts = self._learner.parts if self._learner else parts
        roles = [self._protocol, solver, self.fading.plugin]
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
        self._memory = state
        if self._learner is not None:
            self._learner.restore(state)
        if self._traffic:
            self._traffic.aggregation.memory.restore(state)
        if self._stragglers:
            self._stragglers.restore(state)

    def round(self, index: int, level: LogLevel = "off", sink: Sink = lambda burst: None) -> Played:
        """Simulate a round. `sink` gets its bursts in time order, as fully as `level` says."""
        current = self.signaling(index, level, sink)
        if self._traffic:
            try:
                self._learn(index, current, self._traffic)
            finally:
                self.watch.after_round()
            current.state |= self.watch.mark
        if self._stragglers:
            current.state |= self._stragglers.end_round(current.span_ns)
        played = current.record()
        if played.exchange:
            played = replace(played, record=replace(played.record, summed=played.exchange.summed))
        return played

    def _learn(self, index: int, current: Round, traffic: ModelTraffic) -> None:
        exchange = current.carry(traffic, self._sizes)
        if self._learner is not None:
            current.row |= self._learner.round(index, exchange)
            current.state |= self._learner.state() | traffic.aggregation.memory.state()

    def signaling(
        self, index: int, level: LogLevel = "off", sink: Sink = lambda burst: None
    ) -> Round:
        """A round that has closed. It may still carry model traffic."""
        medium = self._medium(index, Ledger(level, sink))
        current = Round(index, self.scenario, medium, self._cohorts, self._solve)
        current.open(self._traffic)
        try:
            current.signal(self._protocol)
        finally:
            self.watch.after_round()
        self._memory = current.state
        current.state = current.state | self.watch.mark
        current.close(self._setup.metrics)
        return current

    def _medium(self, index: int, ledger: Ledger) -> Medium:
        streams = Streams(self.scenario.seed, index)
        channels = self.fading.round(index, streams)
        band = self.fading.band(index, streams, channels)
        medium = Medium(Air(), self._cell, channels, streams, ledger, band)
        if self._setup.remembers:
            medium.devices.memory = Memory(self._memory, medium.devices.count)
        if self._norms:
            medium.devices.update_norms = partial(self._norms, index)
        return medium
