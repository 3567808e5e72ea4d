"""The air between the aggregator and its devices, for one round: the clock and the downlink.

The medium holds the channels, decides each message's fate and charges it. It works on the whole
population at once, and cohorts read slices, so their size cannot change a result. Times are
integer nanoseconds from the round's start, as seen at the aggregator's antennas.
"""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link.costs import Cost, Costs, Direction, costs_of, whole_ns
from netsim.link.gain_code import GainCode, gain_code
from netsim.link.ledger import Account, Ledger, Lines, Traffic
from netsim.link.messages import Beam, Downlink, Sizes, Uplink
from netsim.radio import aircomp
from netsim.radio.fading import Channels
from netsim.radio.layout import Layout
from netsim.scenario.schema import Link, Scenario
from netsim.streams import Streams

Sent = tuple[slice, Uplink, Bools | None, Ints | None]  # members, burst, who sends, in which slot


@dataclass(frozen=True)
class Cell:
    """What stays the same about the link in every round."""

    link: Link
    sizes: Sizes
    costs: Costs
    code: GainCode
    power: float
    noise: float  # per pilot or sum, after averaging over its uses; 0 without noisy_signaling
    delay_ns: int  # one way, to the farthest device
    loss: dict[Direction, float | Floats | None]  # None: nothing is lost

    @functools.cached_property
    def exchange_loss(self) -> float:
        """The mean chance that a request or its answer is lost."""
        down, up = (0.0 if chance is None else chance for chance in self.loss.values())
        return float(np.mean(1 - (1 - down) * (1 - up)))

    @classmethod
    def of(cls, scenario: Scenario, layout: Layout) -> "Cell":
        link, radio = scenario.link, scenario.radio

        def loss(chance: float) -> float | Floats | None:
            return (chance or None) if layout.loss is None else 1 - (1 - chance) * (1 - layout.loss)

        farthest_ns = 0 if layout.delay_ns is None else int(layout.delay_ns.max())
        return cls(
            link=link,
            sizes=Sizes(link.gain_bits, *scenario.size),
            costs=costs_of(link),
            code=gain_code(link),
            power=radio.power,
            noise=radio.noise / link.pilot_uses if radio.noisy_signaling else 0.0,
            delay_ns=link.propagation_delay + farthest_ns,
            loss={"down": loss(link.downlink_loss), "up": loss(link.uplink_loss)},
        )


