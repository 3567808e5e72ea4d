import json
from typing import Annotated

import typer

from netsim.cli import options


def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print a table of the keys.")
    ] = False,
    plugins: options.Plugins = None,
) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from netsim.plugins import registry
    from netsim.scenario import reference

    catalog = registry.catalog([registry.Plugin.read(path) for path in plugins or ()])
    schema = reference.json_schema(catalog)
    print(reference.key_tables(catalog) if markdown else json.dumps(schema, indent=2))
