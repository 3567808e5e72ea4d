"""The child process of `mat73_file`.

It reads [path, name] as JSON, and writes that array in the .npy format or, for a null name, the
file's contents as JSON. It runs as a script, so it imports nothing from netsim.
"""

import io
import json
import sys
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

_NUMERIC = ("double", "single", "int", "uint")


def _matlab_class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _entries(group: Any, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key in group:
        # "#refs#" holds the insides of cells. Other kinds of link may lead out of the file.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        name, item = prefix + key, group[key]
        kind = _matlab_class(item)
        if isinstance(item, h5py.Dataset):
            yield name, _describe(item, kind)
        elif kind in ("struct", ""):
            yield from _entries(item, name + "/")
        else:
            yield name, "a sparse matrix" if "MATLAB_sparse" in item.attrs else "an object"


def _describe(dataset: Any, kind: str) -> object:
    dtype = dataset.dtype
    paired = sorted(dtype.names or ()) == ["imag", "real"]
    if dataset.external or dataset.is_virtual:
        return "data kept in another file"
    if dataset.attrs.get("MATLAB_empty", 0) or dataset.shape is None:
        return "an empty array"
    kinds = {dtype[0].kind, dtype[1].kind} if paired else {dtype.kind}
    if (kind and not kind.startswith(_NUMERIC)) or not kinds <= set("iufc"):
        return f"values of class {kind or dtype.name}"
    is_complex = paired or dtype.kind == "c"
    return {"shape": dataset.shape[::-1], "complex": is_complex, "bytes": dataset.nbytes}


def _load(dataset: Any) -> NDArray[Any]:
    stored = np.asarray(dataset[()])
    if stored.dtype.names:
        parts, stored = stored, np.empty(stored.shape, np.complex128)
        stored.real, stored.imag = parts["real"], parts["imag"]
    return stored.T  # HDF5 lists MATLAB's axes last to first


def main() -> None:
    path, name = json.load(sys.stdin)
    reply = io.BytesIO()
    with h5py.File(path, "r", locking=False) as file:
        if name is None:
            reply.write(json.dumps(dict(_entries(file))).encode())
        else:
            np.save(reply, _load(file[name]), allow_pickle=False)
    sys.stdout.buffer.write(reply.getbuffer())


if __name__ == "__main__":
    main()
