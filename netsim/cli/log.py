import enum
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli import options
from netsim.errors import InputError
from netsim.text import printable

if TYPE_CHECKING:
    from netsim.analysis.query import Query, Span
    from netsim.execution.history import History

_UNITS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}


class Grouping(enum.StrEnum):
    KIND = "kind"
    ROUND = "round"


def log(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")],
    rounds: Annotated[
        str | None, typer.Option("--round", metavar="R", help="A round, or a range: 3..5, 3..")
    ] = None,
    device: Annotated[
        int | None,
        typer.Option(min=0, metavar="K", help="What this device sent, heard and missed."),
    ] = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option("--kind", metavar="KIND", help="Such as feedback, or beam,threshold."),
    ] = None,
    statuses: Annotated[
        list[str] | None,
        typer.Option(
            "--status", metavar="S", help="delivered, lost, collided, late, missed or idle."
        ),
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="FROM..TO", help="On the run's clock: 1ms..2.5ms")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    totals: Annotated[
        Grouping | None, typer.Option(help="Add up the signaling by kind or by round.")
    ] = None,
    chart: Annotated[bool, typer.Option("--chart", help="Draw a sequence chart.")] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Say why --device was or was not selected.")
    ] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Print a trace for Perfetto.")] = False,
    plugins: options.Plugins = None,
) -> None:
    """Show a run's messages. A round that the log lacks is simulated again."""
    from netsim.analysis.query import STATUSES, Query
    from netsim.execution.history import History

    if sum((totals is not None, chart, explain, trace)) > 1 or (as_json and chart):
        raise InputError("give one of --totals, --chart, --explain and --trace; --chart is text.")
    if explain and (device is None or kinds or statuses or time):
        raise InputError("--explain takes --device K, and no other filter than --round.")
    query = Query(round_span(rounds), _time_span(time), device, _words(kinds), _words(statuses))
    if unknown := sorted(query.statuses.difference(STATUSES)):
        raise InputError(f"--status {unknown[0]} is not one of {', '.join(STATUSES)}.")
    history = History(run, plugins or (), note)
    history.rounds_of(query)
    if device is not None and device >= history.devices:
        raise InputError(
            f"{run}: has no device {device}. Its devices are 0 to {history.devices - 1}."
        )
    if not history.summary["complete"]:
        done = max(history.rounds, history.logged)
        note(f"the run is unfinished. Of its {done:,} rounds, rounds.csv has {history.rounds:,}.")
    elif history.rounds < history.summary["rounds"]:
        note(f"rounds.csv has only {history.rounds:,} of {history.summary['rounds']:,} rounds.")
    if chart:
        lines = _chart(history, query)
    elif explain:
        lines = _explanations(history, query, as_json)
    elif trace:
        from netsim.report.trace import trace as export

        lines = export(history.events(query), history.scenario, device)
    elif totals:
        lines = _totals(history, query, totals, as_json)
    else:
        lines = _listing(history, query, as_json, as_written=query == Query() and not rounds)
    if not _print(lines, utf8=as_json or trace):
        note("nothing matches." + _hint(history, query))


def note(message: str) -> None:
    print(f"note: {printable(message)}", file=sys.stderr)


def round_span(text: str | None) -> "Span":
    from netsim.analysis.query import Span

    if text is None:
        return Span()
    found = re.fullmatch(r"(\d{1,18})|(\d{0,18})(?:\.\.|(?<=\d)-)(\d{0,18})", text.strip())
    if found:
        span = Span(int(found[1] or found[2] or 0), int(found[1] or found[3] or Span().last))
        if span.first <= span.last:
            return span
    raise InputError(f"--round {text} is not a round or a rising range. Write 3, 3..5 or 3..")


def _time_span(text: str | None) -> "Span":
    from decimal import Decimal

    from netsim.analysis.query import Span

    if text is None:
        return Span()
    end = rf"\s*(?:(\d+(?:\.\d+)?(?:e-?\d\d?)?)\s*({'|'.join(_UNITS)})|(0))?\s*"
    if found := re.fullmatch(rf"{end}\.\.{end}", text):
        ends = zip((found.groups()[:3], found.groups()[3:]), Span(), strict=True)
        span = Span(
            *(
                round(Decimal(amount) * _UNITS[unit]) if amount else 0 if zero else otherwise
                for (amount, unit, zero), otherwise in ends
            )
        )
        if span.first <= span.last:
            return span
    raise InputError(
        f"--time {text} is not a rising range of times with units. Write 1ms..2.5ms or ..300us"
    )


def _words(given: list[str] | None) -> frozenset[str]:
    return frozenset(word.strip() for text in given or () for word in text.split(","))


def _hint(history: "History", query: "Query") -> str:
    sent = dict.fromkeys(entry["kind"] for entry in history.summary.get("signaling", ()))
    unknown = sent and not query.kinds.issubset(sent)
    return f" This run's kinds of signaling are {', '.join(sent)}." if unknown else ""


def _listing(history: "History", query: "Query", as_json: bool, as_written: bool) -> Iterator[str]:
    from netsim.analysis.query import Query
    from netsim.report.listing import event_table

    if query == Query(query.rounds):
        lines = history.written() if as_written else history.lines(query, or_stored=True)
        if as_json:
            return (line.decode(errors="replace") for line in lines)
        return event_table(map(history.parse, lines), None)
    events = history.events(query)
    return _json(events) if as_json else event_table(events, query.device)


def _totals(history: "History", query: "Query", by: str, as_json: bool) -> Iterator[str]:
    from netsim.analysis.query import Query, totals
    from netsim.report.listing import totals_table

    # signaling.csv has these totals at any log level, but a run that was killed may lack its end.
    tabled = history.summary["complete"] and query.kinds.isdisjoint(("message", "slot"))
    tabled = tabled and query == Query(query.rounds, kinds=query.kinds)
    rows = totals(history.bursts(query) if tabled else history.events(query), by)
    return _json(rows) if as_json else totals_table(rows)


def _chart(history: "History", query: "Query") -> Iterator[str]:
    from netsim.report.text_chart import TO_ASCII, TextChart

    chart = TextChart(history.devices, query)
    lines = chart.draw(map(history.parse, history.lines(query, whole=True)))
    if sys.stdout.encoding.lower().startswith("utf"):
        return lines
    return (line.translate(TO_ASCII) for line in lines)


def _explanations(history: "History", query: "Query", as_json: bool) -> Iterator[str]:
    from netsim.analysis.explain import explain
    from netsim.analysis.query import Span

    assert query.device is not None
    for index in history.rounds_of(query):
        if index < history.rounds:
            events = list(history.events(replace(query, rounds=Span(index, index))))
            played = history.replay.round(index)
            found = explain(query.device, played, events, history.replay.setup.scenario)
            yield from _json([found]) if as_json else [printable(found["explanation"])]


def _json(rows: Iterable[object]) -> Iterator[str]:
    import orjson

    return (orjson.dumps(row).decode() for row in rows)


def _print(lines: Iterator[str], utf8: bool) -> bool:
    """JSON is UTF-8 on any terminal. False if there are no lines."""
    line = None
    for line in lines:
        if utf8:
            sys.stdout.buffer.write(line.encode() + b"\n")
        else:
            sys.stdout.write(line + "\n")
    return line is not None
