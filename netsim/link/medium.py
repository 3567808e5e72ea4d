"""One cell's use of the air in one round: whose turn it is to send, and which account pays.

The aggregator does one thing at a time, and changing direction takes a turnaround. The bursts
themselves are processes in broadcast.py, window.py and unasked.py. Each asks here when it may
start, announces how long it holds the air, and decides its messages' fates when it ends.

The medium also hands those files the parts of the round. Each part changes only through its own
methods, and code outside this package knows only the ports and the `Alignment`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import simpy

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.energy.meter import Meter
from netsim.link.air import Air, Burst, Process, Step
from netsim.link.alignment import Alignment
from netsim.link.cell import Cell
from netsim.link.costs import Cost, Direction, whole_ns
from netsim.link.devices import Devices
from netsim.link.frames import Frames
from netsim.link.impairments import Decoder, Oscillators
from netsim.link.interference import Interference
from netsim.link.ledger import Account, Ledger
from netsim.link.memory import Memory
from netsim.link.pilots import Pilots
from netsim.link.roster import Roster
from netsim.link.told import Told
from netsim.radio.fading import Band, Channels
from netsim.radio.fading.base import Setting
from netsim.streams import Streams


class Patience(NamedTuple):
    """How long one request for answers may take, over all of its tries."""

    closes_ns: int | None
    slow_ready_ns: int


class Medium:
    def __init__(
        self,
        air: Air,
        cell: Cell,
        channels: Channels,
        band: Band,
        streams: Streams,
        ledger: Ledger,
        memory: Memory | None = None,
        update_norms: Callable[[Ints], Floats] | None = None,
        told: Told | None = None,
        meter: Meter | None = None,
    ) -> None:
        """`channels` are those of the band's centre, which most signaling meets."""
        self.air = air
        self.cell = cell
        self.channels = channels
        self.band = band
        self.streams = streams
        self.ledger = ledger
        self.meter = meter
        self.told = told or Told()
        self.population = cell.sizes.devices
        self.unasked = air.unasked[cell.number]
        self.devices = Devices(air, cell, streams, memory, update_norms, meter)
        self.interference = None if cell.grid is None else Interference(air, cell, cell.grid)
        self.pilots = Pilots(cell, channels, band, streams, self.interference)
        self.decoder = Decoder(cell, channels, streams)
        self._oscillators = Oscillators(cell, streams)

        self.origin_ns = 0  # when the signaling began
        self.deaf_until_ns = 0  # the end of the turnaround after the last broadcast
        self._prepared_ns: dict[object, int] = {}  # when slow devices have a kind of model traffic
        self._direction: Direction = "down"
        self._quiet_until_ns = 0
        self._step: Step | None = None

    @property
    def now_ns(self) -> int:
        return self.air.now_ns

    # The parts of a round

    def begin_part(self, account: Account, asleep: Bools | None) -> None:
        """Charge what follows to an account. The devices that are `asleep` have no part in it."""
        self.ledger.open(account)
        if self.meter:
            self.meter.begin(asleep)

    def end_part(self) -> None:
        """Book what the devices have drawn in the time that was charged since `begin_part`."""
        ledger = self.ledger
        if self.meter:
            self.meter.end(ledger.account, ledger.signaling.ns + ledger.model.ns)

    def begin_signaling(self) -> None:
        """Let the signaling begin now, whatever preceded it. The channels are drawn for now."""
        now_ns = self.now_ns
        self.ledger.charge_time(now_ns)
        self._direction = "down"
        self.origin_ns = now_ns
        self.deaf_until_ns = now_ns
        self.channels.begin_at(now_ns)
        self.pilots.date(now_ns)
        self.decoder.let_age()
        self.devices.forget_broadcasts()

    def configure(self, setting: Setting) -> None:
        """Change the channels, and drop every truth about them that a part has kept."""
        self.channels.configure(setting)
        self.pilots.outdate()
        self.decoder.forget()

    def align(self, roster: Roster) -> Alignment:
        """The sum of the roster's members, who know what they have measured so far."""
        parts = self.cell, self.band, self.pilots, self._oscillators
        return Alignment(*parts, roster, self.channels.ages)

    def turned_symbols(self, symbols: Complexes, devices: Ints, t_ns: int | Ints) -> Complexes:
        """Return the signaling's analog symbols as the oscillators have turned them by `t_ns`."""
        return self._oscillators.turned(symbols, devices, t_ns - self.pilots.t_ns)

    # The aggregator's steps

    def step(self, work: Process[Any]) -> Step:
        """Start a process of the aggregator's radio, once those before it have ended."""
        if self._step is None or self._step.processed:
            self.take_orders()
        else:  # the protocol did not yield that one
            work = self._after(self._step, work)
        self._step = Step(self.air, work)
        return self._step

    def _after(self, earlier: Step, work: Process[Any]) -> Process[Any]:
        yield earlier
        self.take_orders()
        return (yield from work)

    def end_steps(self) -> Process[None]:
        """Wait for any steps that the aggregator has started and did not yield."""
        last = self._step
        self._step = None
        if last is not None and not last.processed:
            yield last

    def take_orders(self) -> None:
        """Carry out what the cohorts have ordered since they woke: timers, and leaving."""
        leaving = self.devices.see_off()
        if leaving is not None:
            self.log_state("left", leaving)
            self.put_to_sleep(leaving, self.now_ns)
        timers = self.devices.timers
        if timers.orders:
            timers.carry_out()
            self.ledger.hold()

    # Turns

    def turned(self, direction: Direction, extra_ns: int = 0) -> int:
        """The earliest start of a transmission in `direction`."""
        link = self.cell.link
        start_ns = self.air.now_ns
        if direction == self._direction:
            return max(start_ns, self._quiet_until_ns)
        start_ns += link.turnaround + extra_ns
        if direction == "up":
            start_ns += 2 * self.cell.delay_ns + link.processing_delay
        return self._aligned(max(start_ns, self._quiet_until_ns))

    def patience(self, kind: object = None) -> Patience:
        """Return the deadline for answers asked for now, and when slow devices are ready."""
        link = self.cell.link
        ready_ns = self.turned("up", link.slow_delay)
        if not self.ledger.carries_model:
            closes_ns = None if link.deadline is None else self.now_ns + link.deadline
            return Patience(closes_ns, ready_ns)
        # The deadline is sized for signaling. Here slow devices are waited for, once a kind.
        if kind:
            ready_ns = self._prepared_ns.setdefault(kind, ready_ns)
        return Patience(None, ready_ns)

    def on_centre(self, cost: Cost) -> Cost:
        """Return an analog slot's cost when it must keep to the band's centre subchannel."""
        return cost._replace(lanes=cost.lanes // self.band.subchannels)

    def on_band(self, cost: Cost) -> Cost:
        """Return an analog slot's cost when it takes every subchannel at once."""
        count = self.band.subchannels
        return self.on_centre(cost)._replace(uses=cost.uses * count, lit_ns=cost.lit_ns * count)

    def _aligned(self, t_ns: int) -> int:
        slot_ns = self.cell.link.slot_alignment
        return t_ns + -t_ns % slot_ns if slot_ns else t_ns

    def announce(self, direction: Direction, burst: Burst, gap_ns: float) -> simpy.Timeout:
        """Hold the air for a burst, and return the event of its end.

        The gap after it passes during any turnaround or wait.
        """
        self._take_turn(direction, burst.end_ns + whole_ns(gap_ns))
        if direction == "down":
            self.deaf_until_ns = burst.end_ns + self.cell.link.turnaround
            self._keep_listening(burst.start_ns, burst.end_ns)
        self.radiate(burst)
        return self.air.carry(self.cell.number, burst)

    def radiate(self, burst: Burst | Frames) -> None:
        """Let the neighbours meet a burst, or some unasked frames that are no longer booked."""
        if self.interference:
            self.air.keep(self.cell.number, burst.sent(self.cell))

    def listen_until(self, end_ns: int, quiet_until_ns: int) -> simpy.Timeout:
        """Leave the air to the devices' unasked frames, and return the event of that time's end."""
        self._take_turn("up", max(end_ns, quiet_until_ns))
        self._keep_listening(self.now_ns, end_ns)  # The next broadcast may come at any time.
        return self.air.until(end_ns)

    def _take_turn(self, direction: Direction, quiet_until_ns: int) -> None:
        self._direction = direction
        self._quiet_until_ns = max(self._quiet_until_ns, quiet_until_ns)

    def meet(self) -> Process[None]:
        """Wait for the slowest of the cells."""
        if self.air.cells > 1:
            yield self.air.meet()
            self.charge_time()

    def wait_until(self, t_ns: int) -> simpy.Timeout:
        return self.air.until(t_ns)

    def finished_ns(self) -> int:
        """Return when the last message has reached its farthest receiver."""
        return self.air.now_ns + (self.cell.delay_ns if self._direction == "down" else 0)

    def next_round_ns(self) -> int:
        return self._aligned(max(self.turned("down"), self.finished_ns()))

    # Accounts

    def charge_time(self) -> None:
        """Book the time since this was last called to the account that is open."""
        self.ledger.charge_time(self.finished_ns())

    def _keep_listening(self, start_ns: int, end_ns: int) -> None:
        if self.meter:
            self.meter.timeline.listen(start_ns, end_ns)

    def keep_sending(self, senders: Ints, starts_ns: Ints, length_ns: int) -> None:
        """Note when some devices' radios were sending. What they radiated is the account's."""
        if self.meter:
            timeline = self.meter.timeline
            timeline.send(senders, starts_ns, length_ns)
            if not self.unasked:  # Those frames are noted late, and may be earlier than these.
                timeline.catch_up()

    def put_to_sleep(self, devices: Bools, t_ns: int) -> None:
        if self.meter:
            self.meter.timeline.leave(devices, t_ns)

    def draws(self, purpose: str) -> np.random.Generator:
        """Return a purpose's random stream. Signaling and model traffic each have their own."""
        prefix = "model_" if self.ledger.carries_model else ""
        return self.streams[prefix + purpose]

    def log_state(self, state: str, members: Bools | None) -> None:
        """List the devices that are in a state from now on, such as offline or slow."""
        if members is not None and self.ledger.lists_messages and members.any():
            self.ledger.note(state, self.now_ns, {"devices": np.flatnonzero(members)})
