"""The charge that each device has left, from one round to the next."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from netsim.arrays import Floats
from netsim.scenario.schema import Scenario

STATE = "battery.joules"


class Batteries:
    """Every device's charge. A round replaces the array `joules`, so a record may keep it."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.energy is not None
        charges = np.array(scenario.energy.battery, dtype=np.float64)
        self._full: Floats = np.broadcast_to(charges, scenario.size[0])
        self.joules = self._full

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `drain` gave. An empty state is the start of the run."""
        self.joules = state.get(STATE, self._full)

    def drain(self, drawn: Floats) -> dict[str, Floats]:
        """Take a round's joules out, and return the state.

        A device finishes the round in which its battery runs out, so it may draw more than it had.
        """
        left = self.joules - drawn
        self.joules = np.maximum(left, 0, out=left)
        return {STATE: self.joules}


def obstacles(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield (key, message) if the scenario lists the wrong number of batteries."""
    listed = scenario.energy and scenario.energy.battery
    devices = scenario.size[0]
    if isinstance(listed, tuple) and len(listed) != devices:
        yield (
            "energy.battery",
            f"lists {len(listed):,} batteries, and there are {devices:,} devices. "
            "Give one for each device, or a single one for all.",
        )
