"""One cell of a run, from round to round: its channels, its protocol's memory and its batteries."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from netsim.arrays import Floats, Ints
from netsim.energy.batteries import Batteries
from netsim.energy.meter import Meter
from netsim.engine.round import Round, Rules
from netsim.engine.setup import Setup
from netsim.link.air import Air
from netsim.link.cell import Cell
from netsim.link.ledger import Ledger, Sink
from netsim.link.medium import Medium
from netsim.link.memory import PREFIX, Memory, State
from netsim.link.ports import Solve
from netsim.link.told import Told
from netsim.radio.grid import Grid
from netsim.scenario.schema import LogLevel
from netsim.streams import Streams, seed_of


class Site:
    """One cell. `number` identifies it on the air, and `grid` says how the others reach it."""

    def __init__(
        self, setup: Setup, solve: Solve | None = None, number: int = 0, grid: Grid | None = None
    ) -> None:
        scenario = setup.scenario
        solver = setup.solver()
        protocol = setup.protocol()
        self._seed = scenario.seed
        self._remembers = setup.remembers
        self._prefix = f"{PREFIX}cell{number}." if number else ""  # of its keys in a run's state
        self._state = State()
        self._scenario = scenario
        self._carries = setup.loop or scenario.learning is not None
        self._batteries = Batteries(scenario) if scenario.has_batteries else None
        self.fading = setup.fading()
        self.roles = [protocol, solver, self.fading.plugin]  # which may be a user's
        self._cell = Cell(scenario, setup.layout, number, grid)
        self._devices = devices = scenario.size[0]
        cohort = int(scenario.engine.cohort)
        cohorts = [slice(k, min(k + cohort, devices)) for k in range(0, devices, cohort)]
        solve = solve or partial(setup.solve, solver)
        by_subchannel = setup.band_use.by_subchannel
        self._rules = Rules(scenario, protocol, setup.metrics, cohorts, solve, by_subchannel)

    def prepare(
        self,
        air: Air,
        index: int,
        level: LogLevel = "off",
        sink: Sink = lambda burst: None,
        norms: Callable[[Ints], Floats] | None = None,
        neighbours: Sequence[Round] = (),
        told: Told | None = None,
    ) -> Round:
        """Return the cell's round with this index, ready to be played on the given air."""
        streams = Streams(self._seed, index)
        channels = self.fading.round(index, streams)
        band = self.fading.band(index, streams, channels)
        ledger = Ledger(level, sink, self._devices)
        memory = Memory(self._state, self._devices) if self._remembers else None
        meter = self._meter(ledger)
        medium = Medium(
            air, self._cell, channels, band, streams, ledger, memory, norms, told, meter
        )
        return Round(index, self._rules, medium, neighbours)

    def _meter(self, ledger: Ledger) -> Meter | None:
        if self._scenario.energy is None:
            return None
        battery = self._batteries.joules if self._batteries else None
        return Meter(self._scenario, battery, ledger.model if self._carries else ledger.signaling)

    def drain(self, played: Round) -> State:
        """Take a whole round out of any batteries, and return their part of the run's state."""
        if not (self._batteries and played.drawn):
            return {}
        state = self._batteries.drain(played.drawn.by_device)
        return {self._prefix + key: array for key, array in state.items()}

    def remember(self, played: Round) -> State:
        """Keep what a round leaves for the next, and return it as a part of the run's state."""
        self._state = played.remembered()
        return {self._prefix + key: array for key, array in self._state.items()}

    def restore(self, state: State) -> None:
        own = (key for key in state if key.startswith(self._prefix))
        self._state = {key.removeprefix(self._prefix): state[key] for key in own}
        if self._batteries:
            self._batteries.restore(self._state)


def sites(setup: Setup, solve: Solve | None) -> list[Site]:
    """Return the centre and then its neighbours, each a copy of the scenario with its own seed."""
    scenario = setup.scenario
    if not scenario.network.neighbours:
        return [Site(setup, solve)]
    grid = Grid(scenario, setup.layout)
    found = []
    for number, layout in enumerate(grid.layouts):
        own = scenario.replaced({"seed": seed_of(scenario.seed, number)})
        found.append(Site(replace(setup, scenario=own, links=layout), solve, number, grid))
    return found
