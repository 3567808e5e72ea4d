"""The built-in aggregations, one a file. Each is written as a user's plugin would be."""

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


def options(scenario: Scenario) -> dict[str, Any]:
    """Their `self.options`, which come from keys of their own."""
    settings = scenario.learning or Learning()
    keys = settings.model_dump(include={"retransmit_factor", "update_bits", "vote_step"})
    return keys | {"noise": scenario.radio.noise}
