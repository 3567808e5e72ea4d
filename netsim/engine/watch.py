"""Notices a plugin that keeps state on itself, its class or its file's globals.

Such state cannot be checkpointed or sent to a worker, so its rounds must run in one process, from
the first. `memory` is the place for it.
"""

import contextlib
import pickle
import sys
import zlib
from collections import deque
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from netsim.protocols.base import Protocol
from netsim.scenario.fields import Section


def digest(protocol: Protocol, with_globals: bool) -> int:
    """A number that changes with anything that the protocol could remember."""
    kind = type(protocol)
    homes = [vars(protocol), *(vars(base) for base in kind.__mro__ if issubclass(base, Protocol))]
    if with_globals:
        homes.append(vars(sys.modules[kind.__module__]))
    kept = [{k: v for k, v in home.items() if k[:2] != "__" and k != "_abc_impl"} for home in homes]
    crc = 0
    for part in _parts(kept, {id(protocol)}):
        crc = zlib.crc32(part, crc)
    return crc


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value).encode(errors="replace")
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    elif id(value) not in seen and not (callable(value) or isinstance(value, ModuleType | Section)):
        seen.add(id(value))
        if isinstance(value, dict):
            inner = [each for item in value.items() for each in item]
        elif isinstance(value, list | tuple | set | deque):
            inner = [*value, len(value)]
        elif type(value).__module__.startswith("netsim") and hasattr(value, "__dict__"):
            inner = [vars(value)]
        else:
            with contextlib.suppress(Exception):  # it is hashed, and never loaded
                yield pickle.dumps(value)
                return
            inner = [getattr(value, "__dict__", None)]
        for each in inner:
            yield from _parts(each, seen)
