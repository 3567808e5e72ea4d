"""Each round's channels, and how they age.

h = √β · (√(κ/(κ+1)) · a + √(1/(κ+1)) · w), with β the mean gain of the topology, a the line of
sight to a half-wavelength linear array, and w ~ CN(0, I). Rayleigh fading is κ = 0.

With a Doppler frequency f, w is a Gauss-Markov process of the second order: a damped oscillator
driven by noise. Its correlation has the curvature of Clarke's J₀(2πfτ), so the two agree at the
short lags of a signaling phase, and stay within 0.08 up to J₀'s first zero. A first-order process
would either depend on how often a protocol looks at the channel, or age far too fast at first.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio.aircomp import complex_normal, project
from netsim.radio.layout import Layout
from netsim.scenario.schema import Scenario
from netsim.streams import Streams, stream

_DAMPING = 0.2


class State(NamedTuple):
    channels: Complexes  # (K, N)
    drift: Complexes | None = None  # the scattered part's scaled derivative, once it is needed


def transition(doppler: float, elapsed_ns: float) -> Floats:
    """The matrix that carries (w, drift) over a time. Its first entry is w's correlation."""
    angle = math.sqrt(2) * math.pi * doppler * elapsed_ns * 1e-9
    pitch = math.sqrt(1 - _DAMPING**2)
    cosine, sine = math.cos(pitch * angle), math.sin(pitch * angle) / pitch
    rows = [[cosine + _DAMPING * sine, sine], [-sine, cosine - _DAMPING * sine]]
    return np.array(rows, dtype=np.float64) * math.exp(-_DAMPING * angle)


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
        self._previous: tuple[int, State] | None = None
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

    def start(self, round_index: int) -> State:
        """The channels as a round begins, which no protocol can affect."""
        if self._matrices is not None:
            matrix: Complexes = self._matrices[round_index if len(self._matrices) > 1 else 0]
            return State(matrix if self._scale is None else matrix * self._scale)
        if self._interval_ns is None or not self.doppler:
            return self._fresh(round_index)
        if self._previous is None or self._previous[0] > round_index:
            drift = self._scattered(stream(self._seed, 0, "drift"))
            self._previous = 0, self._fresh(0)._replace(drift=drift)
        reached, state = self._previous
        for index in range(reached + 1, round_index + 1):
            state = self.aged(state, self._interval_ns, stream(self._seed, index, "channel"))
        self._previous = round_index, state
        return state

    def _fresh(self, round_index: int) -> State:
        channels = self._scattered(stream(self._seed, round_index, "channel"))
        if self._sight is not None:
            channels += self._sight
        return State(channels)

    def _scattered(self, rng: np.random.Generator) -> Complexes:
        channels = complex_normal(rng, self._shape, self._scattered_power)
        if self._scale is not None:
            channels *= self._scale
        return channels

    def aged(self, state: State, elapsed_ns: int, rng: np.random.Generator) -> State:
        sight = 0 if self._sight is None else self._sight
        old = state.channels - sight
        drift = self._scattered(rng) if state.drift is None else state.drift
        carry = transition(self.doppler, elapsed_ns)
        # What is added keeps the two parts independent, and each at its power.
        (for_w, shared), (_, for_drift) = np.eye(2) - carry @ carry.T
        root = math.sqrt(max(for_drift, 0))
        along = shared / root if root else 0.0
        added = [[along, math.sqrt(max(for_w - along**2, 0))], [root, 0]]
        weights = np.hstack([carry, added]).tolist()
        first, second = self._scattered(rng), self._scattered(rng)
        new, drift = (a * old + b * drift + c * first + d * second for a, b, c, d in weights)
        return State(new + sight, drift)


class Channels:
    """One round's channels along its timeline. Only the medium and the scorer hold this."""

    def __init__(self, fading: Fading, round_index: int, streams: Streams) -> None:
        self._fading, self._streams = fading, streams
        self.ages = fading.doppler > 0
        self._state = fading.start(round_index)
        self._t_ns = 0

    def at(self, t_ns: int) -> Complexes:
        """The channels (K, N) at a time no earlier than the last one asked for."""
        if self.ages and t_ns > self._t_ns:
            self._state = self._fading.aged(self._state, t_ns - self._t_ns, self._streams["ageing"])
            self._t_ns = t_ns
        return self._state.channels

    def project(self, t_ns: int, beams: Complexes) -> Complexes:
        """What every device measures of the beams at a time, as `aircomp.project` gives it."""
        return project(self.at(t_ns), beams)

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        """Some devices' channels (len(devices), N), at one time or each at its own."""
        return self.at(self._middle(t_ns))[devices]

    def strength(self, t_ns: int | Ints, devices: Ints | None = None) -> Floats:
        """‖h‖² of some devices or of all, at one time or each at its own."""
        rows = self.at(self._middle(t_ns)) if devices is None else self.rows(t_ns, devices)
        strength: Floats = (rows.real**2 + rows.imag**2).sum(axis=1)
        return strength

    def _middle(self, t_ns: int | Ints) -> int:
        times = np.asarray(t_ns)
        return (int(times.min()) + int(times.max())) // 2 if times.size else self._t_ns
