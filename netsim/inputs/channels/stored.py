"""Arrays that are known by their headers and not yet loaded, and the choice among them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.errors import InputError
from netsim.inputs.faults import listing, quoted

Variable = str | tuple[str, str]


@dataclass(frozen=True)
class Stored:
    """A numeric array in a file. Nothing of its size is allocated until `load` is called."""

    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], NDArray[Any]]

    def __str__(self) -> str:
        return f"{'complex' if self.is_complex else 'real'}, {shape_text(self.shape)}"


# What a file holds, by name. An entry that is no numeric array is described: "a cell array".
Contents = Mapping[str, Stored | str]


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "scalar"


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    joined = np.empty(real.shape, np.complex128)
    joined.real, joined.imag = real, imaginary
    return joined


def choose(path: Path, contents: Contents, variable: Variable | None) -> tuple[Variable, Stored]:
    """The array that `variable` names, or else the only complex one."""
    if variable is None:
        names = [
            name for name, item in contents.items() if isinstance(item, Stored) and item.is_complex
        ]
        if len(names) != 1:
            raise InputError(
                f"{path} has {len(names) or 'no'} complex arrays. {_candidates(contents)}",
                "channel.variable",
            )
        variable = names[0]
    if isinstance(variable, str):
        return variable, _named(path, contents, variable)
    real, imaginary = (_named(path, contents, name) for name in variable)
    if real is imaginary or real.is_complex or imaginary.is_complex:
        needed = "two different real arrays"
    elif real.shape != imaginary.shape:
        needed = "two arrays of one shape"
    else:
        return variable, Stored(real.shape, True, lambda: join_parts(real.load(), imaginary.load()))
    raise InputError(
        f"{path}: the real and imaginary parts are {quoted(variable[0])} ({real}) and "
        f"{quoted(variable[1])} ({imaginary}). Set channel.variable to {needed}.",
        "channel.variable",
    )


def _named(path: Path, contents: Contents, name: str) -> Stored:
    item = contents.get(name)
    if isinstance(item, Stored):
        return item
    fault = f"has no array {quoted(name)}" if item is None else f"has {item} as {quoted(name)}"
    raise InputError(f"{path} {fault}. {_candidates(contents)}", "channel.variable")


def _candidates(contents: Contents) -> str:
    """What the file holds, the likeliest first, and how to name it."""
    arrays = {name: item for name, item in contents.items() if isinstance(item, Stored)}
    names = sorted(arrays, key=lambda n: (not arrays[n].is_complex, -math.prod(arrays[n].shape)))
    names += [name for name in contents if name not in arrays]
    holds = f"It holds {listing(f'{name} ({contents[name]})' for name in names) or 'nothing'}."
    if not arrays:
        return f"{holds} Save the channels as one plain numeric array."
    pair = "[real_name, imag_name]"
    for name in arrays:
        for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
            wanted = re.sub(f"{real}(?!.*{real})", imaginary, name.lower())
            twins = [other for other in arrays if other != name and other.lower() == wanted]
            if twins and wanted != name.lower():
                pair = f"[{listing([name, twins[0]])}]"
    return f"{holds} Set channel.variable to one name, or to {pair} for two parts."
