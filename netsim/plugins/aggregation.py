"""An aggregation: what devices make of their updates, and the aggregator of what arrives.

    describe  each device sends a few numbers about its update, digitally
    agree     the aggregator broadcasts a few numbers in answer
    encode    each device makes the entries that it sends
    decode    the aggregator makes the model's step of what arrived

An aggregation is arithmetic alone. netsim keeps the fading, the noise, the losses and the bill.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim.arrays import Bools, Floats, Ints

Reals = NDArray[np.floating[Any]]
Streams = Callable[[str], np.random.Generator]  # a round's, by purpose
_SHARED = "retransmit"  # the stream's name, which released runs of that aggregation depend on


@dataclass
class _Side:
    parts: tuple[int, ...]  # the lengths of an update's pieces: weights, then each buffer
    memory: dict[str, Any]  # numbers and arrays that last the run
    _streams: Streams
    agreed: Floats | None = field(default=None, init=False)  # once it has been broadcast

    @property
    def size(self) -> int:
        """The length d of an update."""
        return sum(self.parts)

    @functools.cached_property
    def shared_rng(self) -> np.random.Generator:
        """A generator that repeats its draws in every method and on both sides of a round."""
        return self._streams(_SHARED)


def restart_shared_rng(side: _Side) -> None:
    """Rewind `shared_rng` before a method, so that one method's draws do not shift another's."""
    vars(side).pop("shared_rng", None)


@dataclass
class DeviceView(_Side):
    """What one device knows in one round."""

    index: int
    weight: float  # of its update, over the largest of the round
    _gain: Callable[[], float | Floats]  # worked out on demand, since it may be as long as a model
    _level: Callable[[], float | Floats]

    @property
    def gain(self) -> float | Floats:
        """The gain measured under the final beam. A wide band gives one for each analog entry.

        It is 0 on a subchannel that the device has not joined, where netsim sends nothing.
        """
        return self._gain()

    @property
    def level(self) -> float | Floats:
        """The gain at which a device of weight 1 needs all of its power, in the shape of `gain`."""
        return self._level()

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """This device's own draws in this round."""
        return self._streams(f"aggregation {self.index}")


@dataclass
class AggregatorView(_Side):
    """What the aggregator knows in one round. Its arrays have a row for each of `count` devices.

    Those are the devices that it counted. If it can tell whose updates arrived, `decode` gets only
    their rows.
    """

    weights: Floats
    # The variance that an analog sum adds to an entry, before any `scale`. It is one for each
    # entry where the subchannels of a wide band have levels of their own.
    noise: float | Floats
    descriptions: Floats = field(default_factory=lambda: np.zeros((0, 0)), init=False)
    devices: Ints  # their indices, in rising order
    _record: Callable[[dict[str, Any]], object]
    _joined: Bools | None = None
    _subchannel: Callable[[], Ints] | None = None  # on demand, since it is as long as a model

    @property
    def count(self) -> int:
        return len(self.weights)

    def record(self, /, **cells: float | None) -> None:
        """Fill this round's cells of the columns that the aggregation's `metrics` name."""
        self._record(cells)

    @property
    def joined(self) -> Bools:
        """Who is on which subchannel, (count, F). F is 1 unless devices join by subchannel."""
        if self._joined is None:
            return np.ones((self.count, 1), dtype=np.bool_)
        return self._joined

    @property
    def subchannel(self) -> Ints | int:
        """The column of `joined` that each analog entry belongs to, or 0 if there is only one."""
        return self._subchannel() if self._subchannel else 0


def keep_devices(aggregator: AggregatorView, kept: Bools) -> None:
    """Remove from the aggregator's view the rows of all devices that are not `kept`."""
    aggregator.devices = aggregator.devices[kept]
    aggregator.weights = aggregator.weights[kept]
    aggregator.descriptions = aggregator.descriptions[kept]
    if aggregator._joined is not None:
        aggregator._joined = aggregator._joined[kept]


class Aggregation(ABC):
    """Carries the devices' updates to the aggregator. `learning.aggregation` gives its `name`.

    `learning.options` is `self.options`. It keeps state only in `device.memory` and
    `aggregator.memory`. The length of each result may depend on d and the options, and on nothing
    else.

    Attributes:
        analog: True if all devices send at once. If False, each gets a digital slot of its own.
        exact_sum: If True, `decode` gets the exact sum of the updates that arrived whole.
        scale_free: Set it if twice the updates give twice the step. A loop's vectors are then
            brought into float32's range, whatever their size. A subclass that replaces a method
            does not inherit it.
        by_subchannel: Set it if `decode` reads `aggregator.joined`, so that devices may join an
            analog sum by subchannel. A subclass that replaces `decode` does not inherit it.
        metrics: The names of its own columns, which `aggregator.record(name=number)` fills.
    """

    name: ClassVar[str]
    analog: ClassVar[bool] = True
    exact_sum: ClassVar[bool] = False
    scale_free: ClassVar[bool] = False
    by_subchannel: ClassVar[bool] = False
    metrics: Sequence[str] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Keep the default of `metrics` from hiding what a later base class has by that name."""
        super().__init_subclass__(**keywords)
        owners = [base for base in cls.__mro__ if "metrics" in vars(base)]
        if owners[0] is Aggregation and len(owners) > 1:
            cls.metrics = vars(owners[1])["metrics"]

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options

    @abstractmethod
    def encode(self, update: Reals, device: DeviceView) -> ArrayLike:
        """Return the real entries (n,) that a device sends for its update (d,).

        The mean square of analog entries may not exceed 1. Multiply them by `device.weight`.
        """

    @abstractmethod
    def decode(self, received: Reals, aggregator: AggregatorView) -> ArrayLike:
        """Return the model's step (d,).

        `received` is the noisy sum (n,) of analog entries, or a row (arrived, n) for each digital
        upload that arrived.
        """

    def describe(self, update: Reals, device: DeviceView) -> ArrayLike:
        """Optional: return a few numbers, which go ahead of the update at 32 bits each."""
        return ()

    def agree(self, descriptions: Floats, aggregator: AggregatorView) -> ArrayLike:
        """Optional: return a few numbers, which are broadcast in answer as `device.agreed`."""
        return ()

    def scale(self, agreed: Floats) -> ArrayLike:
        """Optional: return what all devices divide their analog entries by, before they send.

        It is one number, or one for each of the model's `parts` if n is d. The sum is multiplied
        by it again. `encode` then gets no `device.agreed`, so that netsim can add up the updates as
        they are trained, and need not hold them.
        """
        return 1.0

    def bits(self, n: int) -> int:
        """Optional: return the length of a digital upload of n entries. By default, 32n."""
        return 32 * n

    def skips(self, aggregator: AggregatorView) -> bool:
        """Optional: return True to leave the model as it is in this round, at the usual cost.

        It is called first, so that no device has to train for nothing.
        """
        return False
