"""The types of scenario keys: each joins a parser to its entry in the JSON Schema."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema
from pydantic_core import core_schema

from netsim.scenario import values

SPELLED = {"type": "string", "pattern": r"^\s*[-+−]?[0-9.]"}  # such as "1 MHz"


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def setting(
    default: Any,
    meaning: str,
    *,
    within: tuple[float, float] | None = None,
    choices: Iterable[str] = (),
) -> Any:
    """A key's default and meaning. A protocol may add a number's range, or a word's choices."""
    limits: dict[str, Any] = {"range": within, "enum": list(choices)}
    return Field(
        default=default,
        description=meaning,
        validate_default=default is not None,
        json_schema_extra={name: limit for name, limit in limits.items() if limit} or None,
    )


@dataclass(frozen=True, eq=False)
class Number:
    """Marks a key as a number in a closed range, with the units that it may carry."""

    least: float
    most: float
    units: values.Units = field(default_factory=lambda: values.PLAIN)
    whole: bool = False
    auto: bool = False

    def parse(self, value: object) -> object:
        if value is None:
            return None
        if self.auto and values.squash(value) == "auto":
            return "auto"
        amount = (values.integer if self.whole else values.number)(value, self.units)
        if not self.least <= amount <= self.most:
            raise ValueError(
                f"{values.show(value)} is out of range. "
                f"Give a value from {self.least:,} to {self.most:,}."
            )
        return amount

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self.parse, handler(source))

    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> dict[str, Any]:
        kind = "integer" if self.whole else "number"
        forms = [{"type": kind, "minimum": self.least, "maximum": self.most}, SPELLED]
        return {"anyOf": [*forms, {"const": "auto"}] if self.auto else forms}


def whole(least: int, most: int, units: values.Units = values.COUNT, auto: bool = False) -> Number:
    return Number(least, most, units, whole=True, auto=auto)


class Choice:
    """Marks a Literal as read without regard to letter case or separators."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        parse: Callable[[object], str] = partial(values.choice, choices=get_args(source))
        return core_schema.no_info_before_validator_function(parse, handler(source))


def _read_times(value: object) -> int | tuple[int, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return values.nanoseconds(value)
    if not value:
        raise ValueError("the list is empty. Give one time, or one for each device.")
    return tuple(map(values.nanoseconds, value))


def _times_text(ns: int | tuple[int, ...]) -> str | list[str]:
    return list(map(values.time_text, ns)) if isinstance(ns, tuple) else values.time_text(ns)


READ_TIME = BeforeValidator(values.nanoseconds)
_TIME_FORMS = [{"type": "number", "minimum": 0, "exclusiveMaximum": 1}, SPELLED]
Time = Annotated[  # held as integer nanoseconds
    int, READ_TIME, PlainSerializer(values.time_text), WithJsonSchema({"anyOf": _TIME_FORMS})
]
Times = Annotated[  # one, or a list
    int | tuple[int, ...],
    BeforeValidator(_read_times),
    PlainSerializer(_times_text),
    WithJsonSchema({"anyOf": [*_TIME_FORMS, {"type": "array", "items": {"anyOf": _TIME_FORMS}}]}),
]
Flag = Annotated[bool, BeforeValidator(values.flag)]
Text = Annotated[str, BeforeValidator(values.text)]
Share = Annotated[float, Number(0, 1, values.SHARE)]
Decibels = Annotated[float, Number(-300, 300, values.DECIBELS)]
Metres = Annotated[float, Number(0.001, 10**8, values.METRES)]
Auto = Literal["auto"]
