"""Frames that devices send by their own timers: hearing them, deciding them, and their bill.

Frames that overlap form a spell, in which all collide. A spell is decided once it has ended. A
frame that had its spell to itself arrives if the aggregator listened for its kind from its start
to its end, and if neither loss nor noise took it.

Every frame that begins is charged its bits and its energy. Channel uses are charged as for slots:
a clean frame has its own, a collision has those of its spell, and listening to silence has its own.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link import fates
from netsim.link.air import Process
from netsim.link.costs import Cost
from netsim.link.fates import Fate, Fates
from netsim.link.frames import Frames, Overlaps, joined, uses_in
from netsim.link.ledger import Each, Lines, Traffic, decibels
from netsim.link.medium import Medium
from netsim.link.messages import Uplink
from netsim.link.reports import Reports
from netsim.radio import aircomp


class Listener:
    """The aggregator's listening in one exchange."""

    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._last: tuple[object, int, int] = None, 0, 0  # for which kind, from when and until when

    def hear(
        self, kind: type[Uplink], ns: int, count: int | None, idle_uses: bool = True
    ) -> Process[Reports]:
        """Listen for `ns`, or until `count` frames have arrived.

        Without `idle_uses` the silence takes only time, as the wait for the devices' training does.
        """
        medium = self._medium
        devices = medium.devices
        unasked = medium.unasked
        if devices.take_answers(kind):
            raise RunError(
                f"air.hear takes frames that are sent with after=, and a {kind.kind} was sent "
                "without it. Add after=0, or ask for the answers with air.collect or air.contend."
            )
        pending = devices.timers.of(kind)
        medium.ledger.hold()
        closes_ns = medium.now_ns + ns
        opens_ns = min(max(medium.now_ns, medium.deaf_until_ns), closes_ns)
        since_ns = self._since(kind, opens_ns)
        answers_ns = medium.turned("up")  # a short call must not let slots begin any sooner

        # Nothing is booked or cancelled without a broadcast, so the coming spells are known now.
        spells = unasked.overlaps(closes_ns)
        clean = spells.clean[unasked.kinds.index(pending)]
        starts_ns = pending.start_ns[: len(clean)][clean]
        chances_ns = starts_ns[starts_ns >= since_ns] + pending.length_ns  # when one may arrive
        chances_ns = chances_ns[chances_ns <= closes_ns]

        arrived: list[Frames] = []
        wanted = len(chances_ns) + 1 if count is None else count
        while wanted and (not arrived or medium.now_ns < closes_ns):
            end_ns = int(chances_ns[wanted - 1]) if wanted <= len(chances_ns) else closes_ns
            chances_ns = chances_ns[wanted:]
            yield medium.listen_until(end_ns, answers_ns)
            arrived.append(_settle(medium, pending, since_ns))
            wanted -= len(arrived[-1])

        now_ns = medium.now_ns
        self._last = kind, since_ns, now_ns
        if idle_uses:
            _charge_silence(medium, pending, spells, opens_ns)
        frames = joined(arrived)
        seen = (spells.senders > 1) & (spells.start_ns < now_ns) & (spells.end_ns > opens_ns)
        collisions_ns = np.maximum(spells.start_ns[seen], opens_ns) - medium.origin_ns
        columns = {"t_ns": frames.start_ns - medium.origin_ns} | frames.payload
        return Reports(frames.device, (medium.population,), columns, collisions_ns, 0)

    def _since(self, kind: type[Uplink], opens_ns: int) -> int:
        """Return when the listening began. Two calls in a row for one kind count as one."""
        earlier_kind, from_ns, to_ns = self._last
        if earlier_kind is kind and to_ns == self._medium.now_ns:
            opens_ns = from_ns
        return max(opens_ns, self._medium.deaf_until_ns)


def finish(medium: Medium) -> None:
    """End an exchange. Frames that have begun go unheard, and the others are dropped."""
    medium.take_orders()
    unasked = medium.unasked
    if not unasked:
        return
    now_ns = medium.now_ns
    _decide(medium, unasked.overlaps(now_ns), None, 0)
    for frames in unasked.kinds:
        dropped = replace(frames, start_ns=np.full(len(frames), now_ns))
        _charge(medium, dropped, np.full(len(frames), Fate.LATE_ENDED, dtype=np.uint8), {})
    unasked.clear()
    medium.ledger.release()


def _settle(medium: Medium, awaited: Frames, since_ns: int) -> Frames:
    """Decide the spells that have ended. Returns the awaited frames that arrived."""
    now_ns = medium.now_ns
    spells = medium.unasked.overlaps(now_ns)
    if len(spells.end_ns) and spells.end_ns[-1] > now_ns:  # only the last can still go on
        spells = medium.unasked.overlaps(int(spells.start_ns[-1]))
    arrived = _decide(medium, spells, awaited, since_ns)
    assert arrived is not None
    return arrived


def _decide(
    medium: Medium, spells: Overlaps, awaited: Frames | None, since_ns: int
) -> Frames | None:
    """Give the frames of these spells their fates, and take them off the air."""
    arrived = None
    for place, pending in enumerate(medium.unasked.kinds):
        frames = pending.take(slice(len(spells.clean[place])))
        fate = np.where(spells.clean[place], Fate.LOST_UNHEARD, Fate.COLLIDED).astype(np.uint8)
        quality = {}
        if pending is awaited:
            fate[spells.clean[place] & (frames.start_ns >= since_ns)] = Fate.DELIVERED
            quality = _receive(medium, frames, fate)
            arrived = frames.take(fate == Fate.DELIVERED)
        _charge_collisions(medium, frames, spells, place)
        _charge(medium, frames, fate, quality)
        pending.remove_first(len(frames))
        medium.radiate(frames)
    return arrived


