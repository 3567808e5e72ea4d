"""Arguments that several commands take, and acting on them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.cli.output import progress, warn
from netsim.errors import InputError
from netsim.text import printable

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
Resume = Annotated[bool, typer.Option("--resume", help="Finish what was begun in --out.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def planned(scenario: str, overrides: list[str] | None, plugins: list[Path] | None) -> "Plan":
    """Validate a scenario, read its files, and print the warnings."""
    from netsim.execution import runner

    plan = runner.plan(scenario, plugins or (), overrides or ())
    for warning in plan.warnings:
        warn(warning)
    return plan


@dataclass(frozen=True)
class Execution:
    """How and where the flags say to run."""

    out: Path | None
    force: bool
    resume: bool
    jobs: int
    scheduler: str | None
    quiet: bool = False

    def __post_init__(self) -> None:
        if self.force and self.resume:
            raise InputError("--force starts again and --resume goes on. Give one of them.")
        if self.resume and self.out is None:
            raise InputError("--resume needs the folder to finish. Add --out DIR.")
        if self.scheduler and self.jobs > 1:
            raise InputError("--jobs is for this machine, and --scheduler a cluster. Give one.")

    def __call__(self, plan: "Plan", folder: Path) -> dict[str, Any]:
        from netsim.execution import runner

        with progress(plan.rounds, self.quiet, printable(plan.study.name)) as advance:
            return runner.execute(
                plan,
                folder,
                warn=warn,
                advance=advance,
                force=self.force,
                resume=self.resume,
                jobs=self.jobs,
                scheduler=self.scheduler,
            )
