"""A tapped delay line: H(f) = Σ √pₙ·aₙ·exp(−j2πfτₙ), with independent aₙ ~ CN(0, I).

The centre c = H(0) is Rayleigh or Rician fading, and is drawn for all devices by that model. The
taps are drawn only for the devices that use the whole band, and given their c. Let uₙ ~ CN(0, I)
be independent of it, and let the powers add up to 1. Then

    aₙ = uₙ + √pₙ·(c − Σ √pₘ·uₘ)

are again independent and CN(0, I), and add up to c. With R(f) = Σ pₙ·exp(−j2πfτₙ), that gives

    H(f) = R(f)·c + Σ √pₙ·uₙ·(exp(−j2πfτₙ) − R(f)).

This is linear, so if c and each uₙ age by Clarke's model, every tap does. A line of sight has no
delay, so it is the same on all subchannels, and it turns at its own Doppler shift.

It is linear in the antennas too. So where one beam serves all subchannels, a scan of every device
puts the taps through the beam first, and makes F numbers for a device and not N·F.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio import aircomp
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


class _Draw(NamedTuple):
    """The taps' u at a time, shaped (devices, N·taps), as `scale` times what `numbers` gives."""

    numbers: Callable[[int | Ints, Ints | slice], Complexes]
    scale: float


class _Line(NamedTuple):
    """What the delays make of c and of the u on each subchannel."""

    correlation: Complexes  # R: (F,)
    departures: Complexes  # (taps, F)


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
        correlation = powers @ turns
        self._line = _Line(correlation, np.sqrt(powers)[:, None] * (turns - correlation))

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
        return _TappedBand(self._line, self._rician, centre, draw)

    def _still(self, streams: Streams) -> _Draw:
        def fill(rng: np.random.Generator, out: np.ndarray) -> None:
            rng.standard_normal(out=out)

        blocks = Blocks(streams, "taps", self._devices, self._block, 2 * self._width, fill)
        return _Draw(lambda t_ns, devices: blocks.take(devices).view(np.complex128), math.sqrt(0.5))

    def _ageing(self, index: int, centre: ClarkeChannels) -> _Draw:
        """Return taps that age. Each device has a series of its own, on the centre's timeline."""
        seed = self._rician.seed

        @functools.lru_cache(_KEPT_SERIES)
        def series(device: int) -> Series:
            first = aircomp.complex_normal(
                stream(seed, index, "taps", device), (1, self._width), 1.0
            )
            return Series(first, seed, index, "clarke taps", device)

        def draw(t_ns: int | Ints, devices: Ints | slice) -> Complexes:
            if isinstance(devices, slice):
                devices = np.arange(devices.start, devices.stop)
            taps = np.empty((len(devices), self._width), dtype=np.complex128)
            x = np.broadcast_to(centre.x(t_ns), len(devices))
            for place, device in enumerate(devices.tolist()):
                _, taps[place] = next(series(device).rows(x[place : place + 1], None))
            return taps

        return _Draw(draw, 1.0)


class _TappedBand(Band):
    def __init__(self, line: _Line, rician: Rician, centre: Channels, draw: _Draw) -> None:
        self._antennas = rician.shape[1]
        super().__init__(self._antennas, len(line.correlation))
        self._line = line
        self._rician = rician
        self._centre = centre
        self._draw = draw

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        steady = self._steady(t_ns, devices)
        scattered = self._centre.few_rows(t_ns, devices) - steady
        correlation, departures = self._line
        taps = self._draw.numbers(t_ns, devices).reshape(-1, len(departures)) * self._draw.scale
        rows: Complexes = (taps @ departures).reshape(*steady.shape, self.subchannels)
        rows *= math.sqrt(self._rician.scattered_power) * self._amplitudes(devices)[:, None, None]
        rows += scattered[..., None] * correlation
        rows += steady[..., None]
        return rows

    def _scanned(self, t_ns: int, beam: Complexes, part: slice) -> Complexes:
        if beam.ndim == 2:
            return super()._scanned(t_ns, beam, part)
        devices = np.arange(part.start, part.stop)
        numbers = self._draw.numbers(t_ns, part).reshape(len(devices), self._antennas, -1)
        scale = self._draw.scale * math.sqrt(self._rician.scattered_power)
        taps = (beam.conj() @ numbers).conj()
        taps *= scale * self._amplitudes(devices)[:, None]
        steady = aircomp.project(self._steady(t_ns, devices), beam)
        scattered = self._centre.signals(t_ns, beam, devices) - steady

        # The two parts of c are taken as two more taps, so that one product makes all subchannels.
        correlation, departures = self._line
        responses = np.vstack([departures, correlation, np.ones_like(correlation)]).conj()
        return np.asarray(np.column_stack([taps, scattered, steady]) @ responses)

    def _steady(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        """The part of c (devices, N) that comes along the line of sight."""
        rician = self._rician
        if rician.line_of_sight is None:
            return np.zeros((len(devices), self._antennas), dtype=np.complex128)
        steady = rician.line_of_sight.rows(devices)
        steady *= math.sqrt(1 - rician.scattered_power) * self._amplitudes(devices)[:, None]
        if isinstance(self._centre, ClarkeChannels):
            steady *= rician.turn(self._centre.x(t_ns))[:, None]
        return steady

    def _amplitudes(self, devices: Ints) -> Floats:
        if self._rician.amplitude is None:
            return np.ones(len(devices))
        return self._rician.amplitude[devices]
