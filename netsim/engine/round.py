"""One cell's round, as one SimPy process. `play` has its steps in order.

    open    who is offline or slow, and under `train-first` the model's broadcast and the training
    signal  the protocol's exchange, which ends in a decision
    close   the closing pilot, any power control, and the score on the true channels
    carry   the model traffic, which is a further exchange

A round waits only for events of its own, so several can share one `Air`. Neighbouring cells begin
together, and wait for the slowest before the closing pilot and before the sum. Only the centre's
round is recorded.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import NOBODY, Bools, Complexes, Floats, Ints
from netsim.energy.meter import Drawn
from netsim.engine import scoring
from netsim.engine.decision import carried, checked
from netsim.engine.power_control import PowerControl
from netsim.engine.standing import Standing, standing
from netsim.learning.exchange import Exchange
from netsim.learning.prelude import Prelude
from netsim.learning.traffic import ModelTraffic
from netsim.link.air import Process
from netsim.link.alignment import Alignment
from netsim.link.broadcast import realign
from netsim.link.exchange import exchange
from netsim.link.medium import Medium
from netsim.link.memory import State
from netsim.link.messages import Closing
from netsim.link.model_port import ModelPort
from netsim.link.ports import AggregatorPort, Solve
from netsim.link.roster import draw_up
from netsim.protocols.base import Decision, Protocol
from netsim.records.table import Cell, RoundRecord
from netsim.scenario.schema import Scenario

NO_THRESHOLD = "devices joined, but without a threshold nobody takes part"


class Rules(NamedTuple):
    """What all rounds of a run have in common."""

    scenario: Scenario
    protocol: Protocol
    metrics: Sequence[str]  # the protocol's own columns
    cohorts: list[slice]
    solve: Solve
    by_subchannel: bool  # whether the run has the column `selected_each`


class Spectrum(NamedTuple):
    """A wide band as the sum met it."""

    gains: Floats  # true, of the selected devices under the final beam: (F, selected)
    levels: Floats  # (F,)
    joined: Bools  # (F, selected)


class Played(NamedTuple):
    """A finished round, with the truths that explain it."""

    record: RoundRecord
    standing: Standing
    exchange: Exchange | None = None  # the model traffic, if there was any
    spectrum: Spectrum | None = None  # of a wide band, if anybody took part
    weights: Complexes | None = None  # with which the selected arrive, (F, selected), in a sum
    losses_db: dict[str, float] | None = None  # what each cause cost the sum's SNR
    pilot_rise: Floats | None = None  # (T, K): by neighbours, of the noise in what was measured

    @property
    def gains(self) -> Floats:
        return self.standing.gains

    @property
    def measured(self) -> Floats:
        return self.standing.measured


class Round:
    # These are known once it has signaled.
    decision: Decision
    _alignment: Alignment
    _standing: Standing
    _pilot_rise: Floats | None
    _remembered: State

    def __init__(
        self, index: int, rules: Rules, medium: Medium, neighbours: Sequence["Round"] = ()
    ) -> None:
        self._neighbours = neighbours
        self._index = index
        self._rules = rules
        self._scenario = rules.scenario
        self._medium = medium
        self._cell = medium.cell
        self._ledger = medium.ledger
        self._devices = medium.devices
        self._pilots = medium.pilots
        self._meter = medium.meter
        self._prelude: Prelude | None = None
        self._port = AggregatorPort(medium, rules.solve)
        self._late: Ints = NOBODY  # the devices that were still training as the signaling began
        self._spectrum: Spectrum | None = None
        self._weights: Complexes | None = None
        self._losses_db: dict[str, float] | None = None
        self._drawn: Drawn | None = None
        self.exchange: Exchange | None = None
        self.selected: Ints = NOBODY
        self.row: dict[str, Cell] = {"round": index}
        self.state: State = {}  # what the next round starts from, which the simulator fills in

    def play(
        self, traffic: ModelTraffic | None = None, sizes: Floats | None = None
    ) -> Process[None]:
        """Play the round. `sizes` has what each update counts for, if they are not all alike."""
        yield from self._select(traffic)
        if traffic:
            yield from self._carry(traffic, sizes)

    def _select(self, traffic: ModelTraffic | None) -> Process[None]:
        yield from self._open(traffic)
        yield from self._signal()
        yield from self._medium.meet()
        yield from self._close()
        yield from self._medium.meet()
        self._medium.end_part()
        self._score()
        self._note_end()

    # To play it beside its neighbours: whole, or in two halves for a loop that trains in between

    def run(self, traffic: ModelTraffic | None, sizes: Floats | None) -> None:
        others = [each.play(traffic, _alike(sizes)) for each in self._neighbours]
        self._medium.air.run(self.play(traffic, sizes), *others)

    def run_signaling(self, traffic: ModelTraffic | None) -> None:
        self._medium.air.run(*(each._select(traffic) for each in (self, *self._neighbours)))

    def carry(self, traffic: ModelTraffic, sizes: Floats | None = None) -> Exchange:
        others = [each._carry(traffic, _alike(sizes)) for each in self._neighbours]
        self._medium.air.run(self._carry(traffic, sizes), *others)
        assert self.exchange is not None
        return self.exchange

    # Its steps

    def _open(self, traffic: ModelTraffic | None) -> Process[None]:
        medium = self._medium
        medium.log_state("offline", self._devices.offline)
        medium.log_state("drained", self._devices.drained)
        medium.log_state("slow", self._devices.slow)
        if traffic and traffic.settings.trains_first:
            yield from self._train_first(traffic)
        medium.begin_signaling()
        if self._prelude:
            medium.end_part()

    def _train_first(self, traffic: ModelTraffic) -> Process[None]:
        medium = self._medium
        absent = self._devices.absent
        medium.begin_part(self._ledger.model, absent)
        prelude = self._prelude = Prelude(traffic, ModelPort(medium), self._index, absent)
        yield from exchange(medium, prelude.aggregator(), prelude.device)
        prelude.log_late()
        yield medium.wait_until(medium.next_round_ns())
        self._devices.sit_out(~prelude.ready)
        medium.log_state("offline", prelude.missed)
        medium.put_to_sleep(prelude.missed, prelude.sent_ns)
        self._late = prelude.late

    def _signal(self) -> Process[None]:
        protocol = self._rules.protocol
        devices = self._devices
        self._medium.begin_part(self._ledger.signaling, devices.absent)
        aggregator = protocol.aggregator(self._port)
        result = yield from exchange(self._medium, aggregator, protocol.device, self._rules.cohorts)

        subchannels = self._port.subchannels
        decision = checked(result, protocol.name, self._port.antennas, subchannels)
        decision, level = carried(decision, self._cell.code, subchannels)
        if not decision.threshold < math.inf and devices.joined.any():  # NaN is none either
            devices.dismiss()
            detail = "; ".join(filter(None, [decision.detail, NO_THRESHOLD]))
            decision = replace(decision, detail=detail)
        self.decision = decision
        roster = draw_up(devices, self._pilots, decision.beam, level)
        self.selected = roster.members
        self._remembered = devices.memory_state()
        self._pilot_rise = self._pilots.rise
        self._standing = standing(self._cell, self._pilots, roster, decision.threshold)
        self._alignment = self._medium.align(roster)

    def _close(self) -> Process[None]:
        decision = self.decision
        if decision.admits:
            yield from self._send_closing_pilot()
            if self._scenario.radio.power_control == "optimal":
                yield from self._control_power()

    def _send_closing_pilot(self) -> Process[None]:
        if self._alignment.has_closing_pilot:
            yield from realign(self._medium, self._alignment, Closing, self._pilots.index)
            self._medium.charge_time()

    def _control_power(self) -> Process[None]:
        control = PowerControl(self._scenario, self.decision, self._alignment)
        level = yield from exchange(self._medium, control.aggregator(self._port), control.device)
        if level is not None:
            self._alignment.announce_level(level, self._devices.heard)
        if self._port.ageing or self._cell.frequency_error:  # the reports took time
            yield from self._send_closing_pilot()

    def _score(self) -> None:
        decision = self.decision
        alignment = self._alignment
        roster = alignment.roster
        if decision.admits and len(self.selected):
            alignment.settle(self._medium.finished_ns(), self._neighbours_rise())
            self._weights = alignment.settled(self.selected)
            if alignment.subchannels > 1:
                self._spectrum = Spectrum(alignment.true_gains, alignment.level, roster.joined)
        wanted = self._scenario.objective.select
        self.row |= scoring.score(self._cell, decision, alignment, self._standing, wanted)
        self._losses_db = scoring.losses_db(self.row, alignment)
        self.row |= scoring.costs(self._ledger.signaling)
        if self._meter:
            self.row |= self._meter.cells(self._ledger.signaling)
            if not self._meter.alive:  # No search is to blame for finding nobody.
                self.row["outcome"] = "empty"
        self.row |= scoring.own_cells(self._rules.metrics, decision)
        if roster.by_subchannel or self._rules.by_subchannel:
            self.row[scoring.EACH] = roster.selected_each

    def _neighbours_rise(self) -> Floats | None:
        """Return how far the neighbours' sums raise this one's noise, if all are sent at once."""
        interference = self._medium.interference
        if interference is None:
            return None
        sums = {
            each._cell.number: each._alignment for each in self._neighbours if each.decision.admits
        }
        powers = {cell: (each.members, each.powers(each.members)) for cell, each in sums.items()}
        return interference.of_sums(powers, self._alignment.subchannels)

    def _note_end(self) -> None:
        self._end_ns = self._medium.finished_ns()
        self._free_ns = self._medium.next_round_ns()

    def _carry(self, traffic: ModelTraffic, sizes: Floats | None) -> Process[None]:
        self._medium.begin_part(self._ledger.model, ~self._devices.joined)
        port = ModelPort(self._medium)
        carried = Exchange(traffic, port, self.decision, self._alignment, sizes, self._late)
        yield from exchange(self._medium, carried.aggregator(), carried.device)
        self.exchange = carried
        self._medium.end_part()
        self._note_end()
        self._book_training(carried)

    def _book_training(self, carried: Exchange) -> None:
        if not self._meter:
            return
        trained_ns = carried.trained_ns
        if self._prelude:
            trained_ns = self._prelude.trained_ns(self._free_ns)
        if trained_ns is not None:
            self._meter.train(self._ledger.model, trained_ns)

    # Once it is over

    def remembered(self) -> State:
        """The protocol's memory, as the round leaves it."""
        return self._remembered

    @property
    def drawn(self) -> Drawn | None:
        """The energy that the round drew. An analog sum's share is known only after training."""
        if self._meter and not self._drawn:
            self._drawn = self._meter.drawn()
        return self._drawn

    def record(self) -> Played:
        """What the run keeps of the round."""
        ledger = self._ledger
        record = RoundRecord(
            row=self.row,
            traffic=ledger.signaling.traffic,
            selected=self.selected,
            beam=self.decision.beam,
            end_ns=self._end_ns,
            span_ns=self.span_ns,
            drawn=self.drawn,
            late=self._late,
            solver_s=ledger.solver_s,
            detail=self.decision.detail,
            state=self.state,
            losses_db=self._losses_db,
            energy={"energy_up": ledger.signaling.spent()},
        )
        if self.exchange:
            record.energy["model_energy_up"] = ledger.model.spent()
            record.late = self.exchange.late
            record.summed = self.exchange.summed
        of_the_sum = self._spectrum, self._weights, self._losses_db
        return Played(record, self._standing, self.exchange, *of_the_sum, self._pilot_rise)

    @property
    def span_ns(self) -> int:
        """The time from the round's start until every cell can start the next."""
        return max([self._free_ns, *[each._free_ns for each in self._neighbours]])


def _alike(sizes: Floats | None) -> Floats | None:
    """Return sizes of 1 for the neighbours, which do not train but send messages as long."""
    return None if sizes is None else np.ones_like(sizes)
