"""The energy that the devices radiate in an analog sum.

The traffic is simulated before any device trains, so it charges each device as if its entries had
the largest mean square that its weight allows. A symbol's real energy is in proportion to its
squared magnitude, and the bill puts that in the place of the first charge.

A symbol is divided by its section's scale ν, which is agreed only once all devices have trained.
So the bill keeps each section's sum of squares, and divides by ν² at the end.
"""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Floats
from netsim.learning.arrivals import Arrivals
from netsim.learning.vectors import split, sum_of_squares, symbols
from netsim.plugins.aggregation import Reals


class Bill:
    """One round's bill, for entries that lie in `sections` of these lengths."""

    def __init__(self, arrivals: Arrivals, sections: Sequence[int]) -> None:
        self._arrivals = arrivals
        self._sections = sections
        self._symbols = [symbols([size]) for size in sections]
        self._devices: list[int] = []
        self._squares: list[list[float]] = []  # by device and section
        self._energies: list[list[float]] = []  # likewise, at a scale of 1

    def add(self, device: int, entries: Reals) -> None:
        """Take in the entries that a device sends."""
        sections = split(entries, self._sections)
        sums = [sum_of_squares(section) for section in sections]
        prices = self._arrivals.energy_of_symbols(device) / 2  # a symbol carries two entries
        if len(prices) == 1:
            energies = [float(prices[0]) * total for total in sums]
        else:
            amplitudes = split(np.sqrt(prices), self._symbols)
            energies = [
                sum_of_squares(section * amplitude.repeat(2)[: len(section)])
                for section, amplitude in zip(sections, amplitudes, strict=True)
            ]
        self._devices.append(device)
        self._squares.append(sums)
        self._energies.append(energies)

    def mean_squares(self, scales: Floats) -> Floats:
        """Return the mean square of each device's entries, as they were sent."""
        squares = np.array(self._squares)
        with np.errstate(divide="ignore"):
            scaled = np.divide(squares, scales**2, out=np.zeros_like(squares), where=squares > 0)
        return np.asarray(scaled.sum(axis=1) / sum(self._sections))

    def least_scales(self) -> Floats:
        """Return for each section the least scale at which no mean square exceeds its weight²."""
        weights = self._arrivals.weights(np.array(self._devices))
        variances = np.array(self._squares) / self._sections
        variances = variances[weights > 0] / weights[weights > 0, None] ** 2
        return np.asarray(np.sqrt(variances.max(axis=0)))

    def settle(self, scales: Floats) -> None:
        """Charge every device for what it sent at these scales. A scale of 0 is for silence."""
        sent = scales > 0
        energies = (np.array(self._energies)[:, sent] / scales[sent] ** 2).sum(axis=1)
        for device, energy in zip(self._devices, energies.tolist(), strict=True):
            self._arrivals.charge(device, energy)
