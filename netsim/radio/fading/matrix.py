"""Channels that are held as one matrix, whether it stands still or is replaced as time passes."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio import aircomp
from netsim.radio.fading.band import Band
from netsim.radio.fading.base import Channels, Setting, strength_of


class Matrix(Channels):
    """Channels held as one matrix at a time. An array of times stands for its range's middle."""

    @abstractmethod
    def at(self, t_ns: int) -> Complexes:
        """All channels (K, N) at a time. The array is never changed afterwards."""

    def project(self, t_ns: int, beams: Complexes) -> Complexes:
        return aircomp.project(self.at(t_ns), beams)

    def projector(self, t_ns: int) -> Callable[[Complexes], Complexes]:
        return partial(aircomp.project, self.at(t_ns))

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        return self.at(_middle(t_ns))[devices]

    def strength(self, t_ns: int | Ints, devices: Ints | None = None) -> Floats:
        if devices is None:
            return strength_of(self.at(_middle(t_ns)))
        return strength_of(self.rows(t_ns, devices))


class Still(Matrix):
    """Channels that hold for their round."""

    def __init__(self, matrix: Complexes) -> None:
        self._matrix = matrix

    def at(self, t_ns: int) -> Complexes:
        return self._matrix


class Centre(Matrix):
    """The centre subchannel of channels that are given on all: (K, N, F)."""

    def __init__(self, whole: Matrix, amplitude: Floats | None) -> None:
        """`amplitude` (K, 1) is the topology's, and is applied only to what is asked for."""
        self.ages = whole.ages
        self._whole = whole
        self._amplitude = amplitude
        self._cut(whole.at(0))

    def begin_at(self, t_ns: int) -> None:
        self._whole.begin_at(t_ns)

    def configure(self, setting: Setting) -> None:
        self._whole.configure(setting)

    def at(self, t_ns: int) -> Complexes:
        latest = self._whole.at(t_ns)
        if latest is not self._latest:
            self._cut(latest)
        return self._matrix

    def band(self) -> Band:
        return _HeldBand(self._whole, self._amplitude, *self._latest.shape[1:])

    def _cut(self, whole: Complexes) -> None:
        self._latest = whole
        centre = np.ascontiguousarray(centre_of(whole))
        self._matrix = centre if self._amplitude is None else centre * self._amplitude


class _HeldBand(Band):
    def __init__(
        self, whole: Matrix, amplitude: Floats | None, antennas: int, subchannels: int
    ) -> None:
        super().__init__(antennas, subchannels)
        self._whole = whole
        self._amplitude = amplitude

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        rows = self._whole.rows(t_ns, devices)
        return rows if self._amplitude is None else rows * self._amplitude[devices, None]


def centre_of(channels: Complexes) -> Complexes:
    """Return the centre subchannel of channels whose last axis is the subchannels."""
    return channels[..., channels.shape[-1] // 2]


def _middle(t_ns: int | Ints) -> int:
    if isinstance(t_ns, int):
        return t_ns
    times = np.asarray(t_ns)
    return (int(times.min()) + int(times.max())) // 2 if times.size else 0
