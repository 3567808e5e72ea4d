"""A pilot that every device has measured on every subchannel.

These are the only arrays with an entry for each device and subchannel. They are filled a part of
the devices at a time, so that a round needs little memory beside them.
"""

from collections.abc import Callable

import numpy as np

from netsim.arrays import Bools, Complexes, Floats
from netsim.radio import aircomp
from netsim.radio.fading import Band

Noise = Callable[[slice], Complexes]  # what some devices' measurements meet: (devices, F)


class BandPilot:
    """`signals` is each device's measured z, and `true_gains` its true |z|² at full power: (K, F).

    The centre has been measured already, as under any pilot, and keeps those values.
    """

    def __init__(self, band: Band, true_centre: Floats, measured_centre: Complexes) -> None:
        self._band = band
        self._true_centre = true_centre
        self._measured_centre = measured_centre
        shape = len(true_centre), band.subchannels
        self.signals: Complexes = np.empty(shape, dtype=np.complex128)
        self.true_gains: Floats = np.empty(shape)

    def measure(
        self, t_ns: int, beam: Complexes, amplitude: float, noise: Noise | None, heard: Bools | None
    ) -> Floats:
        """Fill the arrays, and return each device's weakest measured gain."""
        centre = self._band.centre
        weakest = np.empty(len(self.signals))
        for part, signals in self._band.scan(t_ns, beam, len(weakest)):
            self.true_gains[part] = aircomp.gain_of(signals)
            signals *= amplitude
            if noise:
                signals += noise(part)
            signals[:, centre] = self._measured_centre[part]
            self.signals[part] = signals
            weakest[part] = aircomp.gain_of(signals).min(axis=1)
        self.true_gains[:, centre] = self._true_centre
        if heard is not None:
            self.signals[~heard] = np.nan
        return weakest


def true_gains(band: Band, t_ns: int, beam: Complexes, devices: int) -> Floats:
    """Every device's gains (K, F) under a beam that it has not measured."""
    gains = np.empty((devices, band.subchannels))
    for part, signals in band.scan(t_ns, beam, devices):
        gains[part] = aircomp.gain_of(signals)
    return gains
