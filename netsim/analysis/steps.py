"""Folds a log into the steps of a sequence chart: each broadcast, and each run of answers."""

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
    kept: list[Event] = field(default_factory=list)  # the answers of the followed devices

    @property
    def answers(self) -> bool:
        """Whether it is a run of uplink messages and slots, rather than one line."""
        return _is_answer(self.first)


def _is_answer(event: Event) -> bool:
    return shape_of(event) in ("message", "slot") and event["direction"] == "up"


def fold(events: Iterable[Event], followed: Container[int]) -> Iterator[Step]:
    run: Step | None = None
    for event in events:
        answer = _is_answer(event)
        if run and not (
            answer and event["kind"] == run.first["kind"] and event["round"] == run.first["round"]
        ):
            yield run
            run = None
        messages, bits, uses = amounts(event)
        if not answer:
            yield Step(event, messages, bits, uses)
            continue
        run = run or Step(event)
        run.messages += messages
        run.bits += bits
        run.uses += uses
        if "status" not in event:
            run.slots[event["outcome"]] += 1
        else:
            run.statuses[event["status"]] += 1
            if event["device"] in followed:
                run.kept.append(event)
    if run:
        yield run
