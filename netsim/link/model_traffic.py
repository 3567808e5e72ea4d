"""What a round sends after its signaling, to turn the selected devices' updates into one.

    down  model       every number of it, as a float32
    up    statistics  each device's means and deviations, in contended slots
    down  ack         after a frame with collisions, which opens another frame
    down  scale       the common deviations, and the devices that were counted
    up    update      the analog sum: one complex symbol a channel use

The slots are contended because the aggregator may not know who was selected, nor how many. The
reports tell it both, at a cost that does not grow with K. All of this is booked in a ledger of
its own and logged as `event: "model"`, so the signaling's account stays as it was.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.arrays import Bools, Ints
from netsim.link.ledger import Ledger, Lines
from netsim.link.medium import Medium
from netsim.link.messages import Downlink, Sizes, count_bits, set_bits
from netsim.link.window import PER_COLLISION, Collection, Sharing, Window

_FLOAT_BITS = 32


@dataclass(frozen=True, slots=True)
class _Model(Downlink):
    kind: ClassVar[str] = "model"
    length: int

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length

    def logged(self) -> dict[str, Any]:
        return {}


class _Ack(_Model):
    kind = "ack"


class _Scale(_Model):
    kind = "scale"


class ModelTraffic:
    """One round's model traffic. Inside `with`, the medium charges this ledger."""

    def __init__(self, medium: Medium) -> None:
        self._medium, self._signaling = medium, medium.ledger
        self._start_ns = medium.finished_ns()
        self.ledger = Ledger(medium.ledger.level, self._log)

    def __enter__(self) -> "ModelTraffic":
        self._medium.ledger = self.ledger
        return self

    def __exit__(self, *_: object) -> None:
        self._medium.ledger = self._signaling

    def _log(self, burst: list[Lines]) -> None:
        self._signaling.sink([lines._replace(event="model") for lines in burst])

    @property
    def duration_ns(self) -> int:
        return self._medium.finished_ns() - self._start_ns

    def send_model(self, numbers: int, selected: Ints, training_ns: int) -> Ints:
        """Broadcast the model and wait for the training. Returns the devices that have it."""
        heard = self._broadcast(_Model(numbers * _FLOAT_BITS))
        self._medium.now += training_ns
        return selected[heard[selected]]

    def count(self, devices: Ints, parts: int, expected: int) -> Ints:
        """Hear statistics until a frame has no collision. Returns the devices that were heard."""
        medium, cell = self._medium, self._medium.cell
        address = cell.costs.address_bits(cell.sizes.devices)
        cost = cell.costs.digital(2 * parts * _FLOAT_BITS + address, "up")
        collection, slots = self._collection(), expected
        counted, ready, waiting = devices[:0], devices, devices
        while True:
            slot = medium.streams["model_contention"].integers(slots, size=len(ready))
            window = Window("statistics", cost, Sharing.CONTENDED, slots, ready, slot, {})
            arrived = window.run(medium, collection)
            counted = np.union1d(counted, arrived)
            if not len(window.collided):
                return counted
            following = math.ceil(PER_COLLISION * len(window.collided))
            heard = self._broadcast(_Ack(slots + count_bits(following)))
            waiting = np.setdiff1d(waiting, arrived[heard[arrived]])
            ready, slots = waiting[heard[waiting]], following

    def sum_updates(self, counted: Ints, parts: int, symbols: int) -> Ints:
        """Announce the scale, and hold the sum. Returns the devices whose symbols are in it."""
        medium, cell = self._medium, self._medium.cell
        named = set_bits(len(counted), cell.sizes.devices)
        senders = counted[self._broadcast(_Scale(parts * _FLOAT_BITS + named))[counted]]
        cost = cell.costs.block(symbols)
        window = Window("update", cost, Sharing.SUMMED, 1, senders, np.zeros_like(senders), {})
        return window.run(medium, self._collection())

    def _collection(self) -> Collection:
        """The link's deadline is sized for signaling, so here slow devices are waited for."""
        return Collection(None, Collection.open(self._medium).slow_ready_ns)

    def _broadcast(self, message: Downlink) -> Bools:
        heard = self._medium.transmit(message)
        return np.ones(self._medium.cell.sizes.devices, np.bool_) if heard is None else heard
