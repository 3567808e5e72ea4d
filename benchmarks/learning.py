"""Draws the learning curves of docs/learning.md, and prints the cost of reaching an accuracy.

    python benchmarks/learning.py RUN... [--target 0.7] [--figures docs/figures] [--quality]

Each RUN is the folder of a finished learning run or sweep. Points that differ only in their
seed make one line of a figure, and one row of a table. With --quality the table has accuracy,
fairness and the SNR of the sum instead, and each variant's lead over the first, paired by seed.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import table
from matplotlib.figure import Figure

from netsim.analysis.estimate import Estimate
from netsim.records.table import read_columns
from netsim.report import style

HEADER = [
    *("Variant", "Devices", "MSE/σ²", "Rounds applied", "Last accuracy (%)"),
    *("Rounds to target", "Seconds to target", "Of them signaling", "Million uses to target"),
]
QUALITY = [
    *("Variant", "Accuracy (%)", "Less the first's", "Jain's index", "Longest wait"),
    *("Delivered SNR (dB)", "Signaling uses", "Device energy (mJ)"),
]


def variants(folder):
    """Each variant's rounds.csv with its summary's fairness, one for each seed."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if not summary["complete"]:
        raise SystemExit(f"{folder} is not complete. Finish it with netsim run --resume.")
    found = defaultdict(list)
    for point in summary.get("points", [{"folder": ".", "keys": {}}]):
        name = ", ".join(str(value) for key, value in point["keys"].items() if key != "seed")
        run = folder / point["folder"]
        fairness = json.loads((run / "summary.json").read_text(encoding="utf-8"))["fairness"]
        found[name or folder.name].append(read_columns(run / "rounds.csv") | fairness)
    return found


def spent(run):
    """Rounds, seconds, seconds of signaling and millions of uses, by the end of each round."""
    seconds = run["start_ns"] / 1e9 + run["duration_s"] + run["model_duration_s"]
    uses = run["uses_down"] + run["uses_up"] + run["model_uses_down"] + run["model_uses_up"]
    return np.array([run["round"] + 1, seconds, run["duration_s"].cumsum(), uses.cumsum() / 1e6])


def with_range(values, form):
    mean = f"{np.mean(values):{form}}"
    return mean if len(values) == 1 else f"{mean} ({min(values):{form}}–{max(values):{form}})"


def row(name, runs, target):
    def mean(column):
        return np.nanmean(np.concatenate([run[column] for run in runs]))

    cells = [name, f"{mean('selected'):.1f}", f"{mean('mse_aggregation'):.3f}"]
    cells += [f"{mean('applied'):.0%}", with_range([100 * r["accuracy"][-1] for r in runs], ".1f")]
    hits = [spent(run)[:, run["accuracy"] >= target] for run in runs]
    if missed := sum(not hit.size for hit in hits):  # a mean of the others would flatter it
        return [*cells, f"not reached by {missed} of {len(runs)}", "", "", ""]
    rounds, seconds, signaling, uses = np.transpose([hit[:, 0] for hit in hits])
    cells += [with_range(rounds, ".0f"), with_range(seconds, ".0f")]
    return [*cells, f"{signaling.mean():.3g}", f"{uses.mean():.0f}"]


def settled(runs):
    """Each run's mean accuracy in its last five tests, in percent."""
    return np.array([100 * run["accuracy"][~np.isnan(run["accuracy"])][-5:].mean() for run in runs])


def quality_row(name, runs, first):
    def each(column):
        return np.concatenate([np.atleast_1d(run.get(column, np.nan)) for run in runs])

    lead = Estimate.of(settled(runs) - settled(first))
    cells = [name, with_range(settled(runs), ".1f")]
    cells += ["" if runs is first else f"{lead.mean:+.1f} ± {lead.ci95:.1f}"]
    cells += [f"{each('jain').mean():.2f}", f"{each('longest_wait').mean():.0f}"]
    cells += [f"{np.nanmedian(each('sum_snr_db')):.1f}"]
    cells += [f"{np.mean(each('uses_down') + each('uses_up')):,.0f}"]
    return [*cells, f"{1e3 * np.mean(each('energy_up') + each('model_energy_up')):.0f}"]


@style.styled()
def draw(found, path):
    """The mean accuracy over the seeds, and their range, against rounds and against time."""
    figure = Figure(figsize=style.PAGE_INCHES)
    panels = figure.subplots(1, 2, sharey=True)
    for index, (name, runs) in enumerate(found.items()):
        accuracy = 100 * np.array([run["accuracy"] for run in runs])
        tested = ~np.isnan(accuracy).any(axis=0)
        accuracy, look = accuracy[:, tested], style.series(index)
        costs = np.mean([spent(run) for run in runs], axis=0)[:2, tested]
        for axes, x in zip(panels, costs, strict=True):
            axes.plot(x, accuracy.mean(axis=0), label=name, markevery=len(x) // 8 or 1, **look)
            band = accuracy.min(axis=0), accuracy.max(axis=0)
            axes.fill_between(x, *band, color=look["color"], alpha=0.12, linewidth=0)
    panels[0].set(xlabel="Rounds", ylabel="Test accuracy (%)")
    panels[1].set(xlabel="Simulated time, signaling included (s)")
    panels[0].legend(loc="lower right")
    figure.savefig(path, dpi=160)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--target", type=float, default=0.7, help="an accuracy, as a fraction")
    parser.add_argument("--figures", type=Path, help="where to write learning-RUN.png")
    parser.add_argument("--quality", action="store_true", help="print the other table")
    arguments = parser.parse_args()
    for folder in arguments.runs:
        found = variants(folder)
        if arguments.quality:
            print(f"\n{folder.name}")
            first = next(iter(found.values()))
            table(QUALITY, [quality_row(name, runs, first) for name, runs in found.items()])
        else:
            print(f"\n{folder.name}, to {arguments.target:.0%}")
            table(HEADER, [row(name, runs, arguments.target) for name, runs in found.items()])
        if arguments.figures:
            arguments.figures.mkdir(parents=True, exist_ok=True)
            draw(found, arguments.figures / f"learning-{folder.name}.png")


if __name__ == "__main__":
    main()
