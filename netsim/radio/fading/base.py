"""What every model of the channels provides.

A `Fading` lasts a run, and gives each round its `Channels`. The link asks those for what a
transmission needs: projections on a beam, strengths, sums, and the rows of some devices. It never
asks for the whole matrix, so a model may draw only what is asked for.

A channel h has an entry for each of the N antennas, and includes the topology's mean gain. A time
is in nanoseconds on the exchange's clock. Where `devices` are named, it may be one for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.radio import aircomp
from netsim.radio.fading.band import Band, FlatBand
from netsim.streams import Streams

Setting = np.ndarray[Any, Any]  # what a protocol hands to a channel model, such as some phases


class Channels(ABC):
    """One round's channels along its timeline. No protocol ever holds them."""

    ages = False  # Whether they change as time passes. If not, only `configure` changes them.

    @abstractmethod
    def project(self, t_ns: int, beams: Complexes) -> Complexes:
        """Every device's z = hᴴm, in a new array: (K,) for a beam (N,), and (T, K) for T beams."""

    @abstractmethod
    def rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        """Some devices' channels, in a new array (len(devices), N)."""

    @abstractmethod
    def strength(self, t_ns: int | Ints, devices: Ints | None = None) -> Floats:
        """Return the strength ‖h‖² of the given devices, or of all."""

    def begin_at(self, t_ns: int) -> None:  # noqa: B027
        """Date the round's draw to the start of the signaling, if something preceded that."""

    def configure(self, setting: Setting) -> None:
        """Become what the round's draw gives under a setting, at all times, earlier ones too.

        Whoever has kept anything of these channels must then ask for it again.
        """
        raise RunError(
            "air.configure needs a channel model of your own, which reads cell.setting. No "
            "built-in one has a setting, whether it is drawn in full, lazily or from a file."
        )

    def few_rows(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        """Return the same as `rows`, for a caller that never needs every device's row."""
        return self.rows(t_ns, devices)

    def signals(self, t_ns: int, beam: Complexes, devices: Ints) -> Complexes:
        """Some devices' z = hᴴm under one beam."""
        return aircomp.project(self.rows(t_ns, devices), beam)

    def summed(
        self, t_ns: int | Ints, devices: Ints, symbols: Complexes, slot: Ints, slots: int
    ) -> Complexes:
        """Return Σ symbol·h at the antennas (slots, N), where each device sends in its `slot`."""
        return sum_by_slot(self.rows(t_ns, devices), symbols, slot, slots)

    def projector(self, t_ns: int) -> Callable[[Complexes], Complexes]:
        """Return a function that projects at this time, for a beam that is known only later."""
        return partial(self.project, t_ns)

    def band(self) -> Band:
        """Return the band around these channels, which is flat unless they hold more of it."""
        return FlatBand(self)


class Fading(ABC):
    """The channel model of a run."""

    plugin: object = None  # the user's instance, which is watched for changes
    needed_all = True  # whether any round so far has needed every device's whole channel

    @abstractmethod
    def round(self, index: int, streams: Streams) -> Channels:
        """A round's channels. They depend on the seed and the index, and on no other round."""

    def band(self, index: int, streams: Streams, centre: Channels) -> Band:
        """All subchannels of the round whose `centre` is given."""
        return centre.band()


def strength_of(rows: Complexes) -> Floats:
    """Return the strength ‖h‖² of each row."""
    strength: Floats = np.einsum("kn,kn->k", rows.real, rows.real)
    strength += np.einsum("kn,kn->k", rows.imag, rows.imag)
    return strength


def sum_by_slot(rows: Complexes, symbols: Complexes, slot: Ints, slots: int) -> Complexes:
    """Return Σ symbol·row over the rows of each slot, shaped (slots, N)."""
    if slots == 1:
        return (symbols @ rows)[None]
    sums = np.zeros((slots, rows.shape[1]), dtype=np.complex128)
    for each in np.unique(slot).tolist():
        sums[each] = symbols[slot == each] @ rows[slot == each]
    return sums
