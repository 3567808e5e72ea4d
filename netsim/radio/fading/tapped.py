"""A tapped delay line: H(f) = Σ √pₙ·aₙ·exp(−j2πfτₙ), with independent aₙ ~ CN(0, I).

The centre c = H(0) is Rayleigh or Rician fading, and is drawn for all devices by that model. The
taps are drawn only for the devices that use the whole band, and given their c. Let uₙ ~ CN(0, I)
be independent of it, and let the powers add up to 1. Then

    aₙ = uₙ + √pₙ·(c − Σ √pₘ·uₘ)

are again independent and CN(0, I), and add up to c. With R(f) = Σ pₙ·exp(−j2πfτₙ), that gives

    H(f) = R(f)·c + Σ √pₙ·uₙ·(exp(−j2πfτₙ) − R(f)).

This is linear, so if c and each uₙ age by Clarke's model, every tap does. A line of sight has no
delay, so it is the same on all subchannels, and it turns at its own Doppler shift.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from netsim.arrays import Complexes, Ints
from netsim.radio.aircomp import complex_normal
from netsim.radio.fading.band import Band, frequencies
from netsim.radio.fading.base import Channels, Fading
from netsim.radio.fading.blocks import Blocks
from netsim.radio.fading.clarke import ClarkeChannels
from netsim.radio.fading.clarke_series import Series
from netsim.radio.fading.rician import Rician
from netsim.scenario.delay_profiles import PROFILES
from netsim.scenario.schema import Scenario
from netsim.streams import Streams, stream

_BLOCK_ENTRIES = 2048  # of the taps that are drawn together
_KEPT_SERIES = 256

Draw = Callable[[int, Ints], Complexes]  # some devices' u at a time: (devices, N·taps)


class Tapped(Fading):
    def __init__(self, centre: Fading, rician: Rician, scenario: Scenario) -> None:
        """`centre` draws c, and has the mean gains and the line of sight of `rician`."""
        self._centre = centre
        self._rician = rician
        self._one_timeline = scenario.channel.round_interval is not None
        self._devices, self._antennas = scenario.size

        delays, powers_db = np.transpose(PROFILES[scenario.channel.model].taps)
        powers = 10 ** (powers_db / 10)
        powers /= powers.sum()
        delays_s = delays * scenario.channel.delay_spread * 1e-9
        turns = np.exp(-2j * np.pi * np.outer(delays_s, frequencies(scenario.link)))
        self._correlation = powers @ turns  # R: (F,)
        self._departures = np.sqrt(powers)[:, None] * (turns - self._correlation)  # (taps, F)

        self._width = self._antennas * len(powers)  # of a device's u
        self._block = max(_BLOCK_ENTRIES // self._width, 1)

    def round(self, index: int, streams: Streams) -> Channels:
        return self._centre.round(index, streams)

    @property
    def needed_all(self) -> bool:  # type: ignore[override]
        return self._centre.needed_all

    def band(self, index: int, streams: Streams, centre: Channels) -> Band:
        if isinstance(centre, ClarkeChannels):
            draw = self._ageing(0 if self._one_timeline else index, centre)
        else:
            draw = self._still(streams)
        rows = functools.partial(self._rows, centre, draw)
        return Band(rows, self._antennas, len(self._correlation))

    def _rows(self, centre: Channels, draw: Draw, t_ns: int, devices: Ints) -> Complexes:
        rician = self._rician
        amplitude = np.ones(len(devices)) if rician.amplitude is None else rician.amplitude[devices]
        steady = np.zeros((len(devices), self._antennas), dtype=np.complex128)
        if rician.line_of_sight is not None:
            steady = rician.line_of_sight.rows(devices)
            steady *= math.sqrt(1 - rician.scattered_power) * amplitude[:, None]
            if isinstance(centre, ClarkeChannels):
                steady *= rician.turn(centre.x(t_ns))
        scattered = centre.few_rows(t_ns, devices) - steady

        taps = draw(t_ns, devices).reshape(-1, len(self._departures))
        rows: Complexes = (taps @ self._departures).reshape(*steady.shape, len(self._correlation))
        rows *= math.sqrt(rician.scattered_power) * amplitude[:, None, None]
        rows += scattered[..., None] * self._correlation
        rows += steady[..., None]
        return rows

    def _still(self, streams: Streams) -> Draw:
        def fill(rng: np.random.Generator, out: np.ndarray) -> None:
            rng.standard_normal(out=out)

        blocks = Blocks(streams, "taps", self._devices, self._block, 2 * self._width, fill)
        return lambda t_ns, devices: blocks.take(devices).view(np.complex128) * math.sqrt(0.5)

    def _ageing(self, index: int, centre: ClarkeChannels) -> Draw:
        """Each device has a series of its own, on the centre's timeline."""
        seed = self._rician.seed

        @functools.lru_cache(_KEPT_SERIES)
        def series(device: int) -> Series:
            first = complex_normal(stream(seed, index, "taps", device), (1, self._width), 1.0)
            return Series(first, seed, index, "clarke taps", device)

        def draw(t_ns: int, devices: Ints) -> Complexes:
            taps = np.empty((len(devices), self._width), dtype=np.complex128)
            x = centre.x(t_ns)
            for place, device in enumerate(devices.tolist()):
                _, taps[place] = next(series(device).rows(x, None))
            return taps

        return draw
