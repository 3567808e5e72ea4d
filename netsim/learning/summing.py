"""One round's updates on their way through an aggregation, after its traffic has been simulated.

The traffic says who was counted, who sent, and how each one's symbols arrived. Here the devices
train a few at a time, and their entries are added up at once. Only an aggregation whose `encode`
waits for the agreed numbers makes the updates wait too.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.learning.aggregation import Checked, NotFiniteError
from netsim.learning.analog_sum import AnalogSum
from netsim.learning.arrivals import SLACK, Arrivals
from netsim.learning.bill import Bill
from netsim.learning.remembered import AGGREGATOR
from netsim.learning.subchannel_power import SubchannelPower
from netsim.learning.vectors import Vector, by_entry, split
from netsim.plugins.aggregation import AggregatorView, DeviceView, Reals, keep_devices

_GROUP_BYTES = 4e6  # of updates that are trained in a row, which keeps the processor's caches warm
_HELD_BYTES = 2e9  # of updates that wait for the agreed numbers. Any more are computed again.


class DivergedError(ArithmeticError):
    """An update is not finite, or too large for its squares to be."""


class Summing:
    """One round's aggregation. `vector_of` gives a device's update, as a writable array."""

    def __init__(
        self,
        aggregation: Checked,
        parts: tuple[int, ...],
        arrivals: Arrivals,
        vector_of: Callable[[int], Vector],
        index: int,
    ) -> None:
        self._aggregation = aggregation
        self._parts = parts
        self._lengths = aggregation.lengths(parts)
        self._arrivals = arrivals
        self._vector_of = vector_of
        self._round = f"in round {index}"
        # A device whose update was lost has spent its energy, and may remember that it sent.
        self._asked = arrivals.counted
        self._bill = Bill(arrivals, self._lengths.sections)
        self._skipped = False
        self._overflowing: set[int] = set()  # the devices whose update's squares are not finite
        self._by_subchannel = arrivals.by_subchannel and aggregation.analog
        if self._by_subchannel:
            aggregation.check_by_subchannel()
        self._power: SubchannelPower | None = None
        if arrivals.subchannels > 1 and aggregation.noisy:
            self._power = SubchannelPower(arrivals.subchannels, self._lengths.sections)
        self._aggregator = AggregatorView(
            parts,
            aggregation.memory.borrow(AGGREGATOR),
            arrivals.stream,
            weights=arrivals.weights(self._asked),
            noise=self._by_entry(arrivals.noise) if aggregation.analog else 0.0,
            devices=self._asked.copy(),
            _record=aggregation.record,
            _joined=arrivals.joined(self._asked) if self._by_subchannel else None,
            _subchannel=self._subchannel_of_entries if self._by_subchannel else None,
        )
        self.error: float | None = None  # of a noisy sum: the mean of |y − Σ s_k|²

    def step(self) -> Vector | None:
        """The model's step, or None if the round has none."""
        aggregation = self._aggregation
        aggregator = self._aggregator
        if not aggregator.weights.any():
            return None
        aggregation.when = self._round
        self._skipped = aggregation.skips(aggregator)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # all is checked
            if self._skipped:
                aggregation.keep(AGGREGATOR, aggregator.memory)
                self._send_in_vain()
                return None
            step = None
            received = self._receive()
            if received is not None:
                aggregation.when = self._round
                step = aggregation.decode(received, aggregator)
        aggregation.keep(AGGREGATOR, aggregator.memory)
        return step

    def _send_in_vain(self) -> None:
        """Bill a skipped analog sum, which was sent anyway. Only its entries tell its cost."""
        if self._aggregation.analog:
            with contextlib.suppress(DivergedError):  # nothing of it reaches the model
                self._receive()
            self.error = None

    # At the aggregator

    def _receive(self) -> Reals | None:
        if self._aggregation.noisy:
            return self._noisy_sum()
        return self._exact_uploads()

    def _noisy_sum(self) -> Reals:
        arrivals = self._arrivals
        sections = self._lengths.sections
        air = AnalogSum(sections)
        for device, entries in self._encoded():
            air.add(self._sent(device, entries), arrivals.of_symbols(device))
            self._bill.add(device, entries)
            if self._power:
                self._power.add(device, entries)
        assert self._aggregator.agreed is not None
        scales = self._aggregation.scales(self._aggregator.agreed, len(sections))
        self._check_power(self._bill.mean_squares(scales))
        self._check_each_subchannel(scales)
        self._bill.settle(scales)
        received, self.error = air.receive(scales, arrivals.noise, arrivals.stream("model_noise"))
        return _finite(received)

    def _exact_uploads(self) -> Reals | None:
        """Return the uploads that arrived whole, as a row for each or as their sum.

        An exact analog sum is not normalised, so it is billed as `analog` would send its entries.
        """
        aggregator = self._aggregator
        analog = self._aggregation.analog
        whole = np.isin(self._asked, self._arrivals.whole)
        rows = dict(zip(self._asked[whole].tolist(), range(whole.sum()), strict=True))
        adds = self._aggregation.exact_sum
        received = np.zeros((1 if adds else len(rows), self._lengths.entries), dtype=np.float32)
        for device, entries in self._encoded():
            if device in rows:
                received[0 if adds else rows[device]] += self._sent(device, entries)
            if analog:
                sections = split(entries, self._lengths.sections)
                self._bill.add(device, np.concatenate([own - own.mean() for own in sections]))
        _finite(received)
        if analog:
            scales = self._bill.least_scales()
            _finite(scales)
            self._bill.settle(scales)
        keep_devices(aggregator, whole)
        if not aggregator.weights.any():
            return None
        return received[0] if adds else received

    def _agree(self, descriptions: list[Floats]) -> Floats:
        self._aggregation.when = self._round
        self._aggregator.descriptions = np.array(descriptions)
        agreed = self._aggregation.agree(self._aggregator, self._lengths.agreed)
        self._aggregator.agreed = agreed
        return agreed

    def _check_power(self, mean_squares: Floats) -> None:
        """Refuse entries that would take more than P."""
        for device, mean_square in zip(self._asked.tolist(), mean_squares.tolist(), strict=True):
            most = self._arrivals.largest_mean_square(device)
            if mean_square <= most * SLACK:
                continue
            cure = "Scale or clip them." if mean_square > SLACK else "Multiply by device.weight."
            self._aggregation.when = f"on device {device} {self._round}"
            raise self._aggregation.fault(
                "encode",
                f"needs too much power. Its entries have a mean square of {mean_square:.4g}, and "
                f"the limit is {most:.4g}. {cure}",
            )

    def _check_each_subchannel(self, scales: Floats) -> None:
        if self._power is None:
            return
        for device in self._asked.tolist():
            excess = self._power.excess(device, scales, self._arrivals.power_shares(device))
            if excess:
                subchannel, share = excess
                self._aggregation.when = f"on device {device} {self._round}"
                raise self._aggregation.fault(
                    "encode",
                    f"needs too much power on subchannel {subchannel}: {share:.3g} times the "
                    "limit, which holds for each subchannel. Spread its entries evenly.",
                )

    def _subchannel_of_entries(self) -> Ints:
        return by_entry(np.arange(self._arrivals.subchannels), self._lengths.sections)

    def _sent(self, device: int, entries: Reals) -> Reals:
        """A device's entries, with 0 on the subchannels that it has not joined."""
        if not self._by_subchannel:
            return entries
        (joined,) = self._arrivals.joined(np.array([device]))
        return np.asarray(entries * by_entry(joined, self._lengths.sections))

    def _by_entry(self, values: Floats) -> float | Floats:
        """Spread the subchannels' values over the entries. Digital uploads get the centre's."""
        if len(values) == 1 or not self._aggregation.analog:
            return float(values[len(values) // 2])
        return by_entry(values, self._lengths.sections)

    # At the devices

    def _encoded(self) -> Iterator[tuple[int, Reals]]:
        """Yield each device and its entries. By the end, the aggregator has also agreed."""
        aggregation = self._aggregation
        views = self._views(self._asked)
        descriptions: list[Floats] = []
        held: dict[int, Vector] = {}
        if aggregation.waits:
            described = list(views)
            views = iter(described)
            for device in described:
                update = self._update_of(device.index)
                descriptions.append(self._described(update, device))
                if len(held) * update.nbytes < _HELD_BYTES:
                    held[device.index] = update
            self._agree(descriptions)
        for device in views:
            index = device.index
            if index not in held:
                held |= self._group_from(index)
            update = held.pop(index)
            if aggregation.waits:
                device.agreed = self._aggregator.agreed
            else:
                descriptions.append(self._described(update, device))
            if self._power:
                self._power.note_update(index, update)
            with self._at(device):
                entries = aggregation.encode(update, device, self._lengths.entries)
                # A device that missed the call has in truth encoded nothing.
                if index in self._arrivals.told and not self._skipped:
                    aggregation.keep(index, device.memory)
            yield index, entries
        if not aggregation.waits:
            self._agree(descriptions)

    def _group_from(self, first: int) -> dict[int, Vector]:
        """The updates of a device and, if the model is small, of some that follow it."""
        count = max(int(_GROUP_BYTES / (4 * sum(self._parts))), 1)
        start = int(np.searchsorted(self._asked, first))
        devices = self._asked[start : start + count].tolist()
        return {device: self._update_of(device) for device in devices}

    def _update_of(self, device: int) -> Vector:
        update = self._vector_of(device)
        if not math.isfinite(np.dot(update, update)):
            _finite(update)
            self._overflowing.add(device)
        return update

    def _views(self, devices: Ints) -> Iterator[DeviceView]:
        arrivals = self._arrivals
        for index, weight in zip(devices.tolist(), arrivals.weights(devices).tolist(), strict=True):
            memory = self._aggregation.memory.borrow(index)
            gain, level = (
                functools.partial(self._by_entry, each) for each in arrivals.known_to(index)
            )
            yield DeviceView(self._parts, memory, arrivals.stream, index, weight, gain, level)

    def _described(self, update: Vector, device: DeviceView) -> Floats:
        with self._at(device):
            return self._aggregation.describe(update, device, self._lengths.described)

    @contextlib.contextmanager
    def _at(self, device: DeviceView) -> Iterator[None]:
        """Name the device in a fault, and blame no aggregation for the overflow of a divergence."""
        self._aggregation.when = f"on device {device.index} {self._round}"
        try:
            yield
        except NotFiniteError:
            if device.index in self._overflowing:
                raise DivergedError from None
            raise


def _finite(values: Reals) -> Reals:
    if not np.isfinite(values).all():
        raise DivergedError
    return values
