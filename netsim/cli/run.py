import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from netsim.cli import options
from netsim.text import printable


def run(
    scenario: options.ScenarioName,
    overrides: options.Overrides = None,
    out: options.Out = None,
    force: options.Force = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="No progress bar and no table.")] = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    plugins: options.Plugins = None,
) -> None:
    """Run a scenario or a sweep, and write its folder."""
    plan = options.planned(scenario, overrides, plugins)
    from netsim.cli import summary as view
    from netsim.execution import runner
    from netsim.records import folder as files

    if resume and out is None and files.is_run(Path(scenario)):
        out = Path(scenario)
    execute = options.Execution(out, force, resume, jobs, scheduler, quiet)
    folder = out or files.new_folder(plan.study.name)
    how_to_resume = f"The finished rounds are kept. To go on: netsim run {folder} --resume"
    try:
        summary = execute(plan, folder)
    except KeyboardInterrupt:
        print(f"\nInterrupted. {printable(how_to_resume)}", file=sys.stderr)
        raise typer.Exit(130) from None
    except OSError as error:
        error.add_note(how_to_resume)
        raise
    finally:
        if out is None:
            with contextlib.suppress(OSError):  # it goes only if nothing was written
                folder.rmdir()
    if as_json:
        sys.stdout.buffer.write((folder / files.SUMMARY).read_bytes())
    elif not quiet:
        view.show(plan, summary, folder)
    runner.raise_failures(summary)
