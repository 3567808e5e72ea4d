"""Both sides of one round's model traffic, and the step that it makes of any vectors. No PyTorch.

With weights, a device adds its size to its statistics, and the answer holds the largest. The
optimal level depends on the weights, so under that power control the statistics also repeat the
device's gain, and the answer holds the level anew.

Where devices join by subchannel, the statistics of an analog sum name each device's subchannels.

Where updates may be stale, the statistics also say by how many rounds. A stale update's discount is
carried as a weight, so any aggregation applies it. An aggregation divides by the sum of its
weights, and the step is then scaled to what a division by the undiscounted sum would give.
"""

from collections.abc import Callable, Iterator

import numpy as np

from netsim.arrays import NOBODY, Bools, Floats, Ints
from netsim.learning import traffic as messages
from netsim.learning.arrivals import Arrivals
from netsim.learning.stragglers import discounts
from netsim.learning.summing import Summing
from netsim.learning.traffic import ModelTraffic
from netsim.learning.vectors import FLOAT_BITS, Vector, symbols
from netsim.learning.waiting import Finished, Wait
from netsim.link.alignment import Alignment
from netsim.link.gain_code import carried_levels
from netsim.link.messages import Rows, index_bits
from netsim.link.model_port import ModelPort, Upload
from netsim.link.ports import DevicePort, Process
from netsim.link.reports import Reports
from netsim.protocols.base import Decision
from netsim.protocols.gathering import BLIND_SLOTS, Gathered, Gathering, unacknowledged
from netsim.radio.levels import optimal_level
from netsim.records.table import Cell

_FRUITLESS_FRAMES = 1000  # A device that is not counted has trained in vain, so it tries long.


