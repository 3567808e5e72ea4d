"""A scenario's keys beside their defaults, for the tables that ask what a scenario has changed."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel


def settings(section: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each dotted key with its value and its default. A section that is off has no keys."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            yield from settings(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value, field.get_default(call_default_factory=True)
