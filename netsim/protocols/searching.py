"""The settings that every protocol with a search for ζ shares, beside those of a priority."""

from typing import Literal

from netsim.protocols import Scenario, setting
from netsim.protocols.priorities import Scheduling


class Searching(Scheduling):
    prior: Literal["auto", "none"] = setting(
        "auto",
        "Whether a search for ζ may assume the distribution of the gains.",
    )

    def by_weakest(self, scenario: Scenario) -> bool:
        """Whether a device's gain is the weakest of a wide band's."""
        return False
