import sys
from typing import Annotated

import typer

from netsim.cli.output import print_table
from netsim.errors import InputError


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this one, to copy and edit.")] = None,
) -> None:
    """List the bundled scenarios, or print one."""
    from netsim.scenario.document import bundled
    from netsim.scenario.values import show, suggestion

    scenarios = bundled()
    if name is None:
        openings = {
            key: path.read_text("utf-8").partition("\n")[0] for key, path in scenarios.items()
        }
        print_table([[key, line.removeprefix("# ")] for key, line in openings.items()], left=2)
    elif name in scenarios:
        sys.stdout.buffer.write(scenarios[name].read_bytes())
    else:
        raise InputError(
            f"{show(name)} is not a bundled scenario.{suggestion(name, scenarios)} "
            "`netsim examples` lists them."
        )
