"""Still Rayleigh or Rician channels, of which only what is asked for is drawn. They are exact.

For a unit vector m that does not depend on it, the scattering w ~ CN(0, I) is

    w = z·m + √γ·u,    z ~ CN(0, 1),    γ ~ Gamma(N − 1),

with u uniform on the unit sphere orthogonal to m, and all three independent. m is the round's first
random beam, which the seed fixes whatever the protocol does. So that beam needs z alone, a strength
needs γ too, and only a device's whole row needs u.

A line of sight a has a part along m, and a remainder along some unit vector e. Under Rician fading
w's component y ~ CN(0, 1) along e is drawn apart too, and γ ~ Gamma(N − 2) and u take what is left.

z is drawn for all devices at once. γ, y and u are drawn for a block of devices when one of them is
asked about. They are not kept, unless the run needs the whole matrix, as for another beam.
"""

import math
from collections.abc import Iterator

import numpy as np

from netsim import limits
from netsim.arrays import Complexes, Floats, Ints
from netsim.radio import aircomp
from netsim.radio.fading.base import Channels, Fading, sum_by_slot
from netsim.radio.fading.blocks import Blocks
from netsim.radio.fading.rician import Rician
from netsim.streams import Streams

# These fix which device gets which numbers, and how sums round, so a change would change results.
_SCALAR_BLOCK = 512  # devices, for γ and y
_ROW_BLOCK_ENTRIES = 1024  # for u
_LEAST_ROW_BLOCK = 16  # devices
_PART_ENTRIES = 1 << 15  # that are worked on at once

Devices = Ints | slice


class Lazy(Fading):
    def __init__(self, rician: Rician) -> None:
        self.rician = rician
        self.needed_all = False

    def round(self, index: int, streams: Streams) -> "LazyChannels":
        return LazyChannels(self, streams)


