"""Rayleigh or Rician fading whose scattering ages with Clarke's correlation J₀(2πfτ).

The scattering is a function of the time alone, so any time may be asked for, in any order, and
each device may have its own. `clarke_series.py` computes it.
"""

from collections.abc import Iterator

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio.aircomp import complex_normal
from netsim.radio.fading.base import Channels, Fading, strength_of
from netsim.radio.fading.clarke_series import Series
from netsim.radio.fading.rician import Rician
from netsim.streams import Streams, stream


class Clarke(Fading):
    def __init__(self, rician: Rician, doppler: float, interval_ns: int | None) -> None:
        """With an interval, all rounds lie on one timeline. Otherwise each has its own."""
        self._rician = rician
        self._doppler = doppler
        self._interval_ns = interval_ns
        self._shared: Series | None = None

    def round(self, index: int, streams: Streams) -> "ClarkeChannels":
        if self._interval_ns is None:
            return ClarkeChannels(self._rician, self._doppler, self._series(index), 0)
        if self._shared is None:
            self._shared = self._series(0)
        return ClarkeChannels(self._rician, self._doppler, self._shared, index * self._interval_ns)

    def _series(self, index: int) -> Series:
        seed = self._rician.seed
        first = complex_normal(stream(seed, index, "channel"), self._rician.shape, 1.0)
        return Series(first, seed, index)


class ClarkeChannels(Channels):
    ages = True

    def __init__(self, rician: Rician, doppler: float, series: Series, start_ns: int) -> None:
        """`start_ns` is the time in the series at which the round begins."""
        self._rician = rician
        self._doppler = doppler
        self._series = series
        self._start_ns = start_ns

    def begin_at(self, t_ns: int) -> None:
        self._start_ns -= t_ns

    def at(self, t_ns: int) -> Complexes:
        return self.rows(t_ns, np.arange(self._rician.shape[0]))

    def project(self, t_ns: int, beams: Complexes) -> Complexes:
        if beams.ndim == 2:
            return np.array([self.project(t_ns, beam) for beam in beams])
        x = self.x(t_ns)
        return self._rician.signals_from(self._series.project(x[0], beams), beams, x)

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        channels = np.empty((len(devices), self._rician.shape[1]), np.complex128)
        for places, rows in self._parts(t_ns, devices):
            channels[places] = rows
        return channels

    def strength(self, t_ns: int | Ints, devices: Ints | None = None) -> Floats:
        strength = np.empty(self._rician.shape[0] if devices is None else len(devices))
        for places, rows in self._parts(t_ns, devices):
            strength[places] = strength_of(rows)
        return strength

    def x(self, t_ns: int | Ints) -> Floats:
        """Return the times' places in the series, which are 2πf times the time since its start."""
        since_ns = np.array(t_ns, dtype=np.float64, ndmin=1) + float(self._start_ns)
        return 2e-9 * np.pi * self._doppler * since_ns

    def _parts(
        self, t_ns: int | Ints, devices: Ints | None
    ) -> Iterator[tuple[Ints | slice, Complexes]]:
        """Yield the devices' channels a block at a time, each with its places in `devices`."""
        x = self.x(t_ns)
        for places, rows in self._series.rows(x, devices):
            members = places if devices is None else devices[places]
            yield places, self._rician.rows_from(rows, members, x if len(x) == 1 else x[places])
