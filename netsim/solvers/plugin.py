"""A solver of the user's own."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from netsim.arrays import Complexes, Ints
from netsim.errors import RunError
from netsim.solvers.beams import gains
from netsim.solvers.solution import SolverError


class Solver(ABC):
    """Chooses a beam and a set from known channels. `protocol.solver` names it."""

    name: ClassVar[str]

    @abstractmethod
    def solve(
        self,
        channels: Complexes,
        rng: np.random.Generator,
        *,
        select: int | None = None,
        threshold: float | None = None,
    ) -> tuple[Complexes, Ints]:
        """Return a beam (N,), and the rows of `channels` (K, N) that it serves.

        One of `select` (S) and `threshold` (ζ) is given. Draw only from `rng`. Raising
        `SolverError` ends the round as `solver_failed`, and the run goes on.
        """


def checked(
    name: str, result: Any, channels: Complexes, limit: float | None
) -> tuple[Complexes, Ints]:
    """A plugin's result, with a unit beam and sorted rows."""
    try:
        beam, rows = result
        beam = np.asarray(beam, dtype=np.complex128).reshape(channels.shape[1])
        if len(rows) and np.min(rows) < 0:
            raise IndexError("a row is negative")
        rows = np.unique(np.arange(len(channels))[np.asarray(rows)] if len(rows) else np.arange(0))
    except (TypeError, ValueError, IndexError) as error:
        raise RunError(
            f"solver {name} must return a beam of {channels.shape[1]} entries, and rows of the "
            f"{len(channels)} channels: {error}"
        ) from None
    if not 0 < (length := np.linalg.norm(beam)) < np.inf:
        raise SolverError(f"The beam of solver {name} is zero or not finite.")
    served = gains(channels[rows], beam / length)
    if not (served > (limit or 0) * (1 - 1e-9)).all():
        raise SolverError(f"The beam of solver {name} does not serve a device that it accepts.")
    return beam / length, rows
