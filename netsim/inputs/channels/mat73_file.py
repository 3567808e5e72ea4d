"""Numeric arrays in MAT v7.3 files, which are HDF5.

The HDF5 library can crash or loop for ever on a damaged file, so it runs in a child process.
"""

import io
import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from netsim.errors import require_extra
from netsim.inputs.channels.stored import Contents, Stored
from netsim.inputs.faults import reading

# The child is given up after this long, plus a second a megabyte of the file or of the array.
PATIENCE_S = 30.0
_CHILD = Path(__file__).with_name("mat73_child.py")


def list_mat73(path: Path) -> Contents:
    """A file's variables, shaped as MATLAB shows them. Struct fields are named like `data.H`."""
    require_extra("hdf5", "h5py", f"{path} is a MAT v7.3 file. Reading it", "channel.path")
    contents: dict[str, Stored | str] = {}
    with reading(path, "a MAT v7.3 file"):
        for name, item in json.loads(_ask(path, 0)).items():
            if not isinstance(item, str):
                load = partial(_load, path, name, item["bytes"])
                item = Stored(tuple(item["shape"]), item["complex"], load)
            contents[name.replace("/", ".")] = item
    return contents


def _load(path: Path, name: str, size: int) -> NDArray[Any]:
    with reading(path, "a MAT v7.3 file"):
        return npy.read_array(io.BytesIO(_ask(path, size, name)), allow_pickle=False)


def _ask(path: Path, size: int, name: str | None = None) -> bytes:
    patience = PATIENCE_S + max(size, path.stat().st_size) / 1e6
    request = json.dumps([str(path), name]).encode()
    try:
        child = subprocess.run(
            [sys.executable, "-P", _CHILD], input=request, capture_output=True, timeout=patience
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"the HDF5 library did not finish it in {patience:.0f} s") from None
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(said or "the HDF5 library crashed on it")
    return child.stdout
