"""Events in the Trace Event format, which Perfetto opens. Its times are in microseconds.

Perfetto drops a bar that overlaps another on its thread without nesting, as unasked frames do. So a
track has as many lanes as it needs, and each lane is a thread.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator

import orjson

from netsim.analysis.query import is_unasked, shape_of
from netsim.link.costs import Direction, costs_of, whole_ns
from netsim.records.reading import Event
from netsim.report.wording import title
from netsim.scenario.schema import Scenario

_MOST_TRACKS = 64  # more devices than this share one track
_ROUNDS, _AGGREGATOR, _SLOTS, _CROWD, _FIRST_DEVICE = range(1, 6)
_NAMES = {_ROUNDS: "rounds", _AGGREGATOR: "aggregator", _SLOTS: "shared slots", _CROWD: "devices"}
_UNSHOWN = ("t_ns", "beam", "channel")


def trace(events: Iterable[Event], scenario: Scenario, device: int | None) -> Iterator[str]:
    """The lines of one JSON document."""
    yield '{"displayTimeUnit":"ns","traceEvents":['
    text = _json(_naming("process", scenario.name))
    for entry in _entries(events, scenario, device):
        yield text + ","
        text = _json(entry)
    yield text + "]}"


def _json(entry: Event) -> str:
    return orjson.dumps(entry).decode()


def _naming(what: str, name: str, **ids: int) -> Event:
    return {"ph": "M", "pid": 1, **ids, "name": f"{what}_name", "args": {"name": name}}


def _lane(latest: list[tuple[int, int]], start_ns: int, end_ns: int) -> int:
    """Put a bar in the first lane that has room. `latest` holds the last bar of each lane."""
    for lane, bar in enumerate(latest):
        if bar[1] <= start_ns or bar == (start_ns, end_ns):
            latest[lane] = start_ns, end_ns
            return lane
    latest.append((start_ns, end_ns))
    return len(latest) - 1


def _entries(events: Iterable[Event], scenario: Scenario, device: int | None) -> Iterator[Event]:
    costs = costs_of(scenario.link)
    named = set()
    bars = defaultdict[int, list[tuple[int, int]]](list)
    first_neighbour = _FIRST_DEVICE + scenario.size[0]
    tracks = first_neighbour + scenario.network.neighbours
    own_tracks = scenario.size[0] <= _MOST_TRACKS or device is not None

    @functools.cache
    def length_ns(uses: int, direction: Direction, pilot: bool) -> int:
        return whole_ns(costs.analog(uses).ns if pilot else costs.air_ns(uses, direction))

    def introduced(thread: int) -> Iterator[Event]:
        if thread not in named:
            named.add(thread)
            lane, track = divmod(thread, tracks)
            label = _NAMES.get(track, f"device {track - _FIRST_DEVICE}")
            if track >= first_neighbour:
                label = f"neighbour {track - first_neighbour + 1}"
            if lane:
                label += f", lane {lane + 1}"
            yield _naming("thread", label, tid=thread)

    index = -1
    start_ns = 0
    slot = (-1, 0)
    for event in events:
        if event["round"] != index:
            index = event["round"]
            start_ns = event["t_ns"]
        name = title(event)
        t_ns = event["t_ns"]
        ns = 0
        track = _ROUNDS
        if event["event"] == "neighbour":
            track = first_neighbour + event["cell"] - 1
            ns = event["air_ns"]
        elif event["event"] == "round_end":
            name, t_ns, ns = f"round {index}", start_ns, t_ns - start_ns
        elif shape_of(event) == "slot":
            name = f"{name}: {event['outcome']}"
            track = _SLOTS
            if not is_unasked(event):
                ns = length_ns(event["uses"], "up", event["outcome"] == "sum")
            elif event["outcome"] == "collision":  # silence comes in pieces, so it has no bar
                ns = event["air_ns"]
            if event["event"] == "model" and event["kind"] == "update":
                ns = whole_ns(costs.block(event["uses"]).ns)
            slot = t_ns, ns
        elif shape_of(event) == "message":
            track = _AGGREGATOR
            if event["direction"] == "up":
                track = _FIRST_DEVICE + event["device"] if own_tracks else _CROWD
            if is_unasked(event):
                ns = event["air_ns"]
            elif event["uses"]:
                ns = length_ns(event["uses"], event["direction"], not event["bits"])
            elif event["status"] != "late" and slot[0] == t_ns:  # it fills a shared slot
                ns = slot[1]
            if event["status"] != "delivered":
                name += f": {event['status']}"
        if ns:
            track += tracks * _lane(bars[track], t_ns, t_ns + ns)
        yield from introduced(track)
        shape = {"ph": "X", "dur": ns / 1e3} if ns else {"ph": "i", "s": "t"}
        arguments = {key: value for key, value in event.items() if key not in _UNSHOWN}
        yield {"name": name, "pid": 1, "tid": track, "ts": t_ns / 1e3, **shape, "args": arguments}
        if shape_of(event) == "training" and own_tracks:
            for late, left_ns in zip(event["devices"], event["left_ns"], strict=True):
                if device in (None, late):
                    yield from introduced(_FIRST_DEVICE + late)
                    place = {"pid": 1, "tid": _FIRST_DEVICE + late, "ts": t_ns / 1e3}
                    yield {"name": name, **place, **shape, "args": {"left_ns": left_ns}}
