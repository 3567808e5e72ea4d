"""Arguments that several commands take, and acting on them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from netsim.cli.output import warn

if TYPE_CHECKING:
    from netsim.execution.runner import Plan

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
    typer.Option("--plugin", metavar="FILE.py", help="Run this file, and offer its plugins."),
]
Jobs = Annotated[int, typer.Option(min=1, max=1024, metavar="N", help="Local worker processes.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder to write; else a new one in logs/.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace netsim's own files in --out.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Finish what was begun in --out, or add rounds or seeds.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def planned(scenario: str, overrides: list[str] | None, plugins: list[Path] | None) -> "Plan":
    """Validate a scenario, read its files, and print the warnings."""
    from netsim.execution import runner

    plan = runner.plan(scenario, plugins or (), overrides or ())
    for warning in plan.warnings:
        warn(warning)
    return plan
