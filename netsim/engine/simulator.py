"""What lasts a run: the cell, the protocol, its memory and the model. It makes each round."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from netsim import learning
from netsim.arrays import Floats, Ints
from netsim.engine.round import Played, Round, Rules
from netsim.engine.setup import Setup
from netsim.engine.watch import Watch
from netsim.learning.aggregation import Checked
from netsim.learning.traffic import ModelTraffic
from netsim.link.air import Air
from netsim.link.cell import Cell
from netsim.link.flat_band import FlatBand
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
        number: int = 0,
    ) -> None:
        """A trial gives stand-ins for the solver, and for a model's `parts` and update `norms`.

        `number` tells the cell from others on the same air.
        """
        scenario = setup.scenario
        solver = setup.solver()
        self.scenario = scenario
        self._setup = setup
        protocol = setup.protocol()
        self._memory = State()
        self.fading = setup.fading()
        self._cell = Cell(scenario, setup.layout, number)
        devices = scenario.size[0]
        cohort = int(scenario.engine.cohort)
        cohorts = [slice(k, min(k + cohort, devices)) for k in range(0, devices, cohort)]
        solve = solve or partial(setup.solve, solver)
        self._rules = Rules(scenario, protocol, setup.metrics, cohorts, solve)
        data = setup.data
        self._learner = None if data is None else learning.learner(scenario, data, setup.model())
        self._norms: Norms | None = None
        if scenario.learning and scenario.learning.trains_first:  # the signaling needs the model
            parts = parts or setup.parts
            self._norms = self._learner.norms if self._learner else norms
        parts = self._learner.parts if self._learner else parts
        roles = [protocol, solver, self.fading.plugin]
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
        air = Air()
        current = self.prepare(air, index, level, sink)
        try:
            air.run(current.play(self._traffic, self._sizes))
            self._remember(current)
            self._learn(index, current)
        finally:
            self.watch.after_round()
        current.state |= self.watch.mark
        if self._stragglers:
            current.state |= self._stragglers.end_round(current.span_ns)
        return current.record()

    def signaling(
        self, index: int, level: LogLevel = "off", sink: Sink = lambda burst: None
    ) -> Round:
        """A round that has closed. It may still carry model traffic."""
        air = Air()
        current = self.prepare(air, index, level, sink)
        try:
            air.run(current.play(self._traffic, carries=False))
            self._remember(current)
        finally:
            self.watch.after_round()
        current.state |= self.watch.mark
        return current

    def prepare(self, air: Air, index: int, level: LogLevel, sink: Sink) -> Round:
        """A round that is ready to be played on that air."""
        devices = self.scenario.size[0]
        streams = Streams(self.scenario.seed, index)
        channels = self.fading.round(index, streams)
        band = self.fading.band(index, streams, channels) or FlatBand(channels)
        ledger = Ledger(level, sink, devices)
        memory = Memory(self._memory, devices) if self._setup.remembers else None
        norms = partial(self._norms, index) if self._norms else None
        medium = Medium(air, self._cell, channels, band, streams, ledger, memory, norms)
        return Round(index, self._rules, medium)

    def _remember(self, current: Round) -> None:
        self._memory = current.remembered()
        current.state |= self._memory

    def _learn(self, index: int, current: Round) -> None:
        if self._learner and self._traffic and current.exchange:
            current.row |= self._learner.round(index, current.exchange)
            current.state |= self._learner.state() | self._traffic.aggregation.memory.state()
