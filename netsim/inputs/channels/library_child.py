"""The child process of `library_file`. It runs as a script, so it imports nothing from netsim.

A request is a line of JSON: first [path, kind, names, most entries], then any number of
[name, index]. A reply is a line of [status, value], and then an array's doubles if it has any.

Each library's file is shown as one tree, whose nodes are made only when they are visited.
"""

import functools
import json
import math
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SHOWN = 12  # of the cells that do not stack
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_UNWRITTEN = 9.969209968386869e36  # NetCDF's default for floats


@dataclass
class Array:
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[tuple[Any, ...]], NDArray[Any]]  # given an int or a slice for each axis
    in_cells: bool = False


@dataclass
class Cells:
    """A MATLAB cell array, or an array of structs."""

    shape: tuple[int, ...]
    at: Callable[[tuple[Any, ...]], "Node"]
    brackets: str = "{}"

    def nth(self, number: int) -> "Node":
        """The element that MATLAB calls {number + 1}."""
        return self.at(np.unravel_index(number, self.shape, order="F"))


Node = Array | Cells | dict[str, Callable[[], "Node"]] | str  # text describes anything else


def find(node: Node, name: str) -> Array | str | None:
    """What a name such as `data.user{3}.channel` leads to. Cells without an index stack."""
    if isinstance(node, Cells):
        given = re.match(r"[{(]([0-9, ]+|:)[})]", name)
        rest = name[given.end() :] if given else name
        if not given or given[1] == ":":
            return _stack(node, rest)
        place = [int(number) - 1 for number in re.findall("[0-9]+", given[1])]
        sizes = node.shape if len(place) > 1 else (math.prod(node.shape),)
        if len(place) != len(sizes) or min(place) < 0 or any(np.greater_equal(place, sizes)):
            return None
        return find(node.at(tuple(place)) if len(place) > 1 else node.nth(place[0]), rest)
    if isinstance(node, dict):
        name = re.sub(r"^(?:\(1\))?[./]", "", name)
        for key in sorted(node, key=len, reverse=True):  # an HDF5 name may have a dot in it
            fits = name.startswith(key) and name[len(key) : len(key) + 1] in "./{("
            if fits and (found := find(node[key](), name[len(key) :])) is not None:
                return found
        return None if name else "a struct or a group"
    return None if name else node


def _stack(cells: Cells, rest: str) -> Array | str | None:
    count = math.prod(cells.shape)
    first = find(cells.nth(0), rest) if count else "an empty array"
    if not isinstance(first, Array):
        return first
    outer, inner, is_complex = _long(cells.shape), _long(first.shape), False
    for number in range(count):
        item = find(cells.nth(number), rest)
        if not isinstance(item, Array) or _long(item.shape) != inner:
            return f"cells 1 and {number + 1} of different shapes"
        is_complex |= item.is_complex  # MATLAB saves a blocked user's zeros as real

    def read(index: tuple[Any, ...]) -> NDArray[Any]:
        numbers = np.arange(count).reshape(outer, order="F")[index[: len(outer)]]
        parts = []
        for number in numbers.flat:
            item, picks = find(cells.nth(number), rest), iter(index[len(outer) :])
            assert isinstance(item, Array)
            parts.append(item.read(tuple(0 if n == 1 else next(picks) for n in item.shape)))
        return np.reshape(parts, numbers.shape + parts[0].shape)

    return Array(outer + inner, is_complex, read, True)