def _receive(medium: Medium, frames: Frames, fate: Fates) -> dict[str, Floats]:
    """Let loss and noise take their share. Returns the deciding ratios, by their log keys."""
    cell = medium.cell
    decoder = medium.decoder
    if cell.loss["up"] is not None:
        decoder.drop(fate, frames.device, medium.draws("unasked_loss"))
    if not (cell.decodes and frames.cost.bits and len(frames)):
        return {}
    quality = {"snr_db": decoder.snr("up", frames.start_ns, frames.device)}
    if medium.interference:
        rise = medium.interference.at_aggregator(cell.slots(frames.cost, frames.start_ns))
        quality = {"snr_db": quality["snr_db"] / rise, "interference_db": rise}
    decoder.decode(fate, frames.cost, quality["snr_db"])
    return quality


def disturbance(medium: Medium, start_ns: int, cost: Cost) -> Complexes:
    """What unasked frames add to an analog slot at the N antennas.

    A frame's symbols are as good as noise of power P, which the slot averages over its uses.
    """
    added = np.zeros(medium.cell.sizes.antennas, dtype=np.complex128)
    for frames in medium.unasked.kinds:
        ends_ns = np.minimum(frames.start_ns + frames.length_ns, start_ns + cost.ns)
        shared = (ends_ns - np.maximum(frames.start_ns, start_ns)) / cost.ns
        senders = frames.device[shared > 0]
        spread = np.sqrt(medium.cell.power * shared[shared > 0] / cost.uses)
        symbols = spread * aircomp.complex_normal(medium.draws("interference"), senders.shape, 1)
        added += medium.channels.summed(start_ns, senders, symbols, np.zeros_like(senders), 1)[0]
    return added


def _charge(medium: Medium, frames: Frames, fate: Fates, quality: dict[str, Floats]) -> None:
    if not len(frames):
        return
    cost = frames.cost
    lost, late = fates.tally(fate)
    sent = len(frames) - late
    alone = sent - int(np.count_nonzero(fate == Fate.COLLIDED))
    ledger = medium.ledger
    if sent:
        ledger.account.spend(frames.device, cost.lit_ns, medium.cell.power)
        medium.keep_sending(frames.device, frames.start_ns, frames.length_ns)
    ledger.charge(
        frames.kind.kind,
        "up",
        int(frames.start_ns[0]),
        Traffic(sent, sent * cost.bits, alone * cost.uses),
        {"lost": lost, "collisions": 0, "late": late},
        lambda: [_lines(frames, Fate(each), fate == each, quality) for each in np.unique(fate)],
    )


def _lines(frames: Frames, fate: Fate, which: Any, quality: dict[str, Floats]) -> Lines:
    frames = frames.take(which)
    fields = fates.logged(fate, frames.kind.kind, Each(frames.device), frames.cost)
    fields["air_ns"] = 0 if fate == Fate.LATE_ENDED else frames.length_ns
    for name, ratio in quality.items():
        fields[name] = Each(decibels(ratio[which]))
    for name, column in frames.payload.items():
        if name != "t_ns":  # the log's own key
            fields.setdefault(name, Each(column))
    return Lines("message", frames.start_ns, fields)


def _charge_collisions(medium: Medium, frames: Frames, spells: Overlaps, place: int) -> None:
    """Book the collisions that these frames began, as each belongs to its first frame's kind."""
    own = (spells.senders > 1) & (spells.opener == place)
    if own.any():
        lengths_ns = spells.end_ns[own] - spells.start_ns[own]
        _charge_slots(medium, frames, spells.start_ns[own], lengths_ns, spells.senders[own])


def _charge_silence(medium: Medium, frames: Frames, spells: Overlaps, opens_ns: int) -> None:
    """Book all the silence of one call as one idle slot, which starts with the listening."""
    now_ns = medium.now_ns
    silent_ns = now_ns - opens_ns - spells.busy_ns(opens_ns, now_ns)
    if silent_ns > 0:
        _charge_slots(medium, frames, np.array([opens_ns]), np.array([silent_ns]), np.array([0]))


def _charge_slots(
    medium: Medium, frames: Frames, starts_ns: Ints, lengths_ns: Ints, senders: Ints
) -> None:
    """Book stretches of time whose uses no single frame carries: collisions, or silence."""
    uses = uses_in(frames, lengths_ns)
    collisions = int(np.count_nonzero(senders))
    fields = {
        "kind": frames.kind.kind,
        "direction": "up",
        "uses": Each(uses),
        "outcome": "collision" if collisions else "idle",
        "senders": Each(senders),
        "air_ns": Each(lengths_ns),
    }
    medium.ledger.charge(
        frames.kind.kind,
        "up",
        int(starts_ns[0]),
        Traffic(0, 0, int(uses.sum())),
        {"lost": 0, "collisions": collisions, "late": 0},
        lambda: [Lines("slot", starts_ns, fields)],
    )
