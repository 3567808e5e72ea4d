import enum
import sys
from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.log import note


class Format(enum.StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"
    LATEX = "latex"


def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Runs' or sweeps' folders.")],
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metric", metavar="COLUMN", help="A column, or uses, bits, messages, jain."),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Add differences from this run, variant or swept value."),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="COLUMN=X", help="What it takes to reach this: accuracy=0.85"),
    ] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEST", help="Keep what meets it, fewest uses first: 'sum_snr_db>=25'"
        ),
    ] = None,
    form: Annotated[Format, typer.Option("--format", case_sensitive=False)] = Format.TABLE,
) -> None:
    """Set runs side by side, with their seeds pooled. Each ± is a 95% interval."""
    from netsim.analysis import caveats, comparison, tables

    found = comparison.compare(runs, metrics or (), baseline, target, require or ())
    text = tables.FORMATS[form](found)
    if form is Format.TABLE:
        print(text, flush=True)
    else:  # a file's content, whatever the terminal
        sys.stdout.buffer.write(text.encode() + b"\n")
    for each in caveats.first(found.notes):
        note(each)
