"""The link budget: each device's mean SNR, and the share of frames that noise destroys.

Among neighbours, every cell is taken to send the same frame at the same time, as under the paper's
protocol. A report then meets one device of each neighbour, and a broadcast meets their aggregators.
"""

import numpy as np

from netsim.arrays import Complexes, Floats
from netsim.link.cell import Cell
from netsim.link.costs import Cost, Direction
from netsim.link.messages import Feedback, Threshold
from netsim.radio.aircomp import gain_of
from netsim.radio.grid import Grid
from netsim.radio.layout import Layout
from netsim.scenario.schema import Scenario

_STEP_DB = 0.01  # of the grid on which ‖h‖² is distributed
_FADES_DB = np.arange(-8000, 1501) * _STEP_DB  # about its mean
_MOST_ENTRIES = 10**7  # of a channel file. Past this, evenly spaced rounds stand for all.
_MOST_AMONG_NEIGHBOURS = 10**4  # So many of a disc's devices stand for all.
_STEADY = 1e5  # from this Nκ up, a Rician ‖h‖² stays within a few steps


def physical(scenario: Scenario) -> bool:
    """Whether any key of the physical link is in use."""
    radio = scenario.radio
    topology = scenario.network.topology
    levels = (radio.power_dbm, radio.noise_dbm, radio.noise_figure_db)
    budget = (*levels, radio.snr_db, scenario.objective.min_snr_db)
    return (
        scenario.link.errors == "snr"
        or scenario.network.neighbours > 0
        or any(value is not None for value in budget)
        or (topology.kind != "star" and topology.path_loss != "power-law")
        or scenario.may_be_wide
        or bool(radio.phase_error_deg or radio.frequency_error)
    )


class Budget:
    def __init__(self, scenario: Scenario, layout: Layout, matrices: Complexes | None) -> None:
        self._scenario = scenario
        self._faded = matrices is None
        self.cell = cell = Cell(scenario, layout)
        devices, antennas = scenario.size
        strength = np.full((1, devices), float(antennas))
        if matrices is not None:
            strength = gain_of(matrices[:: -(-matrices.size // _MOST_ENTRIES)]).sum(axis=2)
        self._strength = strength if layout.gain is None else strength * layout.gain  # ‖h‖²
        self.frames: dict[Direction, Cost] = {  # a report, and a threshold
            "up": cell.costs.digital(Feedback.payload_bits(cell.sizes), "up"),
            "down": cell.costs.digital(Threshold(1).payload_bits(cell.sizes), "down"),
        }
        self._rises: dict[Direction, Floats] = {}  # of the first devices' noise, by neighbours
        if scenario.network.neighbours:
            first = layout.only(np.arange(min(devices, _MOST_AMONG_NEIGHBOURS)))
            self._rises = _rises(Grid(scenario, first), cell)

    def snr_db(self, direction: Direction) -> Floats:
        """The mean SNR of the nearest, the median and the farthest device, by mean gain."""
        strengths = np.quantile(self._strength.mean(axis=0), [1, 0.5, 0], method="lower")
        return _db(self.cell.snr[direction] * strengths)

    def interference_db(self, direction: Direction) -> float:
        """Return how far the neighbours raise the noise, in dB, as a median over the devices."""
        return float(np.median(_db(self._rises[direction])))

    def sinr_db(self, direction: Direction) -> float:
        """The median over the devices of their mean SINR."""
        return float(np.quantile(_db(self._sinr(direction).mean(axis=0)), 0.5, method="lower"))

    def _sinr(self, direction: Direction) -> Floats:
        snr: Floats = self.cell.snr[direction] * self._strength
        if not self._rises:
            return snr
        rise = self._rises[direction]
        return snr[:, : len(rise)] / rise

    def loss(self, direction: Direction) -> float:
        """The chance that a frame is not decoded, averaged over the devices and the fading."""
        levels = np.clip(_db(self._sinr(direction).ravel()), -200, 300)
        least = levels.min()
        shares = np.bincount(np.rint((levels - least) / _STEP_DB).astype(np.int64)) / len(levels)
        fades = self._fades()
        if fades is not None:
            shares = np.convolve(shares, fades)
            least = least + _FADES_DB[0]
        snr = 10 ** ((least + _STEP_DB * np.arange(len(shares))) / 10)
        return float(shares @ self.cell.failure(self.frames[direction], snr))

    def _fades(self) -> Floats | None:
        """Return each fade's chance. 2(κ + 1)‖h‖²/β is χ²: 2N degrees, noncentrality 2Nκ."""
        from scipy.special import chndtr  # SciPy loads slowly, and bad input need not wait

        antennas = self._scenario.size[1]
        sight = self._scenario.channel.sight_ratio
        if not self._faded or antennas * sight > _STEADY:
            return None
        edges = 2 * antennas * (sight + 1) * 10 ** ((_FADES_DB + _STEP_DB / 2) / 10)
        below: Floats = chndtr(edges, 2 * antennas, 2 * antennas * sight)
        return np.diff(below, prepend=0)


def _rises(grid: Grid, cell: Cell) -> dict[Direction, Floats]:
    others = range(1, len(grid.layouts))
    up = cell.power * np.sum([grid.gains(other, 0) for other in others], axis=0)
    down = cell.downlink_power * np.sum([grid.gains(0, other) for other in others], axis=0)
    return {"up": 1 + up / cell.sum_noise, "down": 1 + down / cell.sum_noise}


def _db(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)
