"""The digest by which tests notice that a scenario's results have changed."""

import hashlib
import json

from threadpoolctl import threadpool_limits

from netsim.engine.preparer import Preparer
from netsim.engine.simulator import Simulator
from netsim.plugins import registry


def fingerprint(name):
    """A digest of the signaling in each point's first rounds: decisions, times and counts.

    Floats stay out, as their last bits depend on the processor.
    """
    study, _ = registry.load(name)
    points = [point.scenario for point in study.points] if hasattr(study, "points") else [study]
    if name == "league":  # every fifth of the smallest cells, which meets each protocol
        points = [scenario for scenario in points if scenario.size[0] == 100][::5]
    facts = []
    for scenario in points:
        if scenario.seed != points[0].seed:
            continue
        setup = Preparer(with_data=False).prepare(scenario)
        simulator = Simulator(setup, norms=lambda index, devices: 1.0 + devices)  # nothing trains
        slow = name == "league" or scenario.protocol.name == "full-csi" or scenario.size[0] > 10**4
        for index in range(min(1 if slow else 5, scenario.rounds)):
            with threadpool_limits(1):
                record = simulator.round(index).record
            cells = {key: cell for key, cell in record.row.items() if isinstance(cell, int | str)}
            traffic = sorted(record.traffic.items())
            facts.append([cells, traffic, record.selected.tolist(), record.end_ns, record.span_ns])
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]
