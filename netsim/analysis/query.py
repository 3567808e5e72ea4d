"""Which of a log's events a question is about, and what they add up to."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from netsim.records.reading import Event

STATUSES = ("delivered", "lost", "collided", "late", "missed", "idle")
# The devices of these events hear nothing more in that round.
ABSENCES = ("offline", "drained", "left")
SITTING_OUT = (*ABSENCES, "training")
AMOUNTS = ("messages", "bits", "uses")
_SLOT_STATUS = {"collision": "collided", "sum": "delivered"}


class Span(NamedTuple):
    """A range of rounds or of times, which includes both of its ends."""

    first: int = 0
    last: int = sys.maxsize


_ALL = Span()


@dataclass(frozen=True)
class Query:
    rounds: Span = _ALL
    time_ns: Span = _ALL
    device: int | None = None
    kinds: frozenset[str] = frozenset()
    statuses: frozenset[str] = frozenset()

    def narrow(self, lines: Iterable[bytes]) -> Iterable[bytes]:
        """Drop other devices' messages before they are parsed, which is most of the work."""
        if self.device is None:
            return lines
        own = b'"device":%d,' % self.device
        return (line for line in lines if own in line or b'"up","device":' not in line)

    def select(self, events: Iterable[Event]) -> Iterator[Event]:
        """The events that match. With a device, a broadcast gains the key `heard`."""
        device = self.device
        offline_in = -1
        for event in events:
            if event["t_ns"] > self.time_ns.last:
                return
            if device is not None:
                if is_broadcast(event):
                    missed = offline_in == event["round"] or device in event.get("missed_by", ())
                    event["heard"] = not missed
                    event |= own_miss(event, device)
                elif not _concerns(event, device):
                    continue
                elif event["event"] in SITTING_OUT:
                    offline_in = event["round"]
            if (
                event["t_ns"] >= self.time_ns.first
                and (not self.kinds or not self.kinds.isdisjoint((kind_of(event), event["event"])))
                and (not self.statuses or not self.statuses.isdisjoint(_statuses(event)))
            ):
                yield event


def shape_of(event: Event) -> str:
    """A line's event, or for model traffic the signaling event whose keys it has."""
    name: str = event["event"]
    if name != "model":
        return name
    if "left_ns" in event:
        return "training"
    return "message" if "status" in event else "slot" if "outcome" in event else "phase"


def is_broadcast(event: Event) -> bool:
    return bool(shape_of(event) == "message" and event["direction"] == "down")


def is_unasked(event: Event) -> bool:
    """Whether an uplink line comes from a device's timer, and not from a slot that was offered."""
    return "air_ns" in event and event["direction"] == "up"


def own_miss(event: Event, device: int | None) -> Event:
    """Return why this device missed a broadcast that some could not decode, and at what SNR."""
    if "missed_snr_db" not in event or device not in event["missed_by"]:
        return {}
    place = event["missed_by"].index(device)
    if event["missed_snr_db"][place] is None:
        return {"reason": "downlink_loss"}
    own = {"snr_db": event["missed_snr_db"][place]}
    if "missed_interference_db" in event:
        own["interference_db"] = event["missed_interference_db"][place]
    return own


def kind_of(event: Event) -> str:
    return str(event.get("kind", event["event"]))


def _concerns(event: Event, device: int) -> bool:
    if event.get("device") is not None:
        return bool(event["device"] == device)
    if "devices" in event:
        return not isinstance(event["devices"], list) or device in event["devices"]
    return shape_of(event) != "slot"


def _statuses(event: Event) -> tuple[str | None, ...]:
    """Return an event's statuses. A shared slot takes its messages', so totals keep its uses."""
    if shape_of(event) == "slot":
        return (_SLOT_STATUS.get(event["outcome"], event["outcome"]),)
    if "heard" in event:
        return ("delivered" if event["heard"] else "missed",)
    return event.get("status"), "missed" if "missed_by" in event else None


def amounts(event: Event) -> tuple[int, int, int]:
    """The messages, bits and channel uses of a line, as the tables count them."""
    shape = shape_of(event)
    if shape == "message":
        return int(event["status"] != "late"), event["bits"], event["uses"]
    if shape == "phase":
        return event["messages"], event["bits"], event["uses"]
    return 0, 0, event["uses"] if shape == "slot" else 0


def totals(events: Iterable[Event], by: str) -> Iterator[Event]:
    """Yield the signaling's totals by "kind" and direction, or by "round" as each one ends."""
    signaling = (event for event in events if event["event"] in ("message", "slot", "phase"))
    if by == "kind":
        sums: dict[tuple[str, str], Event] = {}
        for event in signaling:
            key = event["kind"], event["direction"]
            if key not in sums:
                sums[key] = {"kind": key[0], "direction": key[1]} | dict.fromkeys(AMOUNTS, 0)
            for name, amount in zip(AMOUNTS, amounts(event), strict=True):
                sums[key][name] += amount
        yield from sums.values()
        return
    for index, group in itertools.groupby(signaling, key=lambda event: event["round"]):
        row = {f"{name}_{way}": 0 for name in AMOUNTS for way in ("down", "up")}
        for event in group:
            for name, amount in zip(AMOUNTS, amounts(event), strict=True):
                row[f"{name}_{event['direction']}"] += amount
        yield {"round": index} | row
