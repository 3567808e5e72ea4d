"""A rough model of what one solve costs, for warning about a size before a run starts.

It is fitted to unit Rayleigh channels with S = 10 or a limit of −2 dB, on one core of an AMD EPYC.
`benchmarks/solvers.py` prints it beside measured times. Raising it would refuse scenarios that a
release accepts.
"""

import math

from netsim.errors import InputError
from netsim.solvers.programs import CACHED_PROBLEMS

_MEMORY_BYTES = 8 << 30


def expected_seconds(name: str, devices: int, antennas: int, select: int | None) -> float:
    """The CPU time of one solve, or inf if it would need over 8 GiB. Under a limit, S is None.

    The limit itself is not in the model, and matters: `dc-restart` is ten times slower at +6 dB.
    """
    if name == "multistart":
        if 64 * devices * antennas > _MEMORY_BYTES:
            return math.inf
        return (0.03 + devices * (8e-4 + 1.3e-5 * antennas)) * (2 if select is None else 1)
    if name in ("random-set", "alternating") and select is not None:
        programs = 4 * math.sqrt(select) * (2 if name == "alternating" else 1)
        return _seconds(programs, select, min(select, antennas))
    if name in ("dc", "dc-restart"):
        return _seconds((2 if name == "dc" else 3) * devices, 0.65 * devices, antennas)
    if name == "l1-sdr":
        prefixes = _seconds(10 + devices / 6, devices / 6, min(devices, antennas))
        return _seconds(1, devices, antennas) + prefixes
    raise InputError(f"{name!r} is not a solver for this objective.")


def _seconds(programs: float, rows: float, order: int) -> float:
    """The time of so many programs in a matrix of this order."""
    cone = order * (2 * order + 1)  # Clarabel factorises a dense block of this size.
    if 60 * cone**2 + (200 + 12 * CACHED_PROBLEMS) * rows * order**2 > _MEMORY_BYTES:
        return math.inf
    factorising = 5e-6 * order**4 * max(1, order / 16) ** 2
    row = 1e-5 + 5e-8 * order**2 * min(order**2, 50)
    return programs * (6e-4 + rows * row + factorising)
