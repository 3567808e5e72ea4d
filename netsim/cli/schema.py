import json
from typing import Annotated

import typer


def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print a table of the keys.")
    ] = False,
) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from netsim.scenario import reference

    print(reference.key_tables() if markdown else json.dumps(reference.json_schema(), indent=2))
