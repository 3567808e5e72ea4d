"""What priorities and warm starts cost and deliver, on the default link.

    python benchmarks/scheduling.py [priorities] [steering]

Each figure is a mean over seeds, with its 95% interval.
"""

import sys

from common import run, table, uses, with_error

SEEDS = range(5)
DISC = {
    "rounds": 60,
    "network.devices": 20_000,
    "network.antennas": 8,
    "network.topology": {"kind": "disc", "shadowing_db": 8, "path_loss_exponent": 3.5},
    "objective.select": 10,
    "protocol.feedback": "ladder",
}
# J0(2π × 0.032) is 0.99, the correlation of one round's channel with the next.
SLOW = {
    "rounds": 60,
    "network.devices": 1000,
    "network.antennas": 32,
    "channel": {"doppler": 0.032, "round_interval": "1 s", "ageing": "clarke"},
    "objective.select": 10,
    "protocol.name": "steered-beam",
    "protocol.feedback": "ladder",
}
MEASURES = {
    "Uses a round": lambda result: uses(result).mean(),
    "MSE/σ² delivered": lambda result: result.rounds["mse_aggregation"].mean(),
    "Never selected": lambda result: result.summary["fairness"]["never_selected"],
}


def row(name, keys, target=None):
    results = [run(keys | {"seed": seed, "log.level": "off"}) for seed in SEEDS]
    if target and (worst := max(uses(result).mean() for result in results)) > target:
        print(f"MISSED: {name} takes {worst:.0f} uses on its worst seed, over {target}.")
    return [name, *(with_error(list(map(measure, results))) for measure in MEASURES.values())]


def priorities():
    warm = DISC | {"protocol.warm_start": True}
    rows = [row("`gain`, cold", DISC), row("`gain`, warm", warm, target=150)]
    for priority in ("age", "fair", "random"):
        keys = warm | {"protocol.priority": priority, "protocol.shortlist": 100}
        rows.append(row(f"`{priority}`, warm", keys, 900 if priority == "age" else None))
    table(["Priority and start", *MEASURES], rows)


def steering():
    rows = []
    for control, steps, warm in (
        ("digital", 20, False),
        ("digital", 6, False),
        ("digital", 6, True),
        ("power", 6, False),
        ("power", 6, True),
    ):
        keys = {"protocol.control": control, "protocol.steps": steps, "protocol.warm_start": warm}
        rows.append(row(f"`{control}`, {steps}, {'warm' if warm else 'cold'}", SLOW | keys))
    table(["Control, steps and start", *MEASURES], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("priorities", "steering"):
        {"priorities": priorities, "steering": steering}[part]()
