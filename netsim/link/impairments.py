"""What the physical link does to one round's transmissions: failed decoding, and turned phases."""

import functools
import math

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.link.cell import Cell
from netsim.link.costs import Cost, Direction
from netsim.link.fates import Fate, Fates
from netsim.radio.fading import Channels
from netsim.streams import Streams


class Decoder:
    def __init__(self, cell: Cell, channels: Channels, streams: Streams) -> None:
        self._cell = cell
        self._channels = channels
        self._streams = streams
        self._ageing = False
        self.forget()

    def forget(self) -> None:
        """Drop the values kept for channels that do not age, as a new setting changes them."""
        self._still: Floats | None = None  # every device's ‖h‖²
        self._risks: dict[Cost, tuple[Ints, Floats]] = {}  # of broadcasts

    def let_age(self) -> None:
        """Let the channels age from now on. Earlier frames meet them as they were drawn."""
        self._ageing = True

    def snr(self, direction: Direction, t_ns: int | Ints, devices: Ints | None) -> Floats:
        """Return the SNR of a digital frame to or from each device. None means all devices."""
        if self._channels.ages:
            strength = self._channels.strength(t_ns if self._ageing else 0, devices)
        else:
            if self._still is None:
                self._still = self._channels.strength(0, None)
            strength = self._still if devices is None else self._still[devices]
        return self._cell.snr[direction] * strength

    def drop(self, fate: Fates, senders: Ints, rng: np.random.Generator) -> None:
        """Let each sender's link lose its share of the messages that would be delivered."""
        loss = self._cell.loss["up"]
        assert loss is not None
        chance = loss[senders] if isinstance(loss, np.ndarray) else loss
        unlucky = rng.random(len(fate)) < chance
        fate[(fate == Fate.DELIVERED) & unlucky] = Fate.LOST

    def decode(self, fate: Fates, cost: Cost, snr: Floats) -> None:
        """Let noise take its share of the messages that would be delivered."""
        fate[(fate == Fate.DELIVERED) & self.failures(cost, snr)] = Fate.LOST_DECODING

    def failures(self, cost: Cost, snr: Floats) -> Bools:
        """Draw which messages fail to be decoded at these SNRs."""
        return self._draw(*self._at_risk(cost, snr), len(snr))

    def downlink(self, cost: Cost, t_ns: int, rise: Floats | None) -> Bools:
        """Draw which devices fail to decode a broadcast, with their noise raised by `rise`."""
        if rise is not None:
            return self.failures(cost, self.snr("down", t_ns, None) / rise)
        if self._channels.ages or cost not in self._risks:
            self._risks[cost] = self._at_risk(cost, self.snr("down", t_ns, None))
        return self._draw(*self._risks[cost], self._cell.sizes.devices)

    def _at_risk(self, cost: Cost, snr: Floats) -> tuple[Ints, Floats]:
        weak = np.flatnonzero(snr < self._cell.safe_snr(cost))
        return weak, self._cell.failure(cost, snr[weak])

    def _draw(self, weak: Ints, chance: Floats, count: int) -> Bools:
        failed = np.zeros(count, dtype=np.bool_)
        failed[weak] = self._streams["decoding"].random(len(weak)) < chance
        return failed


class Oscillators:
    """A device's analog symbol is turned by N(0, φ²), and by 2π·Δf·(time since its last pilot)."""

    def __init__(self, cell: Cell, streams: Streams) -> None:
        self._cell = cell
        self._streams = streams
        self.exact = not (cell.phase_error or cell.frequency_error)

    @functools.cached_property
    def drift(self) -> Floats:
        """Each device's frequency error in this round, in radians a nanosecond."""
        spread = 2e-9 * math.pi * self._cell.frequency_error
        return spread * self._streams["frequency_error"].standard_normal(self._cell.sizes.devices)

    def turned(self, symbols: Complexes, devices: Ints, elapsed_ns: int | Ints) -> Complexes:
        """Turn each device's symbols by its phase error, `elapsed_ns` after its last pilot.

        The devices lie along the last axis of `symbols`.
        """
        if self.exact:
            return symbols
        angle = self._cell.phase_error * self._streams["phase_error"].standard_normal(len(devices))
        if self._cell.frequency_error:
            angle += self.drift[devices] * elapsed_ns
        return np.asarray(symbols * np.exp(1j * angle))
