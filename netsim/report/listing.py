"""Events and totals as aligned tables that are printed while they are still being read."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from netsim.analysis.query import kind_of
from netsim.records.reading import Event
from netsim.report.wording import milliseconds, payload, status_of
from netsim.text import printable

_BATCH = 500  # rows that are measured together; columns widen for later ones, and never narrow
_HEADER = (
    "round",
    "time_ms",
    "event",
    "kind",
    "dir",
    "device",
    "bits",
    "uses",
    "status",
    "details",
)


def event_table(events: Iterable[Event], device: int | None, fold: bool = True) -> Iterator[str]:
    if fold:
        events = _idle_folded(events)
    return _aligned(_HEADER, ">><<<>>><<", (_row(event, device) for event in events))


def _idle_folded(events: Iterable[Event]) -> Iterator[Event]:
    """Fold each run of idle slots into one line, which has the channel uses of them all."""

    def idle_kind(event: Event) -> tuple[int, str] | None:
        if event.get("outcome") == "idle" and "kind" in event:
            return event["round"], kind_of(event)
        return None

    for kind, group in itertools.groupby(events, idle_kind):
        if kind is None:
            yield from group
            continue
        first = next(group)
        line = first
        for count, slot in enumerate(group, 2):
            uses = line["uses"] + slot["uses"]
            line = first | {"uses": uses, "slots": count, "last_ms": milliseconds(slot["t_ns"])}
        yield line


def _row(event: Event, device: int | None) -> Sequence[str]:
    sender = event.get("device")
    details = payload(event)
    if device is not None and "selected_devices" in event:
        verdict = "selected" if device in event["selected_devices"] else "not selected"
        details = f"device {device} {verdict}; {details}"
    return (
        str(event["round"]),
        milliseconds(event["t_ns"]),
        event["event"],
        kind_of(event) if "kind" in event else "",
        event.get("direction", ""),
        str(sender) if sender is not None else "all" if event.get("direction") == "down" else "",
        str(event.get("bits", "")),
        str(event.get("uses", "")),
        status_of(event),
        details,
    )


def totals_table(rows: Iterator[Event]) -> Iterator[str]:
    """Rows of `query.totals`, and their sum."""
    first = next(rows, None)
    if first is None:
        return
    labels = [key for key in first if key in ("round", "kind", "direction")]
    sums = {key: 0 for key in first if key not in labels}

    def cells() -> Iterator[list[str]]:
        for row in itertools.chain([first], rows):
            for key in sums:
                sums[key] += row[key]
            yield [*(str(row[key]) for key in labels), *(f"{row[key]:,}" for key in sums)]
        yield ["total", *[""] * (len(labels) - 1), *(f"{total:,}" for total in sums.values())]

    yield from _aligned(list(first), "<" * len(labels) + ">" * len(sums), cells())


def _aligned(header: Sequence[str], sides: str, rows: Iterator[Sequence[str]]) -> Iterator[str]:
    widths = [0] * len(header)
    heading = [header]
    while batch := list(itertools.islice(rows, _BATCH)):
        batch = heading + batch
        heading = []
        columns = zip(widths, zip(*batch, strict=True), strict=True)
        widths = [max(width, *map(len, column)) for width, column in columns]
        form = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
        for row in batch:
            yield printable(form.format(*row).rstrip())
