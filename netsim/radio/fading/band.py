"""The channels of a wide band, which differ from one subchannel to the next.

All signaling meets the centre subchannel, so a round's `Channels` are those of the centre. Its
`Band` gives the other subchannels too, and only for the devices that it is asked about.
"""

from collections.abc import Callable

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio import aircomp
from netsim.scenario import presets
from netsim.scenario.link import Link

_CHUNK_ENTRIES = 1 << 18


def frequencies(link: Link) -> Floats:
    """Each subchannel's offset from the centre, in Hz."""
    places = np.arange(link.subchannels, dtype=np.float64) - link.subchannels // 2
    return places * presets.spacing_hz(link.preset, link.symbol_rate)


class Band:
    """One round's channels on all F subchannels. Results have the devices along their last axis."""

    def __init__(
        self, rows: Callable[[int, Ints], Complexes], antennas: int, subchannels: int
    ) -> None:
        """`rows` gives some devices' channels (devices, N, F) at a time."""
        self.rows = rows
        self.subchannels = subchannels
        self.centre = subchannels // 2
        self._chunk = max(_CHUNK_ENTRIES // (antennas * max(subchannels, 32)), 1)  # 32 for the taps

    def signals(self, t_ns: int, beam: Complexes, devices: Ints) -> Complexes:
        """Some devices' z = hᴴm under one beam: (F, devices)."""
        signal = np.empty((self.subchannels, len(devices)), dtype=np.complex128)
        for part in self._parts(devices):
            signal[:, part] = (beam.conj() @ self.rows(t_ns, devices[part])).conj().T
        return signal

    def strengths(self, t_ns: int, devices: Ints) -> Floats:
        """Some devices' ‖h‖²: (F, devices)."""
        strength = np.empty((self.subchannels, len(devices)))
        for part in self._parts(devices):
            strength[:, part] = aircomp.gain_of(self.rows(t_ns, devices[part])).sum(axis=1).T
        return strength

    def _parts(self, devices: Ints) -> list[slice]:
        return [slice(first, first + self._chunk) for first in range(0, len(devices), self._chunk)]
