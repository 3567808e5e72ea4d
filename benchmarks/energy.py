"""The tables and the figure of docs/results/energy.md.

    python benchmarks/energy.py [league] [waking] [training] [speed]

The league's radio sends 1 W. Here it sends a CC2420's 1 mW, over as much less noise.
"""

import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import cpu_seconds, estimate, hardware, run, table, with_error
from league_entries import ENTRIES, LARGE, MIDDLE, SELECT, entry_keys
from threadpoolctl import threadpool_limits

import netsim
from netsim.analysis.estimate import Estimate
from netsim.report import style
from netsim.text import number

EARLY_SLEEP = Path(__file__).parents[1] / "examples/plugins/early_sleep.py"
FIGURE = Path(__file__).parents[1] / "docs/figures/energy.png"
MILLIWATT = 1e-3
CC2420 = {
    "energy.listen": "62 mW",
    "energy.send": "29 mW",
    "energy.efficiency": 0.035,
    "energy.wake": "12 uJ",
}
IDLING = {"energy.sleep": "1.4 mW"}


def sensor_keys(cell, entry):
    keys = entry_keys(cell, entry) | CC2420 | {"radio.power_dbm": 0, "seed": 1}
    if cell == LARGE:
        keys["channel.sampling"] = "lazy"
    if "objective.mse_limit" in keys:  # which is 1/(P·ζ)
        keys["objective.mse_limit"] /= MILLIWATT
    return keys


def microjoules(result, cell):
    """For one device, with its interval."""
    each = result.rounds["energy_drawn"] * 1e6 / cell.devices
    return with_error(each, result.summary["correlated"])


def league():
    def rows():
        for entry in ENTRIES:
            solved = entry.startswith("sounding")
            middle = run(sensor_keys(MIDDLE, entry) | {"rounds": 8 if solved else 96})
            large = run(sensor_keys(LARGE, entry) | {"rounds": 3 if solved else 48})
            drawn = microjoules(middle, MIDDLE), microjoules(large, LARGE)
            states = large.summary["energy"]
            shares = [f"{states[s] * 1e6 / LARGE.devices:.1f}" for s in ("wake", "listen", "send")]
            radiated = large.rounds["energy_up"].mean() * 1e9 / LARGE.devices
            milliseconds = large.rounds["duration_s"].mean() * 1e3
            yield entry, *drawn, *shares, number(radiated, 2), number(milliseconds, 2)

    header = ["Entry", "K = 1,000", "K = 100,000", "Wake", "Listen", "Send"]
    table([*header, "Radiated (nJ)", "Time (ms)"], rows())


def waking():
    shares = (1, 0.1, 0.01, 0.001)
    entries = ("reports", "ladder, warm", "fixed ζ", "early-sleep")
    points = {entry: [duty_cycled(entry, share) for share in shares] for entry in entries}
    pilot_us = entry_keys(LARGE, "reports")["link.pilot_uses"]
    rows = []
    for place, share in enumerate(shares):
        found = [points[entry][place] for entry in entries]
        cells = [f"{each[0]:.3g} µJ, {each[1]:.1f} dB" if each else "–" for each in found]
        rows.append(
            [f"{share * LARGE.devices:,.0f}", *cells, f"{share * (12 + 0.062 * pilot_us):.3g} µJ"]
        )
    table(["Awake", *entries, "Floor"], rows)
    with style.styled():
        figure, axes = style.new_figure(
            "Drawn by one device in a round (µJ)", "SNR of the sum (dB)"
        )
        for index, entry in enumerate(entries):
            joules, snr, ci95 = zip(*filter(None, points[entry]), strict=True)
            axes.errorbar(joules, snr, ci95, label=entry, **style.series(index))
        style.log_scale(axes, "x")
        axes.legend()
    FIGURE.write_bytes(style.render(figure, "png"))


