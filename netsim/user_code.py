"""A class that a user hands over has no file. This finds its code, and the values that it reads."""

import contextlib
import hashlib
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from netsim.digests import Digest


@cache
def _is_users(module: str | None) -> bool:
    """Whether a module is neither netsim's nor installed."""
    if module == "__main__":
        return True
    if not module or module.partition(".")[0] in ("netsim", *sys.stdlib_module_names):
        return False
    libraries = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return not (getattr(sys.modules.get(module), "__file__", None) or "").startswith(libraries)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _reached(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """Yield a value and all that it names, through the user's own classes and functions."""
    value = getattr(value, "__func__", value) if callable(value) else value
    value = value.fget if isinstance(value, property) else value
    value = value.__func__ if isinstance(value, classmethod) else value
    yield value
    if not isinstance(value, type | FunctionType) or id(value) in seen:
        return
    seen[id(value)], inner = value, list[Any]()
    if isinstance(value, FunctionType):
        inner += [vars(value).get("__wrapped__")]
    if isinstance(value, type) and _is_users(value.__module__):
        own = {name: each for name, each in vars(value).items() if name != "_abc_impl"}
        inner += [v for name, v in own.items() if name[:2] != "__" or isinstance(v, FunctionType)]
        inner += value.__bases__
    elif isinstance(value, FunctionType) and _is_users(value.__module__):
        names = (name for code in _codes(value.__code__) for name in code.co_names)
        inner += [*_codes(value.__code__), *(value.__defaults__ or ())]
        inner += [*(value.__kwdefaults__ or {}).values()]
        inner += [value.__globals__[name] for name in names if name in value.__globals__]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                inner.append(cell.cell_contents)
    for each in inner:
        yield from _reached(each, seen)


def _text(value: Any, depth: int = 0) -> str:
    """Return a text that is the same in every process, so it covers only code and plain data."""
    if isinstance(value, CodeType):
        return _text((value.co_code, value.co_names, value.co_consts), depth)
    if isinstance(value, slice):  # Since Python 3.14, the slice of `x[:10]` is one constant.
        return f"\1{_text((value.start, value.stop, value.step), depth)}\2"
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, list | tuple | set | frozenset | dict) and depth < 20:
        items = value.items() if isinstance(value, dict) else value
        texts = [_text(item, depth + 1) for item in items]
        return f"[{','.join(sorted(texts) if isinstance(value, set | frozenset) else texts)}]"
    return (
        ascii(value) if isinstance(value, int | float | complex | str | bytes | np.generic) else ""
    )


class _CodeDigest(Digest):
    without_slices: str

    def forms(self) -> Iterator[str]:
        """Yield the digest, and the one without slices that folders up to 0.3.0 have."""
        yield self
        yield self.without_slices


def digest(kind: type) -> str:
    """Return a digest that changes with a class's code, and with the plain values it names."""
    text = _text(list(_reached(kind, {})))
    found = _CodeDigest(hashlib.sha256(text.encode()).hexdigest())
    found.without_slices = hashlib.sha256(re.sub("\1.*?\2", "", text).encode()).hexdigest()
    return found


def named_values(kind: type) -> list[Any]:
    """What a class's code names at this moment, such as a notebook's globals."""
    return [each for each in _reached(kind, {}) if not isinstance(each, CodeType)]


def pickled(value: Any, kinds: Iterable[type]) -> bytes:
    """Pickle a value with the code of these classes and their bases, so workers need no import."""
    import cloudpickle

    names = {base.__module__ for kind in kinds for base in kind.__mro__}
    with contextlib.ExitStack() as stack:
        for name in names - cloudpickle.list_registry_pickle_by_value():
            if _is_users(name) and (module := sys.modules.get(name)):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(value))
