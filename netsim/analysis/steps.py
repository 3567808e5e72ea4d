"""Folds a log into the steps of a sequence chart: each broadcast, and each run of answers."""

import itertools
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field

from netsim.analysis.query import amounts, shape_of
from netsim.records.reading import Event


@dataclass
class Step:
    first: Event
    messages: int = 0
    bits: int = 0
    uses: int = 0
    statuses: Counter[str] = field(default_factory=Counter)  # of its messages
    slots: Counter[str] = field(default_factory=Counter)  # idle, collision, sum
    undecoded: list[float] = field(default_factory=list)  # their SNRs, in dB
    kept: list[Event] = field(default_factory=list)  # the answers of the followed devices

    @property
    def answers(self) -> bool:
        """Whether it is a run of uplink messages and slots, rather than one line."""
        return _run_of(self.first) is not None


def _run_of(event: Event) -> tuple[int, str] | None:
    """What the answers of one run share, or None for a line that is no answer."""
    is_answer = shape_of(event) in ("message", "slot") and event["direction"] == "up"
    return (event["round"], event["kind"]) if is_answer else None


def fold(events: Iterable[Event], followed: Container[int]) -> Iterator[Step]:
    for shared, group in itertools.groupby(events, _run_of):
        if shared is None:
            yield from (Step(event, *amounts(event)) for event in group)
            continue
        run = Step(next(group))
        for event in itertools.chain([run.first], group):
            messages, bits, uses = amounts(event)
            run.messages += messages
            run.bits += bits
            run.uses += uses
            if "status" not in event:
                run.slots[event["outcome"]] += 1
            else:
                run.statuses[event["status"]] += 1
                if event.get("reason") == "decoding" and event["snr_db"] is not None:
                    run.undecoded.append(event["snr_db"])
                if event["device"] in followed:
                    run.kept.append(event)
        yield run
