"""A pilot that every device has measured on every subchannel.

These are the only arrays with an entry for each device and subchannel. They are filled a part of
the devices at a time, so that a round needs little memory beside them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.radio import aircomp
from netsim.radio.fading import Band

Noise = Callable[[slice], Complexes]  # what some devices' measurements meet: (devices, F)


class Weakest(NamedTuple):
    """Each device's weakest subchannel, and its gain there."""

    subchannel: Ints
    gain: Floats

    @classmethod
    def of(cls, gains: Floats) -> "Weakest":
        subchannel = gains.argmin(axis=1)
        return cls(subchannel, gains[np.arange(len(gains)), subchannel])


class BandPilot:
    """`signals` is each device's measured z: (K, F). It is NaN if the device missed the pilot.

    The centre has been measured already, as under any pilot, and keeps those values.
    """

    def __init__(self, band: Band, true_centre: Floats, measured_centre: Complexes) -> None:
        devices = len(true_centre)
        self._band = band
        self._true_centre = true_centre
        self._measured_centre = measured_centre
        self.signals: Complexes = np.empty((devices, band.subchannels), dtype=np.complex128)
        self.true_weakest = Weakest(np.empty(devices, dtype=np.int64), np.empty(devices))
        self._true_gains: Floats | None = None  # kept only if the signals do not tell them

    @property
    def true_gains(self) -> Floats:
        """Every device's true gain |z|² at full power, shaped (K, F)."""
        if self._true_gains is None:
            return aircomp.gain_of(self.signals)
        return self._true_gains

    def measure(
        self, t_ns: int, beam: Complexes, amplitude: float, noise: Noise | None, heard: Bools | None
    ) -> Floats:
        """Fill the arrays, and return each device's weakest measured gain."""
        centre = self._band.centre
        if noise or amplitude != 1 or heard is not None:
            self._true_gains = np.empty(self.signals.shape)
        weakest = np.empty(len(self.signals))
        for part, signals in self._band.scan(t_ns, beam, len(weakest)):
            gains = aircomp.gain_of(signals)
            gains[:, centre] = self._true_centre[part]
            self.true_weakest.subchannel[part], self.true_weakest.gain[part] = Weakest.of(gains)
            signals *= amplitude
            if noise:
                signals += noise(part)
            signals[:, centre] = self._measured_centre[part]
            if self._true_gains is not None:
                self._true_gains[part] = gains
                gains = aircomp.gain_of(signals)
            self.signals[part] = signals
            weakest[part] = Weakest.of(gains).gain
        if heard is not None:
            self.signals[~heard] = np.nan
        return weakest


def true_gains(band: Band, t_ns: int, beam: Complexes, devices: int) -> Floats:
    """Every device's gains (K, F) under a beam that it has not measured."""
    gains = np.empty((devices, band.subchannels))
    for part, signals in band.scan(t_ns, beam, devices):
        gains[part] = aircomp.gain_of(signals)
    return gains
