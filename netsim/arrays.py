"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

NOBODY: Ints = np.zeros(0, dtype=np.int64)


def as_array(value: object) -> NDArray[Any]:
    """Return a plugin's value as an array, which holds None if the value cannot be one."""
    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # It is ragged, or a tensor that is not at hand.
        return np.asarray(None)
