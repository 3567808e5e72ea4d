"""All that a simulator needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim import learning, solvers
from netsim.arrays import Complexes, Ints
from netsim.link.told import Told
from netsim.plugins import registry
from netsim.plugins.registry import AnyPlugin
from netsim.protocols.base import Protocol
from netsim.radio.fading import ChannelModel, Fading, fading_of
from netsim.radio.fading.matrix import centre_of
from netsim.radio.layout import Layout
from netsim.records.columns import of_run
from netsim.scenario.schema import LogLevel, Scenario
from netsim.solvers.plugin import Solver, checked


class BandUse(NamedTuple):
    """What a protocol does with the band beyond its centre."""

    measures: bool = False  # every device's gain on every subchannel
    sounds_all: bool = False  # every device's whole channel on every subchannel
    by_subchannel: bool = False  # whether its devices join so


_CENTRE_ALONE = BandUse()


@dataclass(frozen=True)
class Setup:
    """A scenario and its inputs' contents, so that a worker needs no access to the user's disk."""

    plugins: list[AnyPlugin]  # that it uses. First, as unpickling the scenario may need them.
    scenario: Scenario
    links: Layout | Callable[[], Layout]  # a disc is made when it is needed, as a sweep has many
    matrices: Complexes | None  # a file's: (rounds, K, N), and on a wide band (rounds, K, N, F)
    data: "learning.Data | None"
    labels: list[str] | None  # each device's name or row in the input files
    inputs: dict[str, str]  # "channel", "topology", "plugin" or "data" -> its SHA-256
    warnings: list[str]
    metrics: tuple[str, ...] = ()  # the protocol's own columns
    remembers: bool = False
    amounts: dict[str, float] | None = None  # of a trial round, if one was needed
    parts: list[int] | None = None  # the lengths of the model's parts, if they are known
    loop: bool = False  # whether a user's own loop does the learning
    needs_matrix: bool = True  # False if lazy sampling spares the run its K × N entries
    aggregation_metrics: tuple[str, ...] = ()  # the aggregation's own columns
    told: Told | None = None  # what the protocol is told, where the built-in learning is not run
    band_use: BandUse = _CENTRE_ALONE

    @property
    def layout(self) -> Layout:
        return self.links if isinstance(self.links, Layout) else self.links()

    @property
    def centre_matrices(self) -> Complexes | None:
        """The file's channels (rounds, K, N) that the signaling meets."""
        if self.matrices is None or self.matrices.ndim == 3:
            return self.matrices
        return centre_of(self.matrices)

    def protocol(self) -> Protocol:
        kind, _ = registry.find(Protocol, self.scenario.protocol.name, self.plugins)
        protocol: Protocol = kind(registry.as_told(self.scenario))
        return protocol

    def channel_model(self) -> type[ChannelModel] | None:
        """The class of the scenario's channel model, if it is a plugin."""
        name = self.scenario.channel.model
        kind: type[ChannelModel] | None = registry.find(ChannelModel, name, self.plugins)[0]
        return kind

    def fading(self) -> Fading:
        return fading_of(self.scenario, self.layout, self.matrices, self.channel_model())

    def model(self) -> type[learning.Model] | None:
        """The class of the scenario's model, if it is a plugin."""
        name = self.scenario.learning.model if self.scenario.learning else "mlp"
        kind: type[learning.Model] | None = registry.find(learning.Model, name, self.plugins)[0]
        return kind

    def aggregation(self) -> type[learning.Aggregation] | None:
        """The class of the scenario's aggregation, if it is a plugin."""
        name = self.scenario.learning.aggregation if self.scenario.learning else "analog"
        found = registry.find(learning.Aggregation, name, self.plugins)
        kind: type[learning.Aggregation] | None = found[0]
        return kind

    def solver(self) -> type[Solver] | None:
        """The class of the scenario's solver, if it is a plugin."""
        name = self.scenario.protocol.solver_name()
        return registry.find(Solver, name, self.plugins)[0] if name else None

    def solve(
        self,
        kind: type[Solver] | None,
        channels: Complexes,
        rng: np.random.Generator,
        select: int | None,
        limit: float | None,
    ) -> tuple[Complexes, Ints]:
        """Run the scenario's solver. A plugin's is made anew, so it can keep no state on itself."""
        name = self.scenario.protocol.solver_name() or "multistart"
        if kind:
            result = kind().solve(channels.copy(), rng, select=select, threshold=limit)
            return checked(name, result, channels, limit)
        solution = solvers.solve(name, channels, rng, select=select, threshold=limit)
        return solution.beam, solution.devices

    @property
    def columns(self) -> dict[str, type]:
        own = dict.fromkeys((*self.metrics, *self.aggregation_metrics), float)
        return of_run(self.scenario, self.loop) | own

    @property
    def log_level(self) -> LogLevel:
        assert self.scenario.log.level != "auto"
        return self.scenario.log.level

    @property
    def sequential(self) -> bool:
        """Whether a round needs the state that the one before it left."""
        return self.data is not None or self.carries_over

    @property
    def carries_over(self) -> bool:
        """Whether a round's signaling depends on the state that the round before it left."""
        scenario = self.scenario
        return self.remembers or scenario.staleness_limit > 0 or scenario.has_batteries
