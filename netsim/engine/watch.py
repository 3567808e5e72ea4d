"""Detects plugins that change themselves, by keeping state on an instance, a class or in globals.

Such state cannot be checkpointed or sent to a worker, as `memory` can. So a `Watch` hashes all that
a simulator's plugins could remember, before the first round and after each. Once the hash differs:

- every round's state carries a mark, which the checkpoint and the summary repeat;
- a worker gives up with `ChangedItself`, and the client plays the run alone;
- a resume or a replay plays every round from the first;
- the plugins' files are run afresh for the next simulator, which must not inherit the state.
"""

import contextlib
import gc
import pickle
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from netsim import user_code
from netsim.plugins.options import Options
from netsim.plugins.registry import FILE_MODULE, AnyPlugin, Plugin, PluginClass
from netsim.records.table import CHANGES_ITSELF
from netsim.scenario.fields import Section


class ChangedItself(Exception):
    """A plugin changed itself on a worker, whose rounds are therefore of no use."""


def marked(state_or_summary: Mapping[str, Any]) -> bool:
    """Whether a plugin had changed itself when this was written."""
    return CHANGES_ITSELF in state_or_summary


class Watch:
    def __init__(self, plugins: Sequence[AnyPlugin], roles: Iterable[object]) -> None:
        """`roles` are the instances or classes in use. None and netsim's own are passed over."""
        self.changed = False
        self.on_worker = False
        self._files = [plugin for plugin in plugins if isinstance(plugin, Plugin)]
        self._handed = [plugin.kind for plugin in plugins if isinstance(plugin, PluginClass)]
        self._roles = [
            role
            for role in roles
            if role is not None and not _kind(role).__module__.startswith("netsim.")
        ]
        self._pristine = self._digest()

    @property
    def mark(self) -> dict[str, Any]:
        """The entry that a round adds to its state once a plugin has changed itself."""
        return {CHANGES_ITSELF: np.array(True)} if self.changed else {}

    def after_round(self) -> None:
        """Check whether a plugin has changed itself, even in a round that failed."""
        if self.changed or not self._roles or self._digest() == self._pristine:
            return
        self.changed = True
        for file in self._files:
            file.renew()
        if self.on_worker:
            raise ChangedItself

    def catch_up(self, play: Callable[[int], object], done: int, state: Mapping[str, Any]) -> bool:
        """Play the `done` rounds again if `state` cannot stand for them, and say whether it did.

        Round 0 is tried in any case, because netsim 0.1.0 left no mark.
        """
        if not done or not self._roles:
            return False
        play(0)
        if not self.changed and not marked(state):
            return False
        for index in range(1, done):
            play(index)
        return True

    def _digest(self) -> int:
        """A number that changes with anything that the roles could remember."""
        kinds = [_kind(role) for role in self._roles]
        instances = {id(role): role for role in self._roles if not isinstance(role, type)}
        modules = {base.__module__ for kind in kinds for base in kind.__mro__} - {"abc", "builtins"}
        own = {name for name in modules if not name.startswith("netsim.")}
        homes: list[object] = [*kinds, *(_named(role) for role in self._roles)]
        if any(kind.__module__.startswith(FILE_MODULE) for kind in kinds):
            homes += [_named(sys.modules[name]) for name in sorted(own) if name in sys.modules]
        # A notebook's globals hold much else, so only those count that the class's code names.
        for instance in instances.values():
            if type(instance) in self._handed:
                homes.append(user_code.named_values(type(instance)))
        crc = 0
        for part in _parts(homes, own, seen=instances):
            crc = zlib.crc32(part, crc)
        return crc


def _kind(role: object) -> type:
    return role if isinstance(role, type) else type(role)


def _named(home: object) -> dict[str, Any]:
    return {k: v for k, v in vars(home).items() if k[:2] != "__" and k != "_abc_impl"}


def _parts(value: Any, own: set[str], seen: dict[int, object]) -> Iterator[bytes]:
    """Yield the bytes of all that a value holds, entering only the code of the `own` modules."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value).encode(errors="replace")
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    elif id(value) not in seen and not isinstance(value, ModuleType | Section):
        seen[id(value)] = value
        for each in _held(value, own):
            yield from _parts(each, own, seen)


def _held(value: Any, own: set[str]) -> list[Any]:
    home = type(value).__module__
    if isinstance(value, Options):
        return [each for item in value.entries() for each in item]
    if isinstance(value, dict):
        return [each for item in value.items() for each in item]
    if isinstance(value, list | tuple | set | deque):
        return [*value, len(value)]
    if isinstance(value, type):
        mine = value.__module__ in own and not issubclass(value, Section)
        return [_named(value), *value.__bases__] if mine else []
    if isinstance(value, FunctionType):
        kept = [vars(value), value.__defaults__, value.__kwdefaults__, value.__closure__]
        return kept if value.__module__ in own else []
    if isinstance(value, MethodType):
        return [value.__self__]
    if (home in own or home.startswith("netsim.")) and hasattr(value, "__dict__"):
        return [vars(value)]
    with contextlib.suppress(Exception):
        return [pickle.dumps(value)]  # it is hashed, and never loaded
    # Generators, closures' cells and iterators cannot be pickled.
    inside = home in ("builtins", "itertools") and not callable(value)
    return [repr(value), *gc.get_referents(value)] if inside else [getattr(value, "__dict__", None)]
