"""The tables of docs/results/neighbours.md.

python benchmarks/neighbours.py [searches] [spacing] [selection] [learning] [cost] [memory]
"""

import json
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
from common import cpu_seconds, hardware, run, table, uses, with_error
from threadpoolctl import threadpool_limits

from netsim.engine import footprint
from netsim.engine.simulator import Simulator
from netsim.execution import runner

URBAN = {"extends": "urban", "log.level": "off", "network.topology.export": False}
IDEAL = {"link.errors": "none"}
LINKS = {"Ideal": IDEAL, "`errors: snr`": {}}
AMONG = {"network.neighbours": 6}
PEAK = """
import json, pathlib, sys, netsim
netsim.run(json.loads(sys.argv[1]))
# getrusage would give the parent's peak, if that is higher.
print(int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024)
"""


def placements(keys, seeds, rounds):
    """A run for each placement. The same seed gives the centre the same devices and channels."""
    return [run(URBAN | keys | {"seed": seed, "rounds": rounds}) for seed in range(seeds)]


def means(results, column="sum_snr_db"):
    return np.array([np.nanmean(np.asarray(each.rounds[column], float)) for each in results])


def shown(values):
    return with_error(values).replace("-", "−")


def searches():
    def cell(keys, feedback):
        keys = keys | {"network.devices": 1000, "protocol.feedback": feedback}
        if feedback != "all":
            keys["protocol.prior"] = "none"
        results = placements(keys, seeds=20, rounds=5)
        selected = np.concatenate([each.rounds["selected"] for each in results])
        spent = np.mean([uses(each).mean() for each in results])
        return f"{means(results).mean():.1f} dB, {np.mean(selected == 10):.0%}, {spent:,.0f}"

    places = {"None": {}, "500 m": AMONG, "250 m": AMONG | {"network.spacing": 250}}
    rows = []
    for name, place in places.items():
        for length in (1, 8, 64)[: 2 + bool(place)]:
            keys = place | {"link.pilot_uses": length, "link.sum_uses": max(length // 8, 1)}
            rows.append([name, length, *(cell(keys, each) for each in ("all", "tally", "ladder"))])
    table(["Neighbours", "`pilot_uses`", "`all`", "`tally`", "`ladder`"], rows)


def spacing():
    def snr(keys):
        return means(placements(IDEAL | keys, seeds=60, rounds=2))

    alone = snr({})
    rows = []
    for metres in (250, 500, 866, 1500, 3000):
        six, more = (snr({"network.neighbours": n, "network.spacing": metres}) for n in (6, 18))
        rows.append([f"{metres:,} m", shown(six), shown(more), shown(alone - more)])
    table(["Spacing", "6 neighbours", "18 neighbours", "Lost to 18"], rows)
    print("Alone:", shown(alone))


def selection():
    choices = {
        "Any 10": {"network.devices": 10},
        "The best 10 of 100": {},
        "The best 10 of 1000": {"network.devices": 1000},
        "The same, under the best of 8 beams": {"network.devices": 1000, "protocol.beams": 8},
        "The same, under a steered beam": {
            "network.devices": 1000,
            "protocol.name": "steered-beam",
        },
    }
    rows = []
    for name, keys in choices.items():
        alone, among = (means(placements(IDEAL | keys | each, 40, 2)) for each in ({}, AMONG))
        rows.append([name, shown(alone), shown(among), shown(alone - among)])
    table(["Who takes part", "Alone", "6 neighbours", "Lost"], rows)


def learning():
    task = IDEAL | {"learning.dataset": "mnist-5k", "learning.evaluate_every": 10}
    blind = {"protocol.priority": "random", "protocol.shortlist": 100}
    choices = {
        "The best 10": {},
        "10 by lot from the best 40": {"protocol.priority": "random"},
        "10 by lot from all": blind,
    }
    rows = []
    for name, keys in choices.items():
        row = [name]
        for place in ({}, AMONG):
            results = placements(task | keys | place, seeds=5, rounds=100)
            accuracy = [100 * np.nanmean(each.rounds["accuracy"][-30:]) for each in results]
            row += [f"{means(results).mean():.0f}".replace("-", "−"), shown(accuracy)]
        rows.append(row)
    header = ["Who takes part", "SNR alone", "Accuracy (%)", "SNR among neighbours", "Accuracy (%)"]
    table(header, rows)


def _setup(keys):
    return runner.plan(URBAN | {"engine.cohort": 10**7} | keys).setups[0]


def _round_seconds(keys, neighbours, rounds):
    """The median CPU time of a round, for each number of neighbours in turn."""
    simulators = [Simulator(_setup(keys | {"network.neighbours": n})) for n in neighbours]
    times = [
        [cpu_seconds(partial(each.round, index)) for each in simulators] for index in range(rounds)
    ]
    return np.median(times[1:], axis=0)  # the first round also draws the cross gains


def cost():
    print(hardware())
    rows = []
    for name, link in LINKS.items():
        for devices, rounds in ((10**4, 31), (10**5, 6)):
            keys = link | {"network.devices": devices}
            one, *more = _round_seconds(keys, (0, 6, 18), rounds)
            rows.append(
                [name, f"{devices:,}", f"{one * 1e3:.2f}", *(f"{t / one:.1f}" for t in more)]
            )
    table(["Signaling", "K", "One cell (ms)", "7 cells / one", "19 cells / one"], rows)


def memory():
    for name, link in LINKS.items():
        keys = link | {"network.devices": 10**5, "network.neighbours": 18, "rounds": 3}
        command = [sys.executable, "-W", "ignore", "-c", PEAK, json.dumps(URBAN | keys)]
        peak = float(subprocess.run(command, check=True, capture_output=True).stdout)
        forecast = sum(footprint.needs(_setup(keys)).values())
        print(f"{name}: 19 cells of 10⁵ take {peak / 1e6:.0f} MB, forecast {forecast / 1e6:.0f}")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (searches, spacing, selection, learning, cost, memory)}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for part in sys.argv[1:] or parts:
            print(f"{part}: {cpu_seconds(parts[part]):.0f} s of CPU time", flush=True)
