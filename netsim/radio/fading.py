"""Each round's channels, and how they age.

h = √β · (√(κ/(κ+1)) · a + √(1/(κ+1)) · w), with β the mean gain of the topology, a the line of
sight to a half-wavelength linear array, and w ~ CN(0, I). Rayleigh fading is κ = 0.

With a Doppler frequency f, w is a Gauss-Markov process: its correlation over a time τ is
ρ = 2^(−τ·f/0.2421). That meets Clarke's J₀(2πfτ) where both are one half and, being
exponential, does not depend on how often a protocol looks at the channel.
"""

import math

import numpy as np

from netsim.arrays import Complexes, Floats
from netsim.radio.aircomp import complex_normal
from netsim.radio.topology import Layout
from netsim.scenario.schema import Scenario
from netsim.streams import Streams, stream

_HALF_LIFE_CYCLES = 1.521144 / (2 * math.pi)  # J₀(1.521144) = 1/2


def correlation(doppler: float, elapsed_ns: float) -> float:
    return float(2 ** (-elapsed_ns * 1e-9 * doppler / _HALF_LIFE_CYCLES))


class Fading:
    """The channel model of a run. `matrices` (rounds or 1, K, N) come from a file."""

    def __init__(self, scenario: Scenario, layout: Layout, matrices: Complexes | None) -> None:
        self._seed, self._shape = scenario.seed, scenario.size
        self._matrices = matrices
        self._interval_ns = scenario.channel.round_interval
        self.doppler = scenario.channel.doppler if matrices is None else 0.0
        self._scale: Floats | None = None if layout.gain is None else np.sqrt(layout.gain)[:, None]
        self._sight: Complexes | None = None
        self._scattered_power = 1.0
        self._previous: tuple[int, Complexes] | None = None
        if scenario.channel.model == "rician":
            self._scattered_power = 1 / (1 + 10 ** (scenario.channel.k_factor_db / 10))
            self._sight = math.sqrt(1 - self._scattered_power) * self._line_of_sight(layout)
            if self._scale is not None:
                self._sight *= self._scale

    def _line_of_sight(self, layout: Layout) -> Complexes:
        devices, antennas = self._shape
        bearing, phase = 2 * np.pi * stream(self._seed, 0, "sight").random((devices, 2)).T
        if layout.positions is not None:
            bearing = np.arctan2(layout.positions[:, 1], layout.positions[:, 0])
        steps = np.pi * np.outer(np.cos(bearing), np.arange(antennas))
        return np.exp(1j * (steps + phase[:, None]))  # type: ignore[no-any-return]

    def start(self, round_index: int) -> Complexes:
        """The channels (K, N) as a round begins, which no protocol can affect."""
        if self._matrices is not None:
            matrix: Complexes = self._matrices[round_index if len(self._matrices) > 1 else 0]
            return matrix if self._scale is None else matrix * self._scale
        if self._interval_ns is None or not self.doppler:
            return self._draw(stream(self._seed, round_index, "channel"))
        if self._previous is None or self._previous[0] > round_index:
            self._previous = 0, self._draw(stream(self._seed, 0, "channel"))
        reached, channels = self._previous
        for index in range(reached + 1, round_index + 1):
            channels = self.aged(channels, self._interval_ns, stream(self._seed, index, "channel"))
        self._previous = round_index, channels
        return channels

    def _draw(self, rng: np.random.Generator, share: float = 1, sight: float = 1) -> Complexes:
        channels = complex_normal(rng, self._shape, share * self._scattered_power)
        if self._scale is not None:
            channels *= self._scale
        if self._sight is not None:
            channels += sight * self._sight
        return channels

    def aged(self, channels: Complexes, elapsed_ns: int, rng: np.random.Generator) -> Complexes:
        rho = correlation(self.doppler, elapsed_ns)
        later = self._draw(rng, share=1 - rho**2, sight=1 - rho)
        later += rho * channels
        return later


class Channels:
    """One round's channels along its timeline. Only the medium and the scorer hold this."""

    def __init__(self, fading: Fading, round_index: int, streams: Streams) -> None:
        self._fading, self._streams = fading, streams
        self.ages = fading.doppler > 0
        self._now = fading.start(round_index)
        self._t_ns = 0

    def at(self, t_ns: int) -> Complexes:
        """The channels (K, N) at a time no earlier than the last one asked for."""
        if self.ages and t_ns > self._t_ns:
            self._now = self._fading.aged(self._now, t_ns - self._t_ns, self._streams["ageing"])
            self._t_ns = t_ns
        return self._now
