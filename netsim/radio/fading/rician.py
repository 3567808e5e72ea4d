"""Rayleigh and Rician fading, drawn anew in each round.

h = √β · (√(κ/(κ+1)) · a + √(1/(κ+1)) · w), with β the mean gain of the topology, a the line of
sight to a half-wavelength linear array, and the scattering w ~ CN(0, I). Rayleigh fading is κ = 0.

The models that let w age, or that draw it lazily, take the other parts from here.
"""

import math
from functools import cached_property

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio import aircomp
from netsim.radio.fading.base import Fading
from netsim.radio.fading.matrix import Still
from netsim.radio.layout import Layout
from netsim.scenario.delay_profiles import SIGHT_SHIFT
from netsim.scenario.schema import Scenario
from netsim.streams import Streams, stream

_CACHED_DEVICES = 8192  # whose numbers fit the processor's cache


class LineOfSight:
    """aₙ = exp(j(πn·cos θ + φ)) for a device at the bearing θ, with a phase φ of its own."""

    def __init__(self, seed: int, layout: Layout, antennas: int) -> None:
        bearing, self.phase = 2 * np.pi * stream(seed, 0, "sight").random((layout.devices, 2)).T
        if layout.positions is not None:
            bearing = np.arctan2(layout.positions[:, 1], layout.positions[:, 0])
        self.cosine: Floats = np.cos(bearing)
        self._antennas = antennas

    def rows(self, devices: Ints | slice) -> Complexes:
        # Each step works in place, as these may be the rows of a million devices.
        angles = np.outer(self.cosine[devices], np.arange(self._antennas))
        angles *= np.pi
        angles += self.phase[devices, None]
        rows: Complexes = 1j * angles
        np.exp(rows, out=rows)
        return rows

    def powers(self, devices: Ints | slice) -> Complexes:
        """Compute `rows` by repeated multiplication, which is quicker and rounds differently."""
        first, step = self._factors
        rows: Complexes = np.vander(step[devices], self._antennas, increasing=True)
        rows *= first[devices, None]
        return rows

    def project(self, beam: Complexes) -> Complexes:
        """Every device's aᴴm, by Horner's rule, so that no row is made."""
        first, step = self._factors
        total = np.zeros(len(step), np.complex128)
        for start in range(0, len(step), _CACHED_DEVICES):
            span = slice(start, start + _CACHED_DEVICES)
            part = total[span]
            for entry in beam.conj()[::-1]:
                part *= step[span]
                part += entry
        total *= first
        return np.conjugate(total, out=total)

    @cached_property
    def _factors(self) -> tuple[Complexes, Complexes]:
        """Each device's a₀, and the ratio of one antenna's entry to the one before."""
        return np.exp(1j * self.phase), np.exp(1j * np.pi * self.cosine)


class Rician(Fading):
    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self.seed = scenario.seed
        self.shape = scenario.size
        self.amplitude: Floats | None = None if layout.gain is None else np.sqrt(layout.gain)  # √β
        self.scattered_power = 1.0
        self.line_of_sight: LineOfSight | None = None
        if scenario.channel.sight_ratio:
            self.scattered_power = 1 / (1 + scenario.channel.sight_ratio)
            self.line_of_sight = LineOfSight(self.seed, layout, self.shape[1])
        self._sight_shift = SIGHT_SHIFT if scenario.channel.tapped else 0.0

    def turn(self, x: Floats) -> Complexes:
        """Return the line of sight's phase factor at each x = 2πft. It is 1 without taps."""
        factor: Complexes = np.exp(1j * self._sight_shift * x)
        return factor

    def round(self, index: int, streams: Streams) -> Still:
        return Still(self.draw(index))

    def draw(self, index: int) -> Complexes:
        """A round's channels (K, N)."""
        steady = self.steady  # before the draw, so that making it adds nothing to the peak memory
        channels = self.scattered(stream(self.seed, index, "channel"))
        if steady is not None:
            channels += steady
        return channels

    @cached_property
    def steady(self) -> Complexes | None:
        """The part of the channels (K, N) that comes along the line of sight."""
        if self.line_of_sight is None:
            return None
        steady = math.sqrt(1 - self.scattered_power) * self.line_of_sight.rows(slice(None))
        if self.amplitude is not None:
            steady *= self.amplitude[:, None]
        return steady

    def scattered(self, rng: np.random.Generator, devices: slice = slice(None)) -> Complexes:
        """Draw the scattered part of the devices' channels afresh."""
        count = len(range(self.shape[0])[devices])
        channels = aircomp.complex_normal(rng, (count, self.shape[1]), self.scattered_power)
        if self.amplitude is not None:
            channels *= self.amplitude[devices, None]
        return channels

    def rows_from(self, scattering: Complexes, devices: Ints | slice, x: Floats) -> Complexes:
        """Turn the devices' w into their h in place, at one x = 2πft or at one for each."""
        if self.amplitude is not None:
            scattering *= self.amplitude[devices, None]
        if self.steady is not None:
            scattering *= math.sqrt(self.scattered_power)
            scattering += self.steady[devices] * self.turn(x)[:, None]
        return scattering

    def signals_from(self, signal: Complexes, beam: Complexes, x: Floats) -> Complexes:
        """Turn every device's wᴴm into its hᴴm in place, at one x = 2πft."""
        if self.amplitude is not None:
            signal *= self.amplitude
        if self.steady is not None:
            signal *= math.sqrt(self.scattered_power)
            signal += aircomp.project(self.steady, beam * self.turn(x).conj())
        return signal
