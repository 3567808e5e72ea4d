"""The aggregator's port in the model traffic, which can do more than a protocol's.

It hears the updates' sum, and sends and receives at a rate that follows the channel. A message at
such a rate is one codeword, spread over all subchannels. At the SNR s it carries log₂(1 + s/2) bits
a use, which keeps a margin of 3 dB from the capacity.

On a wide band each subchannel of an upload has its own s and its own rate. A broadcast there keeps
to the centre, unless the selection vouches for the gains on the whole band.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Concatenate, NoReturn, ParamSpec

import numpy as np
import simpy

from netsim.arrays import Floats, Ints
from netsim.errors import RunError
from netsim.link import access
from netsim.link.air import Process
from netsim.link.alignment import Alignment
from netsim.link.answers import Answers
from netsim.link.broadcast import Beamed, realign, transmit
from netsim.link.costs import Cost
from netsim.link.fates import Fate
from netsim.link.medium import Medium
from netsim.link.messages import Analog, Downlink, Sounding, Spread, Uplink
from netsim.link.ports import AggregatorPort
from netsim.link.reports import Reports
from netsim.link.window import Sharing, Window
from netsim.radio import decoding

_MARGIN = 2
_LONGEST_NS = 2**56  # two years, which leaves room for many in a 64-bit time
_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, slots=True)
class Upload(Uplink):
    kind: ClassVar[str] = "update"


def _stepped(
    work: Callable[Concatenate["ModelPort", _Arguments], Process[Any]],
) -> Callable[Concatenate["ModelPort", _Arguments], simpy.Event]:
    """Make a process into a call that the aggregator yields, as it does those of any port."""

    @functools.wraps(work)
    def call(
        port: "ModelPort", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> simpy.Event:
        return port._step(work(port, *args, **kwargs))

    return call


def _no_solver(*arguments: object) -> NoReturn:
    raise AssertionError("the model traffic solves nothing")


class ModelPort(AggregatorPort):
    def __init__(self, medium: Medium) -> None:
        super().__init__(medium, _no_solver)
        self.cell = medium.cell
        self.account = medium.ledger.model
        self.meter = medium.meter
        self.stream = medium.streams.once

    def _step(self, work: Process[Any]) -> simpy.Event:
        """Start a step without counting it, as a long sum may have any number of blocks."""
        return self._medium.step(work)

    @property
    def origin_ns(self) -> int:
        """When the signaling began."""
        return self._medium.origin_ns

    def note(self, event: str, fields: dict[str, Any]) -> None:
        """Log something that uses no air."""
        self._medium.ledger.note(event, self._medium.now_ns, fields)

    @_stepped
    def await_frames(self, kind: type[Uplink], ns: int, count: int | None) -> Process[Reports]:
        """Listen as `hear` does, but charge the silence only time, and no channel uses."""
        return (yield from self._listener.hear(kind, ns, count, idle_uses=False))

    # The analog sum

    @_stepped
    def send_pilot(self, alignment: Alignment, kind: type[Spread], index: int) -> Process[None]:
        """Let the sum's members measure anew, and answer."""
        pilot, heard = yield from realign(self._medium, alignment, kind, index)
        self._medium.devices.wake(pilot, heard)

    @_stepped
    def aggregate(
        self, alignment: Alignment, kind: type[Analog], symbols: int
    ) -> Process[access.Summed]:
        return (yield from access.aggregate(self._medium, kind, symbols, alignment))

    # Digital messages

    def cost_at(self, payload_bits: int, snr: float) -> Cost:
        """Return the cost of a message that is sent at the rate which this SNR allows."""
        link = self.cell.link
        bits = link.header_bits + payload_bits
        rate = math.log1p(snr / _MARGIN) / math.log(2)
        if not bits * 1e9 / link.symbol_rate < rate * _LONGEST_NS:
            raise RunError(
                f"at an SNR of {snr:.3g}, a message of {bits:,} bits would take years. "
                "Raise the power, or lower the noise."
            )
        uses = max(math.ceil(bits / rate - 1e-9), 1)
        block = self.cell.costs.block(uses)
        return block._replace(bits=bits, frames=((1, bits, uses),), adaptive=True)

    @_stepped
    def contend_measuring(self, kind: type[Uplink], slots: int) -> Process[Reports]:
        """Contend, and give each report an `snr`: P‖h‖² over its noise and interference."""
        medium = self._medium
        reports, window = yield from access.contended(medium, kind, slots)
        snr = np.zeros(0)
        if len(reports):
            snr = medium.decoder.snr("up", reports.t_ns + self.origin_ns, reports.device)
        if medium.interference:
            heard = window.places(self.cell, window.slot[window.fate == Fate.DELIVERED])
            snr = snr / medium.interference.at_aggregator(heard)
        return replace(reports, columns=reports.columns | {"snr": snr})

    @_stepped
    def broadcast_by_beam(
        self, message: Downlink, alignment: Alignment, gain: float
    ) -> Process[None]:
        """Send through the sum's beam to its members, at the rate that `gain` allows."""
        cell = self.cell
        unit_snr = cell.snr["down"] * self.antennas  # at a gain of 1
        cost = self.cost_at(message.payload_bits(self.sizes), unit_snr * gain)
        on_band = alignment.subchannels > 1 and alignment.roster.uses_band
        if alignment.subchannels > 1 and not on_band:
            cost = cost._replace(ns=cell.costs.analog(cost.uses).ns)
        beamed = Beamed(alignment.beam, alignment.members, cost, unit_snr, on_band)
        heard = yield from transmit(self._medium, message, beamed=beamed)
        self._medium.devices.wake(message, heard)

    @_stepped
    def sound_band(self, request: Downlink, devices: Ints, centre_snrs: Floats) -> Process[Floats]:
        """Sound each device on all subchannels, and return the flat SNR of the same rate.

        A device whose pilot does not arrive is taken to have its centre's SNR everywhere.
        """
        medium = self._medium
        band = medium.band
        heard = yield from transmit(medium, request)
        slot = np.arange(len(devices)) if heard is None else np.flatnonzero(heard[devices])
        cost = medium.on_band(self.cell.costs.pilot)
        window = Window(
            Sounding.kind, cost, Sharing.OWN, len(devices), devices[slot], slot, {}, devices
        )
        arrived = yield from window.run(medium, medium.patience(Sounding))

        snr = self.cell.snr["up"] * band.strengths(window.start_ns, arrived)
        snr /= window.rise_by_subchannel(medium, window.slot[window.fate == Fate.DELIVERED])
        snrs = centre_snrs.copy()
        snrs[np.searchsorted(devices, arrived)] = _MARGIN * decoding.flat_snr(snr / _MARGIN)
        return snrs

    @_stepped
    def hear_uploads(self, devices: Ints, costs: list[Cost]) -> Process[Ints]:
        """Give each device the band in turn. Returns those whose upload arrived."""
        medium = self._medium
        answers = Answers.gather(medium.devices, Upload)
        arrived = []
        for device, cost in zip(devices.tolist(), costs, strict=True):
            owner = np.array([device])
            items = owner if answers.ready is None else owner[answers.ready[owner]]
            slot = np.zeros_like(items)
            window = Window(Upload.kind, cost, Sharing.OWN, 1, items, slot, {}, owner)
            arrived.append((yield from window.run(medium, medium.patience(Upload))))
        return np.concatenate(arrived)
