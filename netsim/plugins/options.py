"""Finds the options that a plugin never read, which are most often misspelt.

Only a plugin knows the names of its options, and it may read one in any round. So its simulator
gets a scenario whose options note each name that is asked for. A worker sends those names back with
its rounds, and what is still unread when the run ends gets a warning.
"""

import copy
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from netsim.scenario import values
from netsim.scenario.schema import Scenario

_NEVER_READ = ": has no effect, because the plugin never read it."


class Options(dict[str, Any]):
    """A dict that adds to `asked` the dotted key of whatever is looked up in it.

    A plugin that takes it whole, by a loop, a copy or `**`, counts as having read all of it.
    """

    def __init__(self, given: Any = (), key: str = "", asked: set[str] | None = None) -> None:
        super().__init__(given)
        self._key = key
        self._asked = set() if asked is None else asked
        for name, value in self.entries():
            if isinstance(value, dict):
                self[name] = Options(value, f"{key}.{name}", self._asked)

    def entries(self) -> list[tuple[str, Any]]:
        """Return the items for netsim's own use, which does not count as reading them."""
        return list(super().items())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Options":
        twin = Options((), self._key, self._asked)
        twin.update(copy.deepcopy(self.entries(), memo))
        return twin

    def _ask(self, *names: object) -> None:
        self._asked.update(f"{self._key}.{name}" for name in names)

    def ask_all(self) -> None:
        for name, value in self.entries():
            self._ask(name)
            if isinstance(value, Options):
                value.ask_all()

    def __getitem__(self, name: str) -> Any:
        self._ask(name)
        return super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        self._ask(name)
        return super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self._ask(name)
        return super().get(name, default)

    def setdefault(self, name: str, default: Any = None) -> Any:
        self._ask(name)
        return super().setdefault(name, default)

    def pop(self, name: str, *default: Any) -> Any:
        self._ask(name)
        return super().pop(name, *default)

    def __iter__(self) -> Iterator[str]:
        """Count all keys as read. With this method, Python also copies by looking up each key."""
        self.ask_all()
        return super().__iter__()

    def __eq__(self, other: object) -> bool:
        self.ask_all()
        return super().__eq__(other)

    def items(self) -> Any:
        self.ask_all()
        return super().items()

    def values(self) -> Any:
        self.ask_all()
        return super().values()


def noting(scenario: Scenario, asked: set[str]) -> Scenario:
    """The scenario, with options that add to `asked` the keys that its plugins ask for."""
    given = _given(scenario)
    return scenario.replaced({key: Options(given[key], key, asked) for key in given})


def unread(scenario: Scenario, asked: Collection[str]) -> dict[str, str]:
    """A warning for each of the scenario's options that is not among `asked`, by its key."""
    found: dict[str, str] = {}
    for key, options in _given(scenario).items():
        found |= _unread(key, options, asked)
    return found


def among(warnings: Iterable[str]) -> dict[str, str]:
    """Return the warnings that are about unread options, each under its option's key."""
    return {each.partition(_NEVER_READ)[0]: each for each in warnings if _NEVER_READ in each}


def restate(warnings: list[str], still_unread: dict[str, str]) -> None:
    """Replace the warnings about unread options, in place because a summary shares the list."""
    others = [each for each in warnings if _NEVER_READ not in each]
    warnings[:] = [*others, *still_unread.values()]


def in_every(runs: Iterable[tuple[Scenario, Iterable[str]]]) -> list[str]:
    """Return the warnings about the options that none of these runs has read."""
    found: dict[str, str] = {}
    read = set()
    for scenario, warnings in runs:
        own = among(warnings)
        found |= {key: own[key] for key in own if key not in found}
        given: set[str] = set()
        for key, options in _given(scenario).items():
            Options(options, key, given).ask_all()
        read |= given - own.keys()
    return [found[key] for key in found if key not in read]


def _unread(key: str, options: dict[str, Any], asked: Collection[str]) -> dict[str, str]:
    wanted = {each.removeprefix(f"{key}.") for each in asked if each.startswith(f"{key}.")}
    found = {}
    for name, value in options.items():
        if name not in wanted:
            hint = values.suggestion(name, sorted(wanted - options.keys()))
            found[f"{key}.{name}"] = f"{key}.{name}{_NEVER_READ}{hint}"
        elif isinstance(value, dict):
            found |= _unread(f"{key}.{name}", value, asked)
    return found


def _given(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The options that go to a plugin. Any others got their warning as the scenario was read."""
    given = {}
    if not scenario.protocol._built_in:
        given["protocol.options"] = scenario.protocol.options
    if scenario.channel.custom:
        given["channel.options"] = scenario.channel.options
    if scenario.learning and scenario.learning.own_aggregation:
        given["learning.options"] = scenario.learning.options
    return {key: options for key, options in given.items() if options}
