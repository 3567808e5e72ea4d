from pathlib import Path
from typing import Annotated

import typer

from netsim.cli import options
from netsim.cli.log import note
from netsim.text import printable


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN...", help="A run's or a sweep's folder, or several to compare."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: RUN; for several, a new folder in logs/."),
    ] = None,
    rounds: Annotated[
        str | None,
        typer.Option("--round", metavar="R", help="The rounds in the sequence chart: 3, 3..9"),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Take differences from this run, variant or swept value."
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="CONDITION", help="Add the cost of reaching it: 'accuracy>=0.85'"),
    ] = None,
    points: Annotated[
        bool, typer.Option("--points", help="Also write each point's page, and link to it.")
    ] = False,
    plugins: options.Plugins = None,
) -> None:
    """Write report.html, which needs no network, and its figures as PDF and PNG."""
    from netsim.execution.inquiry import round_span
    from netsim.report.page import write_report

    wanted = None if rounds is None else round_span(rounds)
    page = write_report(
        runs,
        out,
        warn=note,
        plugins=plugins or (),
        rounds=wanted,
        baseline=baseline,
        target=target,
        points=points,
    )
    print(printable(str(page)))
