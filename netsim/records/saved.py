"""Reads the scenario that a folder ran. A protocol's settings are checked only with its plugin."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from netsim.digests import Digest, same
from netsim.errors import InputError
from netsim.plugins import registry
from netsim.records import folder as files
from netsim.scenario.loading import Sweep
from netsim.scenario.schema import Scenario


def saved_study(folder: Path, plugins: Iterable[registry.AnyPlugin] = ()) -> Scenario | Sweep:
    return registry.load(folder / files.SCENARIO, (), list(plugins))[0]


def saved_scenario(folder: Path, plugins: Iterable[registry.AnyPlugin] = ()) -> Scenario:
    scenario = saved_study(folder, plugins)
    if isinstance(scenario, Sweep):
        raise InputError(f"{folder}: is a sweep. Name one of its points, such as point-0000.")
    return scenario


def with_todays_digests(summary: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Replace the digests in a summary of 0.1.0, which counted line ends, by today's."""
    if summary["version"] != "0.1.0":
        return summary
    inputs = dict(summary.get("inputs", {}))
    paths = {"channel": scenario.channel.path, "topology": scenario.network.topology.path}
    for role, path in paths.items():
        with contextlib.suppress(OSError):
            if (
                path
                and Path(path).is_file()
                and same(inputs.get(role), now := Digest.of(Path(path)))
            ):
                inputs[role] = now
    return summary | {"inputs": inputs}