def duty_cycled(entry, share):
    """A device's µJ, and the SNR with its interval, once a warm start has settled.

    A device of `early-sleep` must have woken once to know a ζ, which takes long if few wake.
    """
    skipped = 10
    keys = sensor_keys(LARGE, "reports" if entry == "early-sleep" else entry)
    if entry == "early-sleep":
        if share < 0.01:
            return None
        keys["protocol.name"] = entry
        skipped = max(round(6 / share), skipped)
    if entry == "fixed ζ":
        keys["objective.mse_limit"] = 1 / (MILLIWATT * math.log(share * LARGE.devices / SELECT))
    keys |= {"link.offline": 1 - share, "rounds": skipped + 50}
    rounds = run(keys, plugins=[EARLY_SLEEP]).rounds
    snr = Estimate.of(rounds["sum_snr_db"][skipped:])
    return rounds["energy_drawn"][skipped:].mean() * 1e6 / LARGE.devices, snr.mean, snr.ci95


def training():
    first = {"learning.order": "train-first"}
    variants = {
        "gain": {"protocol.priority": "gain"},
        "age": {"protocol.priority": "age"},
        "update, `train-first`": {"protocol.priority": "update"} | first,
    }
    keys = CC2420 | {
        "rounds": 40,
        "network": {"devices": 100, "antennas": 4},
        "network.topology": {"kind": "disc", "path_loss_exponent": 3.5, "shadowing_db": 8},
        "objective.select": SELECT,
        "radio": {"power_dbm": 0, "snr_db": 20},
        "learning": {"training_time": "100 ms", "evaluate_every": 1},
        "energy.compute": "1 W",
        "log.level": "off",
        "sweep": {"variants": variants, "seed": [0, 1, 2, 3, 4]},
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(keys, folder)
        metrics = ["energy.compute", "energy_drawn", "model_energy_drawn", "accuracy_last"]
        compared = netsim.compare(folder, metrics=metrics, target="accuracy=0.8")
    rows = [
        (
            row["variant"],
            f"{row['energy.compute_mean']:.2f}",
            f"{row['energy_drawn_mean'] + row['model_energy_drawn_mean']:.2f}",
            estimate(row, "accuracy_last", 100),
            estimate(row, "target_rounds"),
            estimate(row, "target_energy_drawn"),
            5 - row["target_never"],
        )
        for _, row in compared.iterrows()
    ]
    header = ["Priority", "Computing (J)", "All drawn (J)", "Accuracy (%)", "Rounds to 80%"]
    table([*header, "Drawn to 80% (J)", "Seeds that reach it"], rows)


# Linux gives the peak in kB.
PEAK = """
import ast, resource, sys, netsim
netsim.run(ast.literal_eval(sys.argv[1]), sys.argv[2], force=True)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def speed():
    base = {"network.antennas": 8, "objective.select": SELECT, "log.level": "off"}
    block = CC2420 | IDLING | {"energy.battery": "1 kJ"}
    cases = {
        "reports": {},
        "ladder": {"protocol.feedback": "ladder"},
        "reports, 10% loss, 2 retries": {"link.uplink_loss": 0.1, "link.retries": 2},
        "reports, lazy sampling": {"channel.sampling": "lazy"},
    }

    def round_seconds(keys):
        keys = keys | {"network.devices": 10**5}
        long, short = (cpu_seconds(lambda n=n: run(keys | {"rounds": n})) for n in (21, 1))
        return (long - short) / 20

    def peak_mb(keys):
        keys = keys | {"network.devices": 10**6, "rounds": 3}
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", PEAK, repr(keys), folder]
            return int(subprocess.check_output(command)) * 1024 / 1e6

    def rows():
        round_seconds(base | block)  # imports and caches
        for name, own in cases.items():
            pairs = [
                (round_seconds(base | own), round_seconds(base | own | block)) for _ in range(5)
            ]
            plain = statistics.median(without for without, _ in pairs)
            ratio = statistics.median(metered / without for without, metered in pairs)
            more_mb = peak_mb(base | own | block) - peak_mb(base | own)
            yield name, f"{plain * 1e3:.1f} ms", f"{ratio:.2f}", f"{more_mb:.0f}"

    table(["Case", "A round at K = 10⁵", "Ratio with the block", "More MB at K = 10⁶"], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (league, waking, training, speed)}
    print(hardware())
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
