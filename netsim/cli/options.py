"""Arguments that several commands take."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli.output import warn
from netsim.errors import InputError

if TYPE_CHECKING:
    from netsim.study.runner import Plan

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


def planned(scenario: str, overrides: list[str] | None, plugins: list[Path] | None) -> "Plan":
    """Validate a scenario, read its files, and print the warnings."""
    from netsim.scenario import loading

    study, noted = loading.load(scenario, overrides or ())
    from netsim.study import runner  # only now, so that a bad file is refused at once

    plan = replace(runner.plan(study, plugins or ()), scenario_warnings=noted)
    for warning in plan.warnings:
        warn(warning)
    return plan
