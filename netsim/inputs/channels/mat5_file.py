"""Numeric arrays in MAT v5 files, which MATLAB writes with -v6, -v7 and by default.

scipy.io trusts a file's type codes, so that one damaged byte can crash the interpreter, and its
listing does not say which arrays are complex. This module checks each tag before it uses it.

After a 128-byte header, a file is a run of elements, each a tag (type, bytes) and its data. A
variable is one matrix element, perhaps compressed, whose own elements are its flags, shape, name,
real part and imaginary part. A struct has field names and a matrix a field in place of the parts.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channels.stored import Contents, Stored, join_parts
from netsim.inputs.faults import reading

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8"}
_STRUCT, _NUMERIC, _OPAQUE = 2, range(6, 16), 17
_OTHERS = {1: "a cell array", 2: "an array of structs", 4: "text", 5: "a sparse matrix"}
_LOGICAL, _COMPLEX = 0x200, 0x800
_CHUNK = 1 << 20


class _Variable:
    """The bytes of the variable that starts at `start`, inflated only as far as they are read."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        file.seek(126)
        self.order = {b"IM": "<", b"MI": ">"}[file.read(2)]
        file.seek(start)
        kind, self._left = struct.unpack(self.order + "II", file.read(8))
        self.start, self.end, self.position = start, start + 8 + self._left, 0
        self._file = file
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater:
            kind, _ = self.words()
        if kind != _MATRIX:
            raise ValueError(f"no variable starts at byte {start}")

    def _some(self, most: int) -> bytes:
        while True:
            data = self._inflater.unconsumed_tail if self._inflater else b""
            if not data:
                data = self._file.read(min(self._left, _CHUNK if self._inflater else most))
                self._left -= len(data)
            if not self._inflater:
                return data
            inflated = self._inflater.decompress(data, most)
            if inflated or not data or self._inflater.eof:
                return inflated

    def read(self, size: int, keep: bool = True) -> bytearray:
        data, end = bytearray(), self.position + size
        while self.position < end:
            piece = self._some(min(end - self.position, _CHUNK))
            if not piece:
                raise ValueError("a variable ends early")
            self.position += len(piece)
            data += piece if keep else b""
        return data

    def words(self) -> tuple[int, ...]:
        return struct.unpack(self.order + "II", self.read(8))

    def element(self, most: int = _CHUNK) -> tuple[int, bytearray]:
        """The next element's type and data. Up to four bytes of data may share its tag."""
        self.read(-self.position % 8)
        tag = self.read(8)
        kind, size = struct.unpack(self.order + "II", tag)
        if kind >> 16:
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > most:
            raise ValueError("an element is longer than its variable allows")
        return kind, self.read(size)

    def integers(self) -> list[int]:
        return [int(n) for n in np.frombuffer(self.element(1024)[1], self.order + "u4")]

    def finish(self) -> None:
        """Inflate to the end, where zlib checks the sum of all that came before."""
        if self._inflater:
            while self._some(_CHUNK):
                pass
            if not self._inflater.eof:
                raise ValueError("compressed data end early")


def list_mat5(path: Path) -> Contents:
    """A file's variables. The fields of a single struct are named like `data.H`."""
    contents: dict[str, Stored | str] = {}
    start, size = 128, path.stat().st_size
    with reading(path, "a MAT file"), path.open("rb") as file:
        while start < size:
            variable = _Variable(file, start)
            if variable.end > size:
                raise ValueError("the file ends inside a variable")
            for name, item in _entries(path, variable, None):
                if name in contents:
                    raise ValueError(f"two variables are named {name}")
                contents[name] = item
            start = variable.end
    return contents


def _entries(
    path: Path, variable: _Variable, field: str | None
) -> Iterator[tuple[str, Stored | str]]:
    flags = variable.integers()[0]
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(variable.integers())
    own_name = variable.element()[1].decode("latin-1")
    name = field or own_name
    if not name:  # MATLAB's own store of objects
        return
    if kind == _STRUCT and math.prod(shape) == 1:
        width, names = variable.integers()[0], variable.element()[1].decode("latin-1")
        for at in range(0, len(names), width or 1):
            variable.read(-variable.position % 8)
            _, size = variable.words()
            end = variable.position + size
            if size:
                inner = names[at : at + width].partition("\0")[0]
                yield from _entries(path, variable, f"{name}.{inner}")
            if at + width < len(names) or field:
                variable.read(end - variable.position, keep=False)
    elif kind not in _NUMERIC:
        yield name, _OTHERS.get(kind, "an object")
    elif flags & _LOGICAL:
        yield name, "logical values"
    else:
        is_complex = bool(flags & _COMPLEX)
        load = partial(_load, path, variable.start, variable.position, shape, is_complex)
        yield name, Stored(shape, is_complex, load)


def _load(
    path: Path, start: int, position: int, shape: tuple[int, ...], is_complex: bool
) -> NDArray[Any]:
    with reading(path, "a MAT file"), path.open("rb") as file:
        variable = _Variable(file, start)
        variable.read(position - variable.position, keep=False)
        parts = []
        for _ in range(1 + is_complex):
            # MATLAB stores whole numbers in the smallest type that holds them, part by part.
            kind, data = variable.element(8 * math.prod(shape))
            if kind not in _TYPES:
                raise ValueError(f"{kind} is not a numeric type")
            part = np.frombuffer(data, variable.order + _TYPES[kind])
            parts.append(part.reshape(shape, order="F"))
        variable.finish()
    return join_parts(*parts) if is_complex else parts[0]
