"""The channels of a wide band, which differ from one subchannel to the next.

Most signaling meets the centre subchannel, so a round's `Channels` are those of the centre. Its
`Band` gives the other subchannels too, and only for the devices that it is asked about.

A beam is (N,), or (F, N) if each subchannel has its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio import aircomp
from netsim.scenario import presets
from netsim.scenario.link import Link

if TYPE_CHECKING:
    from netsim.radio.fading.base import Channels

_CHUNK_ENTRIES = 1 << 18


def frequencies(link: Link) -> Floats:
    """Each subchannel's offset from the centre, in Hz."""
    places = np.arange(link.subchannels, dtype=np.float64) - link.subchannels // 2
    return places * presets.spacing_hz(link.preset, link.symbol_rate)


def centre_beam(beam: Complexes) -> Complexes:
    """The beam (N,) that the centre subchannel has."""
    beams = np.atleast_2d(beam)
    centre: Complexes = beams[len(beams) // 2]
    return centre


class Band(ABC):
    """One round's channels on all F subchannels."""

    def __init__(self, antennas: int, subchannels: int) -> None:
        self.subchannels = subchannels
        self.centre = subchannels // 2
        self._chunk = max(_CHUNK_ENTRIES // (antennas * max(subchannels, 32)), 1)  # 32 for the taps

    @abstractmethod
    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        """Some devices' channels, in a new array (devices, N, F)."""

    def signals(self, t_ns: int, beam: Complexes, devices: Ints) -> Complexes:
        """Return the devices' signals z = hᴴm, shaped (F, devices)."""
        signal = np.empty((self.subchannels, len(devices)), dtype=np.complex128)
        for part in self._parts(len(devices)):
            rows = self.rows(t_ns, devices[part])
            if beam.ndim == 1:
                signal[:, part] = (beam.conj() @ rows).conj().T
            else:
                signal[:, part] = np.einsum("fn,knf->fk", beam.conj(), rows).conj()
        return signal

    def strengths(self, t_ns: int, devices: Ints) -> Floats:
        """Return the devices' strengths ‖h‖², shaped (F, devices)."""
        strength = np.empty((self.subchannels, len(devices)))
        for part in self._parts(len(devices)):
            strength[:, part] = aircomp.gain_of(self.rows(t_ns, devices[part])).sum(axis=1).T
        return strength

    def scan(self, t_ns: int, beam: Complexes, devices: int) -> Iterator[tuple[slice, Complexes]]:
        """Yield all devices a part at a time, each with a new array of its signals (part, F)."""
        for part in self._parts(devices):
            yield part, self._scanned(t_ns, beam, part)

    def _scanned(self, t_ns: int, beam: Complexes, part: slice) -> Complexes:
        """Return a part's signals (part, F). A model may do it faster, and round differently."""
        return self.signals(t_ns, beam, np.arange(part.start, part.stop)).T

    def _parts(self, count: int) -> list[slice]:
        firsts = range(0, count, self._chunk)
        return [slice(first, min(first + self._chunk, count)) for first in firsts]


class FlatBand(Band):
    """A band whose subchannels are all alike, which is the band of F = 1.

    It asks the channels for no more than is wanted, since some draw only that.
    """

    def __init__(self, channels: "Channels") -> None:
        super().__init__(1, 1)
        self._channels = channels

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        return self._channels.rows(t_ns, devices)[..., None]

    def signals(self, t_ns: int, beam: Complexes, devices: Ints) -> Complexes:
        return self._channels.signals(t_ns, beam.ravel(), devices)[None]

    def strengths(self, t_ns: int, devices: Ints) -> Floats:
        return self._channels.strength(np.full(len(devices), t_ns), devices)[None]
