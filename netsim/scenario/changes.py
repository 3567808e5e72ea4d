"""A scenario's keys beside their defaults, for the tables that ask what a scenario has changed."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel


def settings(section: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each dotted key with its value and its default. A section that is on counts as a key."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            yield prefix + name, True, field.default is not None
            yield from settings(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value, field.get_default(call_default_factory=True)


def changed(scenario: BaseModel) -> set[str]:
    """The keys that are not at their defaults."""
    return {key for key, value, default in settings(scenario) if value != default}
