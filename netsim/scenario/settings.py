"""A scenario's `protocol` section. Each protocol declares its own keys, and its rules on them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import BeforeValidator, ConfigDict, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from netsim.scenario import values
from netsim.scenario.fields import Number, Section, Text, setting

if TYPE_CHECKING:
    from netsim.scenario.schema import Scenario

_ANY = (-(2**63), 2**63)


class Settings(Section):
    """The base of a protocol's settings. Its rules see the whole scenario; its roles do not.

    Other protocols' keys are kept as extras, since one sweep may span several protocols.
    """

    model_config = ConfigDict(extra="allow")
    follows: ClassVar[dict[str, str]] = {}  # a setting -> the key on which its default depends
    minor: ClassVar[tuple[str, ...]] = ()  # settings that a run's headline omits at their defaults

    name: Text = setting("", "A built-in protocol, or a plugin's name.")
    options: Annotated[dict[str, Any], BeforeValidator(values.untyped)] = setting(
        {}, "A plugin's own settings."
    )

    _built_in: bool = False

    def resolved(self, scenario: "Scenario") -> dict[str, Any]:
        """The values of the settings that were left open, once K and N are known."""
        return {}

    def unused(self, scenario: "Scenario") -> dict[str, str]:
        """The dotted keys that have no effect under these settings, each with the reason."""
        return {}

    def refusals(self, scenario: "Scenario") -> Iterator[tuple[str, str]]:
        """Yield (dotted key, message) for whatever keeps the protocol from running."""
        yield from ()

    def abridged(self) -> tuple[Self, float]:
        """Settings for a quick trial round, and how many times as much a real round sends."""
        return self, 1

    def solver_name(self) -> str | None:
        """The solver behind `air.solve`."""
        return None

    @classmethod
    def declared(cls) -> dict[str, FieldInfo]:
        return {k: info for k, info in cls.model_fields.items() if k not in Settings.model_fields}

    def own(self) -> Iterable[str]:
        """The names that belong to this protocol."""
        return self.declared()

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.declared().get(info.field_name or "")
        if field is None or field.metadata or value is None:  # `Time` has a parser of its own
            return value
        number = number_of(field)
        if number:
            return number.parse(value)
        choices = choices_of(field)
        if choices:
            return values.choice(value, choices)
        parsers = {bool: values.flag, str: values.text}
        return next((parsers[a] for a in _arms(field) if a in parsers), values.untyped)(value)


class Unknown(Settings):
    """The settings of a plugin that is not loaded, as when a run is read. They go unchecked."""

    def own(self) -> Iterable[str]:
        return self.model_extra or {}


def _arms(field: FieldInfo) -> tuple[Any, ...]:
    """A field's type, or each type of a union."""
    kind = field.annotation
    return (kind,) if get_origin(kind) in (None, Literal, list, tuple, dict) else get_args(kind)


def _limits(field: FieldInfo) -> dict[str, Any]:
    return field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}


def choices_of(field: FieldInfo) -> list[str]:
    literals = (arm for arm in _arms(field) if get_origin(arm) is Literal)
    words = _limits(field).get("enum") or [word for arm in literals for word in get_args(arm)]
    return [word for word in words if isinstance(word, str)]


def number_of(field: FieldInfo) -> Number | None:
    """How a setting of a plain `int` or `float` is read."""
    if field.metadata or not {int, float} & set(_arms(field)):
        return None
    least, most = _limits(field).get("range", _ANY)
    whole = float not in _arms(field)
    units = values.COUNT if whole else values.PLAIN
    return Number(least, most, units, whole, auto="auto" in choices_of(field))


@dataclass(frozen=True)
class Catalog:
    """The protocols that a scenario may name. The first is the default."""

    protocols: Mapping[str, type[Settings]]
    built_in: Collection[str]
    installed: Callable[[str], type[Settings] | None]  # looks for any other, only if it is named

    @cached_property
    def keys(self) -> dict[str, FieldInfo]:
        """Each dotted key, as the first protocol that has it declares it."""
        return {f"protocol.{name}": kind.declared()[name] for name, kind in self._owners.items()}

    @cached_property
    def _owners(self) -> dict[str, type[Settings]]:
        owners: dict[str, type[Settings]] = {}
        for kind in self.protocols.values():
            owners |= {name: kind for name in kind.declared() if name not in owners}
        return owners

    def find(self, written: object) -> tuple[object, type[Settings]]:
        """Return a protocol's name in its own spelling, and the class of its settings."""
        name = next(iter(self.protocols)) if written is None else str(written)
        spellings = {values.squash(known): known for known in self.protocols}
        kind = self.protocols.get(name) or self.installed(name)
        if kind is None:
            name = spellings.get(values.squash(name), name)
            kind = self.protocols.get(name)
        return (written, Unknown) if kind is None else (name, kind)

    def read(self, section: dict[str, Any]) -> Settings:
        """Validate a section. Another protocol's key is checked by that protocol."""
        name, kind = self.find(section.get("name"))
        others = {}
        for key, owner in self._owners.items():
            if key not in kind.model_fields and kind is not Unknown:
                alone = owner.model_validate({key: section[key]} if key in section else {})
                others[key] = getattr(alone, key)
        settings = kind.model_validate(section | others | {"name": name})
        settings._built_in = settings.name in self.built_in
        return settings
