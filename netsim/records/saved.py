"""The scenario that a folder ran. Without its plugin, that protocol's settings go unchecked."""

from collections.abc import Iterable
from pathlib import Path

from netsim.errors import InputError
from netsim.protocols import registry
from netsim.records import folder as files
from netsim.scenario.loading import Sweep
from netsim.scenario.schema import Scenario


def saved_study(folder: Path, plugins: Iterable[registry.AnyPlugin] = ()) -> Scenario | Sweep:
    return registry.load(folder / files.SCENARIO, (), list(plugins))[0]


def saved_scenario(folder: Path, plugins: Iterable[registry.AnyPlugin] = ()) -> Scenario:
    if isinstance(scenario := saved_study(folder, plugins), Sweep):
        raise InputError(f"{folder}: is a sweep. Name one of its points, such as point-0000.")
    return scenario
