"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from netsim.errors import InputError

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A YAML or JSON file, or a bundled name.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY.PATH=VALUE", help="Override a key. The value null unsets it."
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run this file, and offer its protocols."),
]
Jobs = Annotated[int, typer.Option(min=1, max=1024, metavar="N", help="Local worker processes.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder to write; else a new one in logs/.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace netsim's own files in --out.")]
Resume = Annotated[bool, typer.Option("--resume", help="Finish what was begun in --out.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def check_together(
    out: Path | None, force: bool, resume: bool, jobs: int, scheduler: str | None
) -> None:
    if force and resume:
        raise InputError("--force starts again and --resume goes on. Give one of them.")
    if resume and out is None:
        raise InputError("--resume needs the folder to finish. Add --out DIR.")
    if scheduler and jobs > 1:
        raise InputError("--jobs uses this machine and --scheduler a cluster. Give one of them.")
