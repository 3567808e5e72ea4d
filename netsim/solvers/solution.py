"""What a solver returns, and how it fails."""

from dataclasses import dataclass

from netsim.arrays import Complexes, Ints


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """A unit beam m, shape (N,), and the sorted rows of the devices that the method accepts.

    The beam may serve more devices than the method accepts. Under a limit the set may be empty.
    """

    beam: Complexes
    devices: Ints


class SolverError(Exception):
    """A solver failed, or returned a point that breaks its constraints."""
