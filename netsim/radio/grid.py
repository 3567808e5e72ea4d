"""Cells on a hexagonal grid, and the mean gains of the links between them.

Cell 0 is the centre. Each other cell is a copy of the scenario with draws of its own. A link
between two cells has the topology's path loss, with its own sight and shadowing, drawn once a run.
"""

import numpy as np

from netsim.arrays import Floats
from netsim.radio.layout import Layout, disc
from netsim.radio.path_loss import path_loss_of
from netsim.scenario.schema import Scenario
from netsim.streams import seed_of


def aggregators(neighbours: int, spacing: float) -> Floats:
    """Each cell's aggregator (cells, 2) in metres: the centre, and then ring after ring."""
    first_ring = np.exp(1j * np.pi / 3 * np.arange(6))
    between = first_ring + np.roll(first_ring, -1)
    second_ring = np.column_stack([2 * first_ring, between]).ravel()
    places = spacing * np.concatenate([[0], first_ring, second_ring])[: neighbours + 1]
    return np.column_stack([places.real, places.imag])


def grid_of(scenario: Scenario, centre: Layout) -> "Grid | None":
    """Return the scenario's grid of cells, or None for a lone cell."""
    return Grid(scenario, centre) if scenario.network.neighbours else None


class Grid:
    """All cells. `layouts` has each one's devices, around its own aggregator at the origin."""

    def __init__(self, scenario: Scenario, centre: Layout) -> None:
        network = scenario.network
        topology = network.topology
        self._seed = scenario.seed
        self._path_loss = path_loss_of(topology, scenario.wrote("network.topology.shadowing_db"))
        self.aggregators = aggregators(network.neighbours, network.apart)
        self.layouts = [centre]
        for cell in range(1, network.neighbours + 1):
            seed = seed_of(scenario.seed, cell)
            self.layouts.append(disc(centre.devices, topology.radius, self._path_loss, seed))
        self._gains: dict[tuple[int, int], Floats] = {}

    def positions(self, cell: int) -> Floats:
        """A cell's devices (K, 2), in metres from the centre's aggregator."""
        own = self.layouts[cell].positions
        assert own is not None
        return np.asarray(own + self.aggregators[cell])

    def gains(self, cell: int, other: int) -> Floats:
        """The mean gains (K,) between a cell's devices and another cell's aggregator."""
        return self._drawn(cell, other)[1:]

    def between(self, cell: int, other: int) -> float:
        """The mean gain between two aggregators, which is that of a device at their distance."""
        return float(self._drawn(min(cell, other), max(cell, other))[0])

    def _drawn(self, cell: int, other: int) -> Floats:
        """Return a pair of cells' gains, drawn on first use because most runs need few pairs."""
        if (cell, other) not in self._gains:
            places = np.vstack([self.aggregators[cell], self.positions(cell)])
            offsets = places - self.aggregators[other]  # the aggregator first, for any K
            distance = np.hypot(offsets[:, 0], offsets[:, 1])
            seed = seed_of(self._seed, cell, other + 1)
            self._gains[cell, other] = self._path_loss.gain(distance, seed)
        return self._gains[cell, other]
