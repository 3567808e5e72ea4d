"""Outcome and cost of the protocols, on the default link.

    python benchmarks/protocols.py [growth] [comparison]
    python benchmarks/protocols.py file PATH AXES    # such as H.mat antennas,devices

Each figure is a mean with its 95% interval.
"""

import sys

import numpy as np
from common import run, table, uses, with_error
from threadpoolctl import threadpool_limits

from netsim.engine.simulator import Simulator
from netsim.execution import runner

SELECT, LIMIT = {"objective.select": 10}, {"objective.mse_limit_db": -2}
CHEAP = ("gated", "timer", "tally")


def network(devices, antennas, rounds):
    return {"network.devices": devices, "network.antennas": antennas, "rounds": rounds}


def rounds_of(keys):
    setup = runner.plan(keys | {"engine.cohort": 10**7}).setups[0]
    simulator = Simulator(setup)
    return (simulator.round(index) for index in range(setup.scenario.rounds))


def growth():
    sizes = {10**3: 1000, 10**4: 1000, 10**5: 400, 10**6: 150}

    def row(feedback, target):
        keys = SELECT | {"protocol.feedback": feedback}
        costs = [uses(run(network(k, 1, rounds) | keys)) for k, rounds in sizes.items()]
        ratio = costs[-1].mean() / costs[0].mean()
        return f"`{feedback}`", *map(with_error, costs), f"{ratio:.2f}×", target

    header = ["Feedback", *(f"K = {k:,}" for k in sizes), "Growth", "Target at 10⁵"]
    table(header, map(row, CHEAP, ("8,000", "8,000", "400")))


def comparison():
    methods = {
        f"{beams} beam{'s' * (beams > 1)}, `{feedback}`": {
            "protocol.beams": beams,
            "protocol.feedback": feedback,
        }
        for beams in (1, 100)
        for feedback in ("all", *CHEAP)
    }
    methods["1000 beams, `tally`"] = {"protocol.beams": 1000, "protocol.feedback": "tally"}
    for way in ("sounding", "report"):
        solved = {"protocol.name": "full-csi", "protocol.solver": "multistart"}
        methods[f"`full-csi`, `{way}`"] = solved | {"protocol.acquisition": way}

    def row(name, keys):
        least, most = (run(network(1000, 8, 30) | keys | aim) for aim in (SELECT, LIMIT))
        figures = least.rounds["mse"], uses(least), most.rounds["selected"], uses(most)
        return name, *(with_error(values) for values in figures)

    header = ["Protocol", "MSE/σ², S = 10", "Uses", "Devices at −2 dB", "Uses"]
    table(header, map(row, methods, methods.values()))


def file(path, axes):
    keys = {"channel.path": path, "channel.axes": axes, "rounds": 100}

    def sets(feedback, beams):
        chosen = SELECT | {"protocol.feedback": feedback, "protocol.beams": beams}
        return [each.record for each in rounds_of(keys | chosen)]

    def row(feedback, beams):
        pairs = list(zip(sets(feedback, beams), sets("all", beams), strict=True))
        same = sum(np.array_equal(ours.selected, exact.selected) for ours, exact in pairs)
        cost = [ours.row["uses_down"] + ours.row["uses_up"] for ours, _ in pairs]
        return f"`{feedback}`", beams, f"{same} of {len(pairs)}", with_error(cost)

    header = ["Feedback, `normalize: none`", "Beams", "Rounds with the set of `all`", "Uses"]
    table(header, (row(feedback, beams) for feedback in CHEAP for beams in (1, 10)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, comparison)}
    with threadpool_limits(1):
        if sys.argv[1:2] == ["file"]:
            file(*sys.argv[2:])
        else:
            for name in sys.argv[1:] or parts:
                parts[name]()