class LazyChannels(Channels):
    def __init__(self, model: Lazy, streams: Streams) -> None:
        self._model = model
        self._rician = rician = model.rician
        self._devices, self._antennas = rician.shape
        self._beam = aircomp.random_beams(streams.once("beams"), 1, self._antennas)[0]  # m
        self._matrix: Complexes | None = None

        self._signal = aircomp.complex_normal(  # hᴴm
            streams.once("lazy z"), (self._devices,), rician.scattered_power
        )
        self._sight_aside: Floats | None = None  # the steady part's length along e
        if rician.line_of_sight is not None:
            self._add_sight(rician.line_of_sight.project(self._beam))
        if rician.amplitude is not None:
            self._signal *= rician.amplitude

        self._free = free = self._antennas - (1 if self._sight_aside is None else 2)  # u's space
        self._row_block = max(_ROW_BLOCK_ENTRIES // self._antennas, _LEAST_ROW_BLOCK)
        part_blocks = max(_PART_ENTRIES // (self._row_block * self._antennas), 1)
        self._part_size = part_blocks * self._row_block  # in devices

        def gamma(rng: np.random.Generator, out: Floats) -> None:
            rng.standard_gamma(free, out=out)

        count = self._devices
        self._gamma = Blocks(streams, "lazy gamma", count, _SCALAR_BLOCK, 1, gamma)
        self._y = Blocks(streams, "lazy y", count, _SCALAR_BLOCK, 2, _normal)
        self._u = Blocks(streams, "lazy u", count, self._row_block, 2 * self._antennas, _normal)

    def _add_sight(self, sight: Complexes) -> None:
        """Add the steady part, from every device's aᴴm, which is overwritten."""
        steady_power = 1 - self._rician.scattered_power
        if self._antennas > 1:
            remainder = np.maximum(self._antennas - aircomp.gain_of(sight), 0)
            self._sight_aside = np.sqrt(steady_power * remainder)
        sight *= math.sqrt(steady_power)
        self._signal += sight

    def project(self, t_ns: int, beams: Complexes) -> Complexes:
        if beams.ndim == 1:
            return self._signal.copy() if self._is_first(beams) else self._project_all(beams)
        first = [self._is_first(beam) for beam in beams]
        if all(first):
            return np.tile(self._signal, (len(beams), 1))
        signal = self._project_all(beams)
        signal[first] = self._signal  # the same to the last bit, in a train or alone
        return signal

    def signals(self, t_ns: int, beam: Complexes, devices: Ints) -> Complexes:
        if self._is_first(beam):
            return self._signal[devices]
        signal = np.empty(len(devices), np.complex128)
        for places in _spans(len(devices), self._part_size):
            signal[places] = aircomp.project(self._gathered(devices[places]), beam)
        return signal

    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        self._model.needed_all = True  # a sounding asks, and its table has a row for every device
        return self._gathered(devices)

    def few_rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        return self._gathered(devices)

    def summed(
        self, t_ns: int | Ints, devices: Ints, symbols: Complexes, slot: Ints, slots: int
    ) -> Complexes:
        sums = np.zeros((slots, self._antennas), np.complex128)
        for places in _spans(len(devices), self._part_size):
            rows = self._gathered(devices[places])
            sums += sum_by_slot(rows, symbols[places], slot[places], slots)
        return sums

    def strength(self, t_ns: int | Ints, devices: Ints | None = None) -> Floats:
        if devices is not None:
            return self._strength(devices)
        strength = np.empty(self._devices)
        for span in _spans(self._devices, _PART_ENTRIES):
            strength[span] = self._strength(span)
        return strength

    def _is_first(self, beam: Complexes) -> bool:
        return np.array_equal(beam, self._beam)

    def _strength(self, devices: Devices) -> Floats:
        """Return the devices' ‖h‖², as |hᴴm|² plus the power in the other directions."""
        other = self._rician.scattered_power * self._gamma.take(devices)[:, 0]
        if self._sight_aside is not None:
            other += aircomp.gain_of(self._along_e(devices, self._sight_aside))
        if self._rician.amplitude is not None:
            other *= np.square(self._rician.amplitude[devices])
        return aircomp.gain_of(self._signal[devices]) + other

    def _along_e(self, devices: Devices, sight_aside: Floats) -> Complexes:
        y = self._y.take(devices).view(np.complex128)[:, 0]
        return sight_aside[devices] + y * math.sqrt(self._rician.scattered_power / 2)

    def _drawn(self, devices: Devices) -> Complexes:
        """Draw these devices' rows, by adding up their parts along u, e and m."""
        rician = self._rician
        beam = self._beam
        along_m = self._signal[devices].conj()
        amplitude = 1.0 if rician.amplitude is None else rician.amplitude[devices]

        e = None
        if rician.line_of_sight is not None and self._sight_aside is not None:
            e = rician.line_of_sight.powers(devices)
            _remove(beam, e)
            e *= 1 / _lengths(e)[:, None]

        if self._free:
            rows = self._u.take(devices).view(np.complex128)
            _remove(beam, rows)
            if e is not None:
                _remove(e, rows)
            length = amplitude * np.sqrt(rician.scattered_power * self._gamma.take(devices)[:, 0])
            rows.view(np.float64)[:] *= (length / _lengths(rows))[:, None]
        else:
            rows = np.zeros((len(along_m), self._antennas), np.complex128)

        if e is not None and self._sight_aside is not None:
            rows += (amplitude * self._along_e(devices, self._sight_aside))[:, None] * e
        rows += along_m[:, None] * beam
        return rows

    def _held(self) -> Complexes | None:
        """The whole matrix, if this run is known to need it and the limit allows it.

        A row is the same to the last bit whether it is held or not, so this only saves time.
        """
        fits = self._devices * self._antennas <= limits.CHANNEL_ENTRIES
        if self._matrix is None and self._model.needed_all and fits:
            self._matrix = np.empty((self._devices, self._antennas), np.complex128)
            for span in _spans(self._devices, self._part_size):
                self._matrix[span] = self._drawn(span)
        return self._matrix

    def _gathered(self, devices: Ints) -> Complexes:
        """Return the devices' rows. They are drawn a few blocks at a time, to bound the memory."""
        matrix = self._held()
        if matrix is not None:
            return matrix[devices]
        most = self._part_size // self._row_block
        order = np.argsort(devices, kind="stable")
        block_starts = np.flatnonzero(np.diff(devices[order] // self._row_block)) + 1
        rows = np.empty((len(devices), self._antennas), np.complex128)
        for places in np.split(order, block_starts[most - 1 :: most]):
            rows[places] = self._drawn(devices[places])
        return rows

    def _project_all(self, beams: Complexes) -> Complexes:
        """Project on beams other than the round's first, which takes every device's whole row."""
        self._model.needed_all = True
        matrix = self._held()
        if matrix is not None:
            return aircomp.project(matrix, beams)
        signal = np.empty((*beams.shape[:-1], self._devices), np.complex128)
        for span in _spans(self._devices, self._part_size):
            signal[..., span] = aircomp.project(self._drawn(span), beams)
        return signal


def _spans(count: int, size: int) -> Iterator[slice]:
    for first in range(0, count, size):
        yield slice(first, min(first + size, count))


def _normal(rng: np.random.Generator, out: Floats) -> None:
    rng.standard_normal(out=out)


def _remove(direction: Complexes, rows: Complexes) -> None:
    """Remove from each row its component along a unit vector, which may differ by row."""
    rows -= np.vecdot(direction, rows)[:, None] * direction


def _lengths(rows: Complexes) -> Floats:
    parts = rows.view(np.float64)
    lengths: Floats = np.sqrt(np.vecdot(parts, parts))
    return lengths
