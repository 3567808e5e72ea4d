"""A scenario's closed forms, as `netsim theory` and `netsim.theory` give them."""

import math
from collections.abc import Iterable

from netsim.analysis import expectation
from netsim.errors import InputError, argument, worded
from netsim.plugins import registry
from netsim.scenario.loading import Source, Sweep
from netsim.scenario.schema import Scenario
from netsim.text import Warn


def predict(
    study: Source | Scenario | Sweep,
    target: float | None,
    chance: float,
    warn: Warn,
    overrides: Iterable[str] = (),
) -> dict[str, dict[str, float]]:
    if not 0 < chance < 1 or (target is not None and not 0 < target < math.inf):
        raise InputError(
            f"{argument('chance')} must be between 0 and 1, and {argument('target')} above 0."
        )
    if not isinstance(study, Scenario | Sweep):
        study, noted = registry.load(study, overrides)
        for warning in noted:
            if "has no effect" not in warning:
                warn(warning)
    if isinstance(study, Sweep):
        cure = worded("Add --set sweep=null", 'Add "sweep": None')
        raise InputError(f"theory takes one scenario, not a sweep. {cure}.")
    if None in (study.network.devices, study.network.antennas):
        cure = worded("--devices", "network.devices and network.antennas")
        raise InputError(f"theory is for Rayleigh channels, not for files. Give {cure} instead.")
    if not expectation.follows_theory(study.replaced({"protocol.beams": 1})):
        warn("these figures are for random beams, unit Rayleigh channels and an ideal link.")
    return expectation.closed_forms(study, target, chance)