def _long(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def entries(node: Node) -> Iterator[tuple[str, Array | str]]:
    """The names below a node, and what each leads to."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield from ((f".{key}{name}", item) for name, item in entries(child()))
    elif not isinstance(node, Cells):
        yield "", node
    elif not math.prod(node.shape):
        yield "", "an empty array"
    else:
        first = dict(entries(node.nth(0)))
        # An index must not be mistaken for one of these cells.
        names = {name: "{:}" * name.startswith(("{", "(")) + name for name in first}
        stacks = {names[n]: _stack(node, n) for n, item in first.items() if isinstance(item, Array)}
        stacked = {name: item for name, item in stacks.items() if isinstance(item, Array)}
        yield from stacked.items()
        if not stacked or len(stacked) < len(stacks):
            for number in range(min(math.prod(node.shape), _SHOWN)):
                mark = str(number + 1).join(node.brackets)
                for name, item in entries(node.nth(number)):
                    if names.get(name) not in stacked:
                        yield mark + name, item


def _mat(path: str, most: int, copies: dict[str, int]) -> Node:
    """MAT v4 and v5. SciPy can read only whole variables."""
    from scipy.io import matlab

    with suppress(ImportError, ValueError, OSError):  # a damaged size must not fill the memory
        import resource

        room = Path(path).stat().st_size * 20_000 + (1 << 30)
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_DATA, (room, room))
    with suppress(AttributeError):
        _mend(matlab._mio5)

    @functools.lru_cache(2)
    def variable(name: str, shape: tuple[int, ...]) -> Node:
        if math.prod(shape) > 2 * most:  # never read: the parent refuses it by its shape
            return Array(shape, True, np.empty)
        value = matlab.loadmat(path, appendmat=False, variable_names=[name] * copies[name])[name]
        if isinstance(value, str):
            raise ValueError(value)
        return _loaded(value)

    tree: dict[str, Callable[[], Node]] = {}
    for name, shape, kind in matlab.whosmat(path, appendmat=False):
        if kind not in ("opaque", "unknown") and name != "__function_workspace__":
            copies[name] = copies.get(name, 0) + 1
            tree[name] = partial(variable, name, shape)
    return tree


def _mend(module: Any) -> None:
    """Mend three faults of SciPy's reader.

    It rounds to single precision a complex array whose real part is stored as int32, shows logical
    values as numbers, and cannot list a file that has an object such as a string.
    """

    class Reader(module.VarReader5):  # type: ignore[misc]
        widens = False

        def shape_from_header(self, header: Any) -> Any:
            return () if header.dims is None else super().shape_from_header(header)

        def read_real_complex(self, header: Any) -> Any:
            self.widens = True
            array = super().read_real_complex(header)
            self.widens = False
            return array.astype(bool) if header.is_logical else array

        def read_numeric(self, *arguments: Any) -> Any:
            part = super().read_numeric(*arguments)
            return part.astype(float) if self.widens and part.dtype.str[1:] in "i4 u4" else part

    module.VarReader5 = Reader


def _loaded(value: Any) -> Node:
    if type(value) is not np.ndarray:
        return "a sparse matrix" if hasattr(value, "nnz") else "an object"
    if value.dtype.names:

        def fields(place: tuple[Any, ...]) -> Node:
            return {key: partial(_loaded, value[place][key]) for key in value.dtype.names}

        return fields((0,) * value.ndim) if value.size == 1 else Cells(value.shape, fields, "()")
    if value.dtype == object:
        return Cells(value.shape, lambda place: _loaded(value[place]))
    if value.dtype.kind not in "iufc":
        return "logical values" if value.dtype == bool else "text"
    return Array(value.shape, value.dtype.kind == "c", value.__getitem__)


def _matlab_class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _hdf5(file: Any, key: Any, is_mat: bool) -> Node:
    """HDF5, which includes NetCDF-4 and MAT v7.3. It lists MATLAB's axes last to first."""
    import h5py

    item = file[key]
    kind, child = _matlab_class(item), partial(_hdf5, file, is_mat=is_mat)
    if isinstance(item, h5py.Group):
        if kind not in ("struct", ""):
            return "a sparse matrix" if "MATLAB_sparse" in item.attrs else "an object"
        # "#refs#" holds the insides of cells. Other kinds of link may lead out of the file.
        keys = [k for k in item if isinstance(item.get(k, getlink=True), h5py.HardLink)]
        keys = [k for k in keys if not (is_mat and k.startswith("#"))]
        one = item[keys[0]] if kind and keys else None
        if not (isinstance(one, h5py.Dataset) and one.dtype == object and not _matlab_class(one)):
            return {k: partial(_hdf5, item, k, is_mat) for k in keys}
        links = {k: item[k][()].T for k in keys}  # an array of structs, kept field by field
        return Cells(
            one.shape[::-1], lambda at: {k: partial(child, links[k][at]) for k in keys}, "()"
        )
    if not isinstance(item, h5py.Dataset):
        return "a type"
    if item.external or item.is_virtual:
        return "data kept in another file"
    if item.attrs.get("MATLAB_empty", 0) or item.shape is None:
        return "an empty array"
    if kind == "cell":
        cells = item[()].T
        return Cells(cells.shape, lambda place: child(cells[place]))
    if "but not a netCDF variable" in str(item.attrs.get("NAME", "")):
        return "a dimension"
    if kind and not kind.startswith(("double", "single", "int", "uint")):
        return f"values of class {kind}"
    array = _numbers(item, {} if is_mat else item.attrs)
    if is_mat and isinstance(array, Array):
        return Array(array.shape[::-1], array.is_complex, lambda at: array.read(at[::-1]).T)
    return array


def _netcdf(path: str) -> Node:
    from scipy.io import netcdf_file

    with Path(path).open("rb") as file:
        variables = netcdf_file(file, mmap=True).variables
    return {name: partial(_numbers, each.data, vars(each)) for name, each in variables.items()}


def _numbers(data: Any, attributes: Any) -> Array | str:
    """An array of numbers or of their two parts, with NetCDF's gaps and packing undone."""
    fields = {name.lower(): name for name in data.dtype.names or ()}
    parts = next(([fields[p] for p in pair] for pair in _PARTS if set(pair) == set(fields)), [])
    if not all(dtype.kind in "iufc" for dtype in [data.dtype[p] for p in parts] or [data.dtype]):
        return f"values of type {data.dtype.name}"

    def unpacked(stored: NDArray[Any], part: str = "") -> NDArray[Any]:
        gaps = stored.real == _UNWRITTEN
        for key in ("_FillValue", "missing_value"):
            marks = np.asarray(attributes.get(key, []))
            gaps |= np.isin(
                stored, (marks[part] if marks.dtype.names else marks).astype(stored.dtype)
            )
        if stored.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        if "scale_factor" in attributes or "add_offset" in attributes:
            scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
            stored = stored * np.float64(np.ravel(scale)[0]) + np.float64(np.ravel(offset)[0])
        return np.where(gaps, np.float64("nan"), stored) if gaps.any() else stored

    def read(index: tuple[Any, ...]) -> NDArray[Any]:
        stored = np.asarray(data[index])
        if not parts:
            return unpacked(stored)
        joined = np.empty(stored.shape, complex)
        joined.real, joined.imag = (unpacked(stored[part], part) for part in parts)
        return joined

    return Array(data.shape, bool(parts) or data.dtype.kind == "c", read)


def _replies() -> Iterator[tuple[str, Any]]:
    path, kind, wanted, most = json.loads(input())
    copies: dict[str, int] = {}
    if kind in ("mat73", "hdf5"):
        import h5py

        tree = _hdf5(h5py.File(path, "r", locking=False), "/", kind == "mat73")
    else:
        tree = _mat(path, most, copies) if kind == "mat" else _netcdf(path)
    found = {name: item for name in wanted if (item := find(tree, name)) is not None}
    if not wanted or not all(isinstance(found.get(name), Array) for name in wanted):
        found = {name[1:]: item for name, item in entries(tree)} | found

    def described(name: str, item: Array) -> object:
        count = copies.get(re.split(r"[./{(]", name)[0], 1)
        in_cells = item.in_cells or (kind.startswith("mat") and bool(re.search("[{(]", name)))
        return {
            "shape": item.shape,
            "complex": item.is_complex,
            "in_cells": in_cells,
            "copies": count,
        }

    yield "contents", {n: i if isinstance(i, str) else described(n, i) for n, i in found.items()}
    for line in sys.stdin:
        name, index = json.loads(line)
        item = found[name]
        assert isinstance(item, Array)
        index = [slice(None) if i is None else i for i in index or [None] * len(item.shape)]
        status = "complex" if item.is_complex else "float"
        yield status, np.asarray(item.read(tuple(index)), status, order="C")


def main() -> None:
    out = sys.stdout.buffer
    try:
        for status, reply in _replies():
            is_array = isinstance(reply, np.ndarray)
            out.write(json.dumps([status, reply.shape if is_array else reply]).encode() + b"\n")
            out.write(reply.reshape(-1).data if is_array else b"")
            out.flush()
    except Exception as error:
        cause = "it needs more memory than there is" if isinstance(error, MemoryError) else error
        out.write(json.dumps(["error", str(cause) or type(error).__name__]).encode() + b"\n")


if __name__ == "__main__":
    main()
