"""What decoding costs in time, and how the protocols fare in `urban` as its power falls.

python benchmarks/link.py [speed] [small] [large]
"""

import sys
import warnings

import numpy as np
from common import cpu_seconds, hardware, table
from threadpoolctl import threadpool_limits

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner

POWERS_DBM = (23, 3, -7, -17, -27, -37, -47)
MULTISTART = {"name": "full-csi", "solver": "multistart"}
PROTOCOLS = {
    f"`{feedback}`" + f", {beams} beams" * (beams > 1): {"feedback": feedback, "beams": beams}
    for beams in (1, 8)
    for feedback in ("all", "gated", "timer", "tally")
} | {
    "`steered-beam`": {"name": "steered-beam"},
    "`multistart`, sounding": MULTISTART,
    "`multistart`, report": MULTISTART | {"acquisition": "report"},
}


def speed():
    def seconds(keys):
        """The least of five passes over ten rounds, for one round."""
        simulator = Simulator(runner.plan(keys).setups[0])
        passes = (cpu_seconds(lambda: [*map(simulator.round, range(10))]) for _ in range(5))
        return min(passes) / 10

    def row(feedback, snr_db):
        keys = {"network.devices": 10**5, "network.antennas": 4, "objective.select": 10}
        keys |= {"protocol.feedback": feedback, "radio.snr_db": snr_db, "log.level": "off"}
        keys |= {"radio.noisy_signaling": True, "engine.cohort": 10**5}
        noisy, decoded = seconds(keys), seconds(keys | {"link.errors": "snr"})
        times = (f"{1e3 * each:.1f}" for each in (noisy, decoded))
        return f"`{feedback}`", snr_db, *times, f"{decoded / noisy:.2f}"

    print(hardware())
    header = ["Feedback", "P/σ² (dB)", "Noise alone (ms)", "`errors: snr` (ms)", "Ratio"]
    table(header, (row(feedback, snr) for feedback in ("all", "tally") for snr in (0, 20)))


def urban(devices, rounds, solved_rounds):
    """Each cell: the median SNR of the sum in dB, and the mean number selected of the 10 wanted."""

    def cell(protocol, power_dbm):
        keys = {f"protocol.{key}": value for key, value in protocol.items()}
        keys |= {"network.devices": devices, "engine.cohort": devices, "log.level": "off"}
        keys |= {"rounds": solved_rounds if "solver" in protocol else rounds}
        rows = netsim.run(keys | {"extends": "urban", "radio.power_dbm": power_dbm}).rounds
        snr_db = np.nan_to_num(np.asarray(rows["sum_snr_db"], dtype=float), nan=-np.inf)
        median = np.quantile(snr_db, 0.5, method="higher")
        return f"{median:.0f} ({rows['selected'].mean():.1f})".replace("-inf", "none")

    header = [f"K = {devices:,}", *(f"{power} dBm" for power in POWERS_DBM)]
    rows = ([name, *(cell(each, p) for p in POWERS_DBM)] for name, each in PROTOCOLS.items())
    table(header, rows)


if __name__ == "__main__":
    parts = {
        "speed": speed,
        "small": lambda: urban(100, 30, 6),
        "large": lambda: urban(10**4, 10, 2),
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in sys.argv[1:] or parts:
            parts[name]()
