"""The bases of plugins other than protocols, and a check for a plugin's own tests.

`registry` loads all five kinds. The bases of channel models and of solvers are defined beside the
code that calls them, which lies below this package.
"""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, warn_caller
from netsim.plugins.aggregation import Aggregation
from netsim.plugins.model import Model
from netsim.radio.fading import ChannelModel
from netsim.solvers.plugin import Solver
from netsim.solvers.solution import SolverError

if TYPE_CHECKING:
    from netsim.scenario.loading import Source

__all__ = ["Aggregation", "ChannelModel", "Model", "Solver", "SolverError", "built_in", "check"]


def built_in(name: str) -> type[Any]:
    """The class of a built-in protocol or aggregation, to derive a plugin from.

    Give the subclass a `name` of its own. It keeps the built-in's scenario keys, and may replace
    or call the methods that `Protocol` or `Aggregation` documents. All others are internal.

    Args:
        name: A value of `protocol.name` or of `learning.aggregation`, such as `random-beam`.

    Raises:
        InputError: No protocol or aggregation has that name.
    """
    from netsim.plugins import registry
    from netsim.protocols import Protocol
    from netsim.scenario import values

    # The aggregations lie above this package, and import it.
    aggregations = resolve_name("netsim.learning.aggregations:BUILT_IN")
    kinds: dict[str, type[Any]] = registry.BUILT_IN[Protocol] | aggregations
    if not isinstance(name, str) or name not in kinds:
        hint = values.suggestion(str(name), list(kinds))
        raise InputError(f"built_in takes one of {', '.join(kinds)}, and not {name!r}.{hint}")
    return kinds[name]


def check(scenario: "Source", *, plugins: Sequence[str | Path | type] = ()) -> list[str]:
    """Try a scenario's plugins under loss, other cohorts and workers.

    Returns a sentence for each thing that differs or fails, so a test can assert that it is empty.
    """
    from netsim.execution import conformance, runner

    return conformance.faults(runner.plan(scenario, plugins).setups[0], warn_caller)
