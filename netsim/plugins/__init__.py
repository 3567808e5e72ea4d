"""The bases of plugins other than protocols, and a check for a plugin's own tests.

`registry` loads all five kinds. The bases of channel models and of solvers are defined beside the
code that calls them, which lies below this package.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from netsim.errors import warn_caller
from netsim.plugins.aggregation import Aggregation
from netsim.plugins.model import Model
from netsim.radio.fading import ChannelModel
from netsim.solvers.plugin import Solver
from netsim.solvers.solution import SolverError

if TYPE_CHECKING:
    from netsim.scenario.loading import Source

__all__ = ["Aggregation", "ChannelModel", "Model", "Solver", "SolverError", "check"]


def check(scenario: "Source", *, plugins: Sequence[str | Path | type] = ()) -> list[str]:
    """Try a scenario's plugins under loss, other cohorts and workers.

    Returns a sentence for each thing that differs or fails, so a test can assert that it is empty.
    """
    from netsim.execution import conformance, runner

    return conformance.faults(runner.plan(scenario, plugins).setups[0], warn_caller)
