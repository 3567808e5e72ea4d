"""Full-CSI optimisers: channels in, a beam and a set of devices out.

Importing this package needs NumPy alone. Clarabel is imported by the first solver that uses it.
"""

from netsim.solvers.catalog import NEEDS_CVXPY, OBJECTIVES, solve
from netsim.solvers.solution import Solution, SolverError
from netsim.solvers.timing import expected_seconds

__all__ = ["NEEDS_CVXPY", "OBJECTIVES", "Solution", "SolverError", "expected_seconds", "solve"]
