"""Numeric arrays in MAT, HDF5 and NetCDF files, as SciPy and h5py read them.

Those libraries can crash or loop for ever on a damaged file, so they run in a child process.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim import limits
from netsim.errors import require_extra
from netsim.inputs.channels.stored import Contents, Index, Stored, Variable
from netsim.inputs.faults import quoted, reading
from netsim.text import Warn

# The child is given up after this long, plus a second a megabyte of the file or of the array.
PATIENCE_S = 30.0
_CHILD = Path(__file__).with_name("library_child.py")
_KINDS = {"mat": "a MAT file", "mat73": "a MAT v7.3 file", "hdf5": "an HDF5 or NetCDF-4 file"}
_KINDS |= {"netcdf": "a NetCDF file"}


@contextmanager
def opened(path: Path, kind: str, variable: Variable | None, warn: Warn) -> Iterator[Contents]:
    """The arrays that `variable` names or, if it fails to, all that the file holds."""
    if kind in ("mat73", "hdf5"):
        require_extra("hdf5", "h5py", f"{path} is {_KINDS[kind]}. Reading it", "channel.path")
    pipe, command = subprocess.PIPE, [sys.executable, "-P", str(_CHILD)]
    child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def ask(request: object, size: float = 0) -> Any:
        patience = PATIENCE_S + max(size, path.stat().st_size) / 1e6
        with reading(path, _KINDS[kind]):
            return _exchange(child, request, min(patience, 1e6))

    def load(name: str, item: dict[str, Any], index: Index = ()) -> NDArray[Any]:
        if item["copies"] > 1:
            warn(
                f"{path} has {item['copies']} variables named like {quoted(name)}, as save -append "
                "can leave them. The last is read. Save the file anew to keep only that one."
            )
        return np.asarray(ask([name, index], 16 * np.prod(item["shape"], dtype=float)))

    try:
        wanted = [variable] if isinstance(variable, str) else variable or []
        yield {
            name: item
            if isinstance(item, str)
            else Stored(
                tuple(item["shape"]),
                item["complex"],
                partial(load, name, item),
                reads_slices=kind != "mat",
                in_cells=item["in_cells"],
            )
            for name, item in ask([str(path), kind, wanted, limits.CHANNEL_ENTRIES]).items()
        }
    finally:
        child.kill()
        with suppress(OSError), child:  # closes its pipes, and waits
            pass


def _exchange(child: subprocess.Popen[bytes], request: object, patience: float) -> Any:
    assert child.stdin and child.stdout
    late = threading.Event()

    def give_up() -> None:
        late.set()
        child.kill()

    timer = threading.Timer(patience, give_up)
    timer.start()
    try:
        with suppress(OSError, json.JSONDecodeError):
            child.stdin.write(json.dumps(request).encode() + b"\n")
            child.stdin.flush()
            status, reply = json.loads(child.stdout.readline())
            if status == "error":
                raise ValueError(reply)
            if status == "contents":
                return reply
            array = np.empty(reply, complex if status == "complex" else float)
            if child.stdout.readinto(array.reshape(-1).view("u1")) == array.nbytes:  # type: ignore[attr-defined]
                return array
    finally:
        timer.cancel()
    how = f"did not finish it in {patience:.0f} s" if late.is_set() else "crashed on it"
    raise ValueError(f"the library that reads it {how}")
