"""The built-in aggregations, one a file. Each is written as a user's plugin would be."""

import copy
from typing import Any

from netsim.learning.aggregations.analog import Analog
from netsim.learning.aggregations.digital import Digital
from netsim.learning.aggregations.ideal import Ideal
from netsim.learning.aggregations.retransmit import Retransmit
from netsim.learning.aggregations.votes import Votes
from netsim.plugins.aggregation import Aggregation
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario

BUILT_IN: dict[str, type[Aggregation]] = {
    kind.name: kind for kind in (Analog, Retransmit, Ideal, Digital, Votes)
}
KEYS = {"retransmit_factor": Retransmit, "update_bits": Digital, "vote_step": Votes}


def options(scenario: Scenario, kind: type[Aggregation]) -> dict[str, Any]:
    """Return an aggregation's `self.options`. A built-in's keys also reach its subclasses."""
    settings = scenario.learning or Learning()
    found = {key: getattr(settings, key) for key, owner in KEYS.items() if issubclass(kind, owner)}
    if issubclass(kind, Retransmit):
        found["noise"] = scenario.radio.noise
    if not settings.own_aggregation:
        return found
    own = copy.deepcopy(settings.options)  # This copy still notes which options are read.
    for key, value in found.items():
        own.setdefault(key, value)
    return own
