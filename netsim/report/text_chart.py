"""A round as a sequence chart in text. Time runs down, and a crowd shares one lane."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from netsim.analysis.query import ABSENCES, Query, is_broadcast, own_miss, shape_of
from netsim.analysis.steps import Step, fold
from netsim.records.reading import Event
from netsim.report.wording import counted, line_label, milliseconds, run_label
from netsim.text import printable

MOST_LANES = 8
TO_ASCII = str.maketrans(
    dict(zip("│║├┤╞╡╣─═┼╫▶◀●×", "||||||+-=++><*x", strict=True)) | {"ζ": "zeta"}
)
_TIME_WIDTH = 14
_TRAINING = "~"
_TIPS = {"delivered": "◀", "lost": "x", "collided": "#", "late": "?"}


class TextChart:
    """A chart with a lane for each of a few devices, or one for all and one for `device`."""

    def __init__(self, devices: int, query: Query) -> None:
        device = query.device
        self._query = replace(query, device=None)
        self._crowd = devices > MOST_LANES
        self._device = device
        own = [] if device is None else [device]
        self._lanes = own if self._crowd else list(range(devices))
        names = [f"device {k}" if self._crowd else str(k) for k in self._lanes]
        self._names = ["aggregator", *names, *[f"all {devices:,}"] * self._crowd]
        self._gap = 16 if self._crowd else 7
        self._offline: dict[int, set[int | None]] = {}  # by round
        self._training: dict[int, set[int | None]] = {}  # those that sit its signaling out

    def draw(self, events: Iterable[Event]) -> Iterator[str]:
        index = None
        for step in fold(self._query.select(map(self._noted, events)), self._lanes):
            if step.first["round"] != index:
                if index is not None:
                    yield ""
                index = step.first["round"]
                yield f"Round {index}"
                yield self._heading()
            yield from self._answers(step) if step.answers else [self._single(step.first)]

    def _noted(self, event: Event) -> Event:
        """Learn who sits the round out, whether or not the query shows that line."""
        lists = dict.fromkeys(ABSENCES, self._offline) | {"training": self._training}
        absent = lists.get(event["event"])
        if absent is not None:
            earlier = absent.get(event["round"], set())
            absent.clear()
            absent[event["round"]] = earlier | set(event["devices"]).intersection(self._lanes)
        return event

    def _column(self, lane: int) -> int:
        return lane * self._gap + (5 if lane and not self._crowd else 0)

    def _heading(self) -> str:
        text = ""
        for lane, name in enumerate(self._names):
            text = text.ljust(self._column(lane) + 4 - (len(name) - 1) // 2) + name
        return f"{'time_ms':>{_TIME_WIDTH}}  {text}"

    def _row(self, t_ns: int, marks: dict[int, str], label: str, stroke: str = " ") -> str:
        """Draw a row, with `stroke` from the aggregator to the last lane that has a mark."""
        last = len(self._names) - 1
        cells = list((stroke * self._column(max(marks, default=0))).ljust(self._column(last) + 1))
        for lane in range(last + 1):
            if lane in marks or cells[self._column(lane)] == " ":
                plain = "║" if self._crowd and lane == last else "│"
                cells[self._column(lane)] = marks.get(lane, plain)
        return f"{milliseconds(t_ns):>{_TIME_WIDTH}}      {''.join(cells)}   {printable(label)}"

    def _single(self, event: Event) -> str:
        lanes = dict(enumerate(self._lanes, 1))
        label = line_label(event | own_miss(event, self._device))
        if is_broadcast(event):
            missed = {*self._offline.get(event["round"], ()), *event.get("missed_by", ())}
            marks = {lane: "x" if k in missed else "▶" for lane, k in lanes.items()}
            training = self._training.get(event["round"], ())
            marks |= {lane: _TRAINING for lane, k in lanes.items() if k in training}
            if self._crowd:
                marks[len(lanes) + 1] = "▶" if event["status"] == "delivered" else "x"
            return self._row(event["t_ns"], {0: "├", **marks}, label, "─")
        if shape_of(event) == "training":
            marks = {lane: _TRAINING for lane, k in lanes.items() if k in event["devices"]}
            return self._row(event["t_ns"], marks, label)
        selected = event.get("selected_devices", ())
        return self._row(event["t_ns"], {n: "●" for n, k in lanes.items() if k in selected}, label)

    def _answers(self, step: Step) -> Iterator[str]:
        t_ns = step.first["t_ns"]
        label = f"{run_label(step)} ({counted(step.uses, 'use')})"
        if self._crowd:
            marks = {0: "◀", len(self._names) - 1: "╣"} if step.messages else {}
            yield self._row(t_ns, marks, label, "═")
        elif step.slots or self._device is not None:
            yield self._row(t_ns, {}, label)
        for event in step.kept:
            if self._device in (None, event["device"]):
                marks = {0: _TIPS[event["status"]], self._lanes.index(event["device"]) + 1: "┤"}
                stroke = " " if event["status"] == "late" else "─"
                yield self._row(event["t_ns"], marks, line_label(event), stroke)