class Medium:
    def __init__(self, cell: Cell, channels: Channels, streams: Streams, ledger: Ledger) -> None:
        self.cell, self.channels, self.streams, self.ledger = cell, channels, streams, ledger
        self.env = simpy.Environment()
        self.now = self._quiet_until = 0
        self._direction: Direction = "down"
        self.next_broadcast = self.env.event()
        self.outbox: defaultdict[type[Uplink], list[Sent]] = defaultdict(list)
        self.cohorts = 1
        devices = cell.sizes.devices
        self.joined: Bools = np.zeros(devices, dtype=np.bool_)
        self.summed: Ints = np.zeros(0, dtype=np.int64)  # whose updates reached the model's sum
        self.prepared_ns: dict[object, int] = {}  # when slow devices have a kind of model traffic

        # The latest broadcast and the latest pilot: (K,), or (T, K) after a train.
        self.heard: Bools | None = None  # None: by everyone
        self.burst_shape: tuple[int, ...] = (devices,)
        self.pilot: Beam | None = None
        self.pilot_channels = channels.at(0)
        self.true_gain: Floats = np.broadcast_to(np.nan, devices)
        self.gain: Floats = self.true_gain  # as the devices measured and encoded it
        self.signal: Complexes = np.broadcast_to(np.complex128(np.nan), devices)

        self.offline = self._draw_state("offline", cell.link.offline)
        self.slow = self._draw_state("slow", cell.link.slow)

    def _draw_state(self, state: str, chance: float) -> Bools | None:
        if not chance:
            return None
        members: Bools = self.streams[state].random(self.cell.sizes.devices) < chance
        if self.ledger.level == "messages" and members.any():
            self.ledger.sink([Lines(state, 0, {"devices": np.flatnonzero(members)})])
        return members

    @contextlib.contextmanager
    def charging(self, account: Account) -> Iterator[None]:
        """One exchange, whose messages and time go to `account`."""
        self.ledger.account, began_ns = account, self.finished_ns() if self.now else 0
        yield
        account.ns += self.finished_ns() - began_ns

    def draws(self, purpose: str) -> np.random.Generator:
        """A stream that signaling and model traffic do not share."""
        return self.streams["model_" * (self.ledger.account is self.ledger.model) + purpose]

    def turned(self, direction: Direction, extra_ns: int = 0) -> int:
        """The earliest start of a transmission in `direction`."""
        link = self.cell.link
        if direction == self._direction:
            return max(self.now, self._quiet_until)
        start = self.now + link.turnaround + extra_ns
        if direction == "up":
            start += 2 * self.cell.delay_ns + link.processing_delay
        return self._aligned(max(start, self._quiet_until))

    def _aligned(self, t_ns: int) -> int:
        slot_ns = self.cell.link.slot_alignment
        return t_ns + -t_ns % slot_ns if slot_ns else t_ns

    def occupy(self, direction: Direction, until_ns: int, gap_ns: float) -> None:
        """Hold the air. The gap after it passes during any turnaround or wait."""
        self._direction, self.now = direction, until_ns
        self._quiet_until = max(self._quiet_until, until_ns + whole_ns(gap_ns))

    def finished_ns(self) -> int:
        """When the last message has reached its farthest receiver."""
        return self.now + (self.cell.delay_ns if self._direction == "down" else 0)

    def next_round_ns(self) -> int:
        return self._aligned(max(self.turned("down"), self.finished_ns()))

    def resume_with(self, value: Any = None) -> simpy.Timeout:
        """An event that fires when the medium's work so far is over."""
        return self.env.timeout(self.now - self.env.now, value)

    def broadcast(self, message: Downlink) -> simpy.Event:
        """Send to all. The cohorts wake first, and then whoever waits on the returned event."""
        self.outbox.clear()
        self.heard = self.transmit(message)
        train = message.beam.shape[:-1] if isinstance(message, Beam) else ()
        self.burst_shape = (*train, self.cell.sizes.devices)
        event, self.next_broadcast = self.next_broadcast, self.env.event()

        def arrive(_: object) -> None:
            event.succeed(message)

        self.resume_with().callbacks.append(arrive)
        return event

    def transmit(self, message: Downlink) -> Bools | None:
        """Put a broadcast on the air and charge it. Returns who heard it."""
        cell = self.cell
        devices = cell.sizes.devices
        if isinstance(message, Beam):
            cost, shape = cell.costs.pilot, (*message.beam.shape[:-1], devices)
        else:
            cost, shape = cell.costs.digital(message.payload_bits(cell.sizes), "down"), (devices,)
        count = shape[0] if len(shape) == 2 else 1
        start = self.turned("down")
        self.occupy("down", start + whole_ns(count * cost.ns), cost.gap_ns)

        missed, loss = None, cell.loss["down"]
        heard = None if self.offline is None else np.broadcast_to(~self.offline, shape)
        if loss is not None:
            missed = self.streams["downlink_loss"].random(shape) < loss
            if heard is not None:
                missed &= heard
            heard = ~missed if heard is None else heard & ~missed
        if isinstance(message, Beam):
            self._measure(message, start, cost, heard)

        mishaps = {}
        if heard is not None:
            mishaps["lost"] = count - int(np.count_nonzero(heard.any(axis=-1)))
        if missed is not None:
            mishaps["missed"] = int(np.count_nonzero(missed))
        self.ledger.charge(
            message.kind,
            "down",
            start,
            Traffic(count, count * cost.bits, count * cost.uses),
            mishaps,
            lambda: [_line(message, i, start, cost, heard, missed) for i in range(count)],
        )
        return heard

    def arrival_weights(
        self, beam: Complexes, threshold: float, devices: Ints, t_ns: int
    ) -> Complexes:
        """The weight of each device's symbol in a sum at `t_ns`: 1 if it is aligned.

        A device precodes on its own last measurement, which may be noisy or stale.
        """
        power = self.cell.power
        precoders = aircomp.precoder(np.atleast_2d(self.signal)[-1, devices], power, threshold)
        signal = aircomp.project(self.channels.at(t_ns)[devices], beam)
        return aircomp.arrival_weights(signal, precoders, power, threshold)

    def _measure(self, pilot: Beam, start: int, cost: Cost, heard: Bools | None) -> None:
        beams, cell = pilot.beam, self.cell
        lengths = aircomp.gain_of(beams).sum(axis=-1)
        if beams.shape[-1] != cell.sizes.antennas or not (abs(lengths - 1) < 1e-6).all():
            raise RunError(f"a beam must be a unit vector of {cell.sizes.antennas} entries.")
        if self.channels.ages and beams.ndim == 2:
            times = (start + whole_ns(i * cost.ns) for i in range(len(beams)))
            pairs = zip(times, beams, strict=True)
            signal = np.array([aircomp.project(self.channels.at(t), beam) for t, beam in pairs])
        else:
            signal = aircomp.project(self.channels.at(start), beams)
        self.pilot, self.pilot_channels = pilot, self.channels.at(start)
        self.true_gain = gain = aircomp.gain_of(signal)
        if cell.noise:
            error = cell.noise / cell.power
            signal += aircomp.complex_normal(self.streams["pilot_noise"], signal.shape, error)
            gain = aircomp.gain_of(signal)
        self.signal, self.gain = signal, cell.code.encode(gain)
        if heard is not None:
            self.signal[~heard] = np.nan
            self.gain[~heard] = np.nan


def _line(
    message: Downlink, index: int, start: int, cost: Cost, heard: Bools | None, missed: Bools | None
) -> Lines:
    """The log line of a broadcast, or of pilot `index` of a train."""
    reached = heard is None or np.atleast_2d(heard)[index].any()
    fields: dict[str, Any] = {
        "kind": message.kind,
        "direction": "down",
        "device": None,
        "bits": cost.bits,
        "uses": cost.uses,
        "status": "delivered" if reached else "lost",
    }
    if missed is not None and (row := np.atleast_2d(missed)[index]).any():
        fields |= {"reason": "downlink_loss", "missed_by": np.flatnonzero(row)}
    elif not reached:
        fields["reason"] = "offline"
    if isinstance(message, Beam):
        fields |= {"beam_index": message.index + index, "beam": np.atleast_2d(message.beam)[index]}
    else:
        fields |= {key: value for key, value in message.logged().items() if key not in fields}
    return Lines("message", start + whole_ns(index * cost.ns), fields)
