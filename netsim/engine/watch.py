"""Notices a plugin that keeps state on itself, its class or its file's globals.

Such state cannot be checkpointed or sent to a worker, so its rounds must run in one process, from
the first. `memory` is the place for it.
"""

import contextlib
import gc
import pickle
import sys
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from netsim.scenario.fields import Section


def digest(plugins: Sequence[object], with_globals: bool) -> int:
    """A number that changes with anything that these instances or classes could remember."""
    kinds = [each if isinstance(each, type) else type(each) for each in plugins]
    modules = {base.__module__ for kind in kinds for base in kind.__mro__} - {"abc", "builtins"}
    own = {name for name in modules if not name.startswith("netsim.")}
    homes = [*kinds, *(_named(each) for each in plugins)]
    if with_globals:
        homes += [_named(sys.modules[name]) for name in sorted(own) if name in sys.modules]
    crc = 0
    for part in _parts(homes, own, {id(each): each for each in plugins if each not in kinds}):
        crc = zlib.crc32(part, crc)
    return crc


def _named(home: object) -> dict[str, Any]:
    return {k: v for k, v in vars(home).items() if k[:2] != "__" and k != "_abc_impl"}


def _parts(value: Any, own: set[str], seen: dict[int, object]) -> Iterator[bytes]:
    """Classes and functions are entered only if one of the `own` modules defines them."""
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