class Exchange:
    """The traffic that follows a decision. `step` then sends vectors the way it went.

    `sizes` has what each of all devices' updates counts for, or is None if they count alike. Only
    the devices' side reads it. `late` lists the devices that have not finished their training.
    """

    def __init__(
        self,
        traffic: ModelTraffic,
        air: ModelPort,
        decision: Decision,
        alignment: Alignment,
        sizes: Floats | None,
        late: Ints,
    ) -> None:
        self._traffic = traffic
        self._scenario = traffic.scenario
        self._settings = settings = traffic.settings
        self._air = air
        self._decision = decision
        self._alignment = alignment
        self._sizes = sizes
        self._lengths = traffic.lengths
        self.aggregation = traffic.aggregation
        self.late = late
        self.trained_ns: Ints | None = None  # by each device, if they train after the selection
        self._analog = traffic.aggregation.analog
        self._arrivals = Arrivals(settings, air, alignment)
        self._stated = Gathered()  # what the aggregator has heard in the statistics
        self._wait: Wait | None = None
        if traffic.stragglers and not settings.trains_first:
            self._wait = traffic.stragglers.wait(air)

        optimal = self._scenario.radio.power_control == "optimal"
        weighted = sizes is not None or settings.staleness_limit > 0
        self._levels_anew = optimal and self._analog and weighted
        level_bits = 0  # in each direction
        if self._levels_anew:
            level_bits = air.sizes.gain_bits * alignment.subchannels
        self._weighting_bits = level_bits + (FLOAT_BITS if weighted else 0)  # of the answer
        bits = self._lengths.described * FLOAT_BITS + level_bits
        bits += 0 if sizes is None else FLOAT_BITS
        bits += index_bits(settings.staleness_limit + 1)
        self._by_subchannel = self._arrivals.by_subchannel
        if self._by_subchannel and self._analog:
            bits += alignment.subchannels
        self._statistics = messages.statistics(bits)

    # The aggregator

    def aggregator(self) -> Process[None]:
        """Run the aggregator's side, which is silent only if it knows nobody was selected."""
        air = self._air
        decision = self._decision
        if not decision.admits or decision.counted == 0:
            return
        slots = decision.counted or self._scenario.objective.select or BLIND_SLOTS
        request = messages.Request(air.sizes.count_bits(slots), NOBODY)
        if self._settings.trains_first:
            yield air.broadcast(request)
        elif self._wait:
            yield from self._send_model()
            yield from self._wait.listen(self._awaited())
            self._wait.log("model")
            self.late = self._wait.late
            yield air.broadcast(request)
        else:
            yield from self._send_model()
            yield air.wait(self._traffic.training_ns)

        gathering = Gathering(self._hear_statistics, self._acknowledge, _FRUITLESS_FRAMES)
        self._stated = yield from gathering.run(air, slots)
        counted = self._stated.devices
        if not len(counted):
            return
        bits = self._lengths.agreed * FLOAT_BITS + self._weighting_bits
        bits += air.sizes.set_bits(len(counted))
        if self._analog:
            yield from self._hear_sum(counted, bits)
        else:
            yield from self._hear_uploads(counted, bits)

    def _awaited(self) -> int | None:
        """Return how many devices the aggregator thinks have joined, or None if it cannot tell."""
        decision = self._decision
        link = self._scenario.link
        unheard_may_join = self._air.loss or link.errors == "snr" or link.deadline is not None
        idle_keys = self._scenario.protocol.unused(self._scenario)
        reports_collide = link.access == "aloha" and "link.access" not in idle_keys
        if unheard_may_join or reports_collide or decision.failure:
            return None
        if decision.devices is not None:
            return len(decision.devices) or None
        if self._by_subchannel:  # S is the number on one subchannel, and many more may train
            return decision.counted
        return decision.counted or self._scenario.objective.select

    def _send_model(self) -> Process[None]:
        """Broadcast the model, through the sum's beam if ζ assures a rate. None is assured after a
        search that gave up, whose ζ may be near 0, or if the devices are on different subchannels.
        """
        model = self._traffic.model
        assured = not (self._decision.failure or self._by_subchannel)
        if self._settings.broadcast == "control" or not assured:
            yield self._air.broadcast(model)
        else:
            yield self._air.broadcast_by_beam(model, self._alignment, self._decision.threshold)

    def _hear_statistics(self, slots: int) -> object:
        if self._analog:
            return self._air.contend(self._statistics, slots)
        return self._air.contend_measuring(self._statistics, slots)  # for the uploads' rates

    def _acknowledge(self, reports: Reports, slots: int) -> messages.Ack:
        return messages.Ack(reports.opened + self._air.sizes.count_bits(slots), reports.device)

    def _hear_sum(self, counted: Ints, bits: int) -> Process[None]:
        air = self._air
        weights = self._weights()
        level = self._level(weights) if self._levels_anew else None
        yield air.broadcast(messages.Scale(bits, counted, weights, level))
        for index, block in enumerate(self._blocks()):
            if self._settings.block_uses:
                yield air.send_pilot(self._alignment, messages.Pilot, index)
            summed = yield air.aggregate(self._alignment, messages.Update, len(block))
            self._arrivals.observe(summed, block)

    def _blocks(self) -> Iterator[range]:
        """The symbols of each block of the sum."""
        total = symbols(self._lengths.sections)
        length = self._settings.block_uses or total
        return (range(first, min(first + length, total)) for first in range(0, total, length))

    def _hear_uploads(self, counted: Ints, bits: int) -> Process[None]:
        air = self._air
        snrs = self._stated["snr"]
        if self._alignment.subchannels > 1:  # the statistics showed only the centre
            request = messages.Request(air.sizes.set_bits(len(counted)), counted)
            snrs = yield air.sound_band(request, counted, snrs)
        costs = [air.cost_at(self._lengths.bits, snr) for snr in snrs.tolist()]
        bits += sum(air.sizes.count_bits(cost.uses) for cost in costs)
        yield air.broadcast(messages.Grant(bits, counted, self._weights()))
        arrived = yield air.hear_uploads(counted, costs)
        self._arrivals.keep_only(arrived)

    def _weights(self) -> Floats:
        """Return the weights divided by the largest, so that none needs more than full power."""
        weights = self._stated["size"] * discounts(self._stated["staleness"])
        return np.asarray(weights / (weights.max() or 1))

    def _level(self, weights: Floats) -> Floats | None:
        """Return the optimal level (F,) for these weights, as a broadcast carries it."""
        air = self._air
        gains = self._stated["gains"][weights > 0]
        if not gains.any():
            return None
        best = optimal_level(gains, air.power, air.sum_noise, weights[weights > 0])
        return carried_levels(air.code, best)

    def _stated_by(self, devices: Ints, name: str) -> np.ndarray:
        return self._stated[name][np.searchsorted(self._stated.devices, devices)]

    # The devices, which one process serves

    def device(self, radio: DevicePort) -> Process[None]:
        yield radio.listen()
        waiting = radio.joined & radio.heard
        if self._wait and self._traffic.stragglers:
            self._wait.begin(radio, waiting, self._traffic.stragglers.times_ns)
            yield radio.listen()  # the request, whose time shows when the wait ended
            radio.cancel(Finished)
            waiting = self._wait.ready
            self.trained_ns = self._wait.trained_ns
        elif not self._settings.trains_first:
            self.trained_ns = waiting * self._traffic.training_ns
        statistics = self._own_statistics()
        while True:
            radio.send(statistics, waiting)
            message = yield radio.listen()
            if isinstance(message, messages.Call):
                break
            waiting = unacknowledged(radio, waiting, message.devices)
        named = radio.among(message.devices) & radio.heard
        self._arrivals.call(message, named)
        if self._analog:
            yield from self._send_sum(radio, named)
        else:
            radio.send(Upload(), named)

    def _own_statistics(self) -> messages.Statistics:
        members = self._alignment.members
        sizes = np.ones(len(members)) if self._sizes is None else self._sizes[members]
        staleness = np.zeros(len(members))
        if self._traffic.stragglers:
            staleness += self._traffic.stragglers.staleness[members]
        gains = self._alignment.reported_gains()
        return self._statistics(Rows(members, sizes), Rows(members, staleness), gains)

    def _send_sum(self, radio: DevicePort, named: Bools) -> Process[None]:
        for block in self._blocks():
            if self._settings.block_uses:
                yield radio.listen()  # the block's pilot
            senders = np.flatnonzero(named & radio.heard)
            amplitudes = np.zeros(radio.size, dtype=np.complex128)
            amplitudes[senders] = np.sqrt(self._arrivals.send(senders, block))
            radio.send(messages.Update(amplitudes), named)

    # Once it is over

    @property
    def counted(self) -> Ints:
        """The devices whose statistics arrived."""
        return self._arrivals.counted

    @property
    def summed(self) -> Ints:
        """The devices whose update arrived whole."""
        return self._arrivals.whole

    @property
    def silent(self) -> bool:
        """Whether nothing of any update arrived."""
        return self._arrivals.silent

    def cells(self) -> dict[str, Cell]:
        """What the round's model traffic achieved and cost."""
        account = self._air.account
        counts = {"counted": len(self.counted), "summed": len(self.summed)}
        spent = {"duration_s": account.ns / 1e9, "energy_up": account.energy_up}
        if self._air.meter:
            spent["energy_drawn"] = self._air.meter.total(account)
        cells = counts | account.totals() | spent
        row: dict[str, Cell] = {f"model_{name}": cell for name, cell in cells.items()}
        if self._settings.wait is not None:
            row["model_late"] = len(self.late)
        if self._settings.staleness_limit:
            row["staleness"] = None
            if len(self.summed):
                row["staleness"] = float(self._stated_by(self.summed, "staleness").mean())
        return row

    def step(
        self, index: int, vector_of: Callable[[int], Vector]
    ) -> tuple[Vector | None, float | None]:
        """Return the step made of the devices' vectors, and a noisy sum's measured MSE/σ².

        The first is None if round `index` has no step. Only devices that matter are asked.
        """
        summing = Summing(self.aggregation, self._traffic.parts, self._arrivals, vector_of, index)
        step = summing.step()
        if step is not None and self._settings.staleness_limit:
            used = self._arrivals.counted if self.aggregation.noisy else self.summed
            each = discounts(self._stated_by(used, "staleness"))
            discount = np.average(each, weights=self._stated_by(used, "size"))
            step = step * float(discount)
        return step, None if summing.error is None else summing.error / self._scenario.radio.noise
