"""The JSON Schema and the table of keys, both made from the models."""

import itertools
from typing import Any

from netsim.scenario.schema import KEYS, Scenario

_SWEPT = {
    "description": "Keys to vary, each with a list or a range, and named `variants`.",
    "type": "object",
    "additionalProperties": {"type": ["array", "object"]},
}


def json_schema() -> dict[str, Any]:
    schema = Scenario.model_json_schema()
    schema["properties"] |= {
        "extends": {"description": "A base scenario: a file or a bundled name.", "type": "string"},
        "sweep": _SWEPT,
        "$schema": {"type": "string"},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def key_tables() -> str:
    """A Markdown table for each section."""
    schema, parts = Scenario.model_json_schema(), []
    for section, keys in itertools.groupby(KEYS, key=lambda key: key.rpartition(".")[0]):
        model = schema["$defs"][section.rpartition(".")[2].title()] if section else schema
        rows = [f"### {f'`{section}`' if section else 'Top level'}", ""]
        rows += ["| Key | Values | Default | Meaning |", "|---|---|---|---|"]
        for key in keys:
            name, info = key.rpartition(".")[2], KEYS[key]
            default = "" if info.default is None else f"`{_spelled(info.default)}`"
            meaning = (info.description or "").replace("|", "\\|")
            takes = _values(model["properties"][name])
            rows.append(f"| `{name}` | {takes} | {default} | {meaning} |")
        parts.append("\n".join(rows))
    return "\n\n".join(parts)


def _spelled(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) or (isinstance(value, int) and value >= 10**6):
        return f"{value:.3g}".replace("e+0", "e").replace("e+", "e")
    return str(list(value) if isinstance(value, tuple) else value)


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(filter(None, map(_values, schema["anyOf"])))
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{word}`" for word in schema.get("enum", [schema.get("const")]))
    if "exclusiveMaximum" in schema:
        return "a time"
    if "maximum" in schema:
        return f"{_spelled(schema['minimum'])} to {_spelled(schema['maximum'])}"
    names = {"boolean": "`true`, `false`", "array": "a list", "object": "keys", "integer": "`1`"}
    return "" if "pattern" in schema else (names | {"string": "text"}).get(schema["type"], "")
