import enum
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli import options
from netsim.errors import InputError
from netsim.text import printable

if TYPE_CHECKING:
    from netsim.analysis.query import Query
    from netsim.execution.history import History


class Grouping(enum.StrEnum):
    KIND = "kind"
    ROUND = "round"


def log(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")],
    rounds: Annotated[
        str | None, typer.Option("--round", metavar="R", help="A round, or a range: 3..5, 3..")
    ] = None,
    worst: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Only the round that is worst in this: duration_s"),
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
        bool, typer.Option("--explain", help="Explain the selection and the sum, or one --device.")
    ] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Print a trace for Perfetto.")] = False,
    plugins: options.Plugins = None,
) -> None:
    """Show a run's messages. A round that the log lacks is simulated again."""
    from netsim.analysis.query import Query
    from netsim.execution import inquiry
    from netsim.execution.history import History

    if sum((totals is not None, chart, explain, trace)) > 1 or (as_json and chart):
        raise InputError("give one of --totals, --chart, --explain and --trace; --chart is text.")
    if explain and (kinds or statuses or time):
        raise InputError("--explain takes --device, --round and --worst, and no other filter.")
    query = inquiry.question(rounds, time, device, kinds, statuses)
    history = History(run, plugins or (), note)
    inquiry.check(history, query, note)
    median = None
    if worst is not None:
        from netsim.execution.worst import find

        query, account = find(history, query, worst)
        median = account["median_round"]
        for line in account["explanation"].splitlines():
            print(printable(line), file=sys.stderr if as_json or trace else sys.stdout)
    if chart:
        lines = _chart(history, query)
    elif explain:
        found = inquiry.explanations(history, query, median)
        texts = (line for each in found for line in each["explanation"].splitlines())
        lines = _json(found) if as_json else map(printable, texts)
    elif trace:
        from netsim.report.trace import trace as export

        lines = export(history.traced(query), history.scenario, device)
    elif totals:
        from netsim.report.listing import totals_table

        rows = inquiry.totals(history, query, totals)
        lines = _json(rows) if as_json else totals_table(rows)
    else:
        lines = _listing(history, query, as_json, as_written=query == Query() and not rounds)
    if not _print(lines, utf8=as_json or trace):
        note("nothing matches." + inquiry.hint(history, query))


def note(message: str) -> None:
    print(f"note: {printable(message)}", file=sys.stderr)


def _listing(history: "History", query: "Query", as_json: bool, as_written: bool) -> Iterator[str]:
    from netsim.analysis.query import Query
    from netsim.report.listing import event_table

    if query == Query(query.rounds):
        lines = history.written() if as_written else history.lines(query, or_stored=True)
        if as_json:
            return (line.decode(errors="replace") for line in lines)
        return event_table(map(history.parse, lines), None)
    events = history.events(query)
    return _json(events) if as_json else event_table(events, query.device, fold=not query.statuses)


def _chart(history: "History", query: "Query") -> Iterator[str]:
    from netsim.report.text_chart import TO_ASCII, TextChart

    chart = TextChart(history.devices, query)
    lines = chart.draw(map(history.parse, history.lines(query, whole=True)))
    if sys.stdout.encoding.lower().startswith("utf"):
        return lines
    return (line.translate(TO_ASCII) for line in lines)


def _json(rows: Iterable[object]) -> Iterator[str]:
    import orjson

    return (orjson.dumps(row).decode() for row in rows)


def _print(lines: Iterator[str], utf8: bool) -> bool:
    """Print the lines, and return whether there were any. JSON is UTF-8 on any terminal."""
    line = None
    for line in lines:
        if utf8:
            sys.stdout.buffer.write(line.encode() + b"\n")
        else:
            sys.stdout.write(line + "\n")
    return line is not None
