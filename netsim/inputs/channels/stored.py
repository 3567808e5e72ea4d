"""Arrays that are known by their headers and not yet loaded, and the choice among them."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.errors import InputError
from netsim.inputs.channels.names import Labels, axis_of_dimension
from netsim.inputs.faults import listing, quoted
from netsim.text import printable

Variable = str | tuple[str, str]
AXES = ("rounds", "devices", "antennas", "parts")  # that netsim may guess
NAMES = ("rounds", "devices", "antennas", "subchannels", "parts")  # that channel.axes may give
Axes = tuple[str | int, ...]  # for each axis, one of NAMES or the index to pick
Index = tuple[int | None, ...]  # for each axis, the index to pick or None for all


@dataclass
class Notes:
    """What came to light while an array was chosen and loaded. The dicts are ordered sets."""

    gaps: dict[str, None] = field(default_factory=dict)  # why plain numbers count as missing
    doubts: dict[str, None] = field(default_factory=dict)

    def on_gaps(self) -> str:
        """Sentences to add to a message about missing values."""
        if not self.gaps:
            return ""
        return (
            f" In this file, {', and '.join(self.gaps)}. Before 0.3.0, netsim read such entries "
            "as channels, so an older run of it must be run anew."
        )


@dataclass(frozen=True)
class Stored:
    """A numeric array in a file. Nothing of its size is allocated until `load` is called."""

    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[..., NDArray[Any]]  # the whole, or the slice at an Index
    reads_slices: bool = False  # a slice needs no room for the whole
    in_cells: bool = False
    axes: tuple[str, ...] = ()  # where the file's layout fixes them, as in a list of entries
    dimensions: tuple[str, ...] = ()  # where the file only has names for them, which may be empty
    labels: Callable[[int], Labels | None] = lambda axis: None  # of the places along an axis

    def named_axes(self) -> list[str | None]:
        """Return for each axis what its name says that it is, or None."""
        return [axis_of_dimension(name) for name in self.dimensions or [""] * len(self.shape)]

    def __str__(self) -> str:
        return f"{'complex' if self.is_complex else 'real'}, {shape_text(self.shape)}"


# What a file holds, by name. An entry that is no numeric array is described: "a sparse matrix".
Contents = Mapping[str, Stored | str]


def sliced(array: NDArray[Any], index: Index = ()) -> NDArray[Any]:
    return np.asarray(array[tuple(slice(None) if i is None else i for i in index)])


def in_memory(array: NDArray[Any], **names: Any) -> Stored:
    return Stored(array.shape, array.dtype.kind == "c", partial(sliced, array), **names)


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "scalar"


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    joined = np.empty(real.shape, np.complex128)
    joined.real = real
    joined.imag = imaginary
    return joined


def choose(
    path: Path,
    contents: Contents,
    variable: Variable | None,
    advise: Callable[[Stored], str],
) -> tuple[Variable, Stored]:
    """The array that `variable` names, or else the only complex one, outside cells if any is.

    A refusal ends with what `advise` says of the likeliest array.
    """

    def refusal(fault: str) -> InputError:
        return InputError(f"{path} {fault}. {_candidates(contents, advise)}", "channel.variable")

    def named(name: str) -> Stored:
        item = contents.get(name)
        if isinstance(item, Stored):
            return item
        raise refusal(f"has {item} as {quoted(name)}" if item else f"has no array {quoted(name)}")

    if variable is None:
        found = {n: i for n, i in contents.items() if isinstance(i, Stored) and i.is_complex}
        names = [name for name in found if not found[name].in_cells] or list(found)
        # Only the first few of unlike cells are listed, so one of them is never taken unasked.
        if len(names) != 1 or (found[names[0]].in_cells and re.search(r"[{(]\d", names[0])):
            count = f"{len(names) or 'no'} complex arrays" if len(names) != 1 else "unlike cells"
            raise refusal(f"has {count}")
        variable = names[0]
    if isinstance(variable, str):
        return variable, named(variable)
    real, imaginary = (named(name) for name in variable)
    order = _other_order(real, imaginary)
    if order:
        imaginary = _transposed(imaginary, order)
    if real is imaginary or real.is_complex or imaginary.is_complex:
        needed = "two different real arrays"
    elif real.shape != imaginary.shape:
        needed = "two arrays of one shape"
    else:

        def load(index: Index = ()) -> NDArray[Any]:
            return join_parts(real.load(index), imaginary.load(index))

        return variable, replace(real, is_complex=True, load=load)
    raise InputError(
        f"{path}: the real and imaginary parts are {quoted(variable[0])} ({real}) and "
        f"{quoted(variable[1])} ({imaginary}). Set channel.variable to {needed}.",
        "channel.variable",
    )


def _other_order(real: Stored, imaginary: Stored) -> list[int] | None:
    """The imaginary part's axes in the real part's order, if their names show that it differs."""
    wanted, given = (
        [axis_of_dimension(name) or name for name in part.dimensions] for part in (real, imaginary)
    )
    if wanted == given or sorted(wanted) != sorted(given) or len(set(given)) < len(given):
        return None
    return [given.index(name) for name in wanted]


def _transposed(stored: Stored, order: list[int]) -> Stored:
    def load(index: Index = ()) -> NDArray[Any]:
        picks = dict(zip(order, index or [None] * len(order), strict=True))
        kept = [axis for axis in order if picks[axis] is None]
        array = stored.load(tuple(picks[axis] for axis in sorted(order)))
        return array.transpose([sorted(kept).index(axis) for axis in kept])

    return Stored(tuple(stored.shape[axis] for axis in order), stored.is_complex, load)


def _candidates(contents: Contents, advise: Callable[[Stored], str]) -> str:
    """Say what the file holds, with the likeliest array first, and how to name that one."""
    arrays = {name: item for name, item in contents.items() if isinstance(item, Stored)}
    names = sorted(arrays, key=lambda n: (not arrays[n].is_complex, -math.prod(arrays[n].shape)))
    names += [name for name in contents if name not in arrays]
    holds = f"It holds {listing(f'{name} ({contents[name]})' for name in names) or 'nothing'}."
    if not arrays:
        return f"{holds} Save the channels as one plain numeric array."
    likeliest = arrays[names[0]]
    pair = "[real_name, imag_name]"
    example = json.dumps(names[0], ensure_ascii=False)
    for name in reversed(names[: min(len(arrays), 100)]):
        for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
            wanted = re.sub(f"{real}(?!.*{real})", imaginary, name.lower())
            twins = [other for other in arrays if other != name and other.lower() == wanted]
            if twins and wanted != name.lower():
                pair = f"[{listing([name, twins[0]])}]"
                if not arrays[names[0]].is_complex:
                    likeliest = replace(arrays[name], is_complex=True)
                    example = json.dumps([name, twins[0]], ensure_ascii=False)
    cells = " Cells count from 1." if any(item.in_cells for item in arrays.values()) else ""
    return (
        f"{holds} Set channel.variable to one name, or to {pair} for two parts.{cells} "
        f"For example: `variable: {printable(example)[:300]}`. {advise(likeliest)}".rstrip()
    )
