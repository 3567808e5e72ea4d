"""Draws the figure of docs/results/learning.md, and measures the memory of a large sum.

    python benchmarks/uplinks.py figure RUN FILE.png
    python benchmarks/uplinks.py memory [--aggregation NAME]

RUN is the folder of `netsim run learn-uplinks`. `memory` sums made-up updates of ResNet-18's size
over 100 devices, in the place of their training, and prints the process's peak. It also runs under
an earlier release, for a baseline.
"""

import argparse
import resource
from pathlib import Path
from unittest import mock

import numpy as np


def draw(folder, path):
    """The mean accuracy over the seeds, against the time and the devices' energy so far."""
    from learning import variants
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    from netsim.report import style

    @style.styled()
    def styled():
        figure = Figure(figsize=style.PAGE_INCHES)
        panels = figure.subplots(1, 2, sharey=True)
        for index, (name, runs) in enumerate(variants(folder).items()):
            accuracy = 100 * np.mean([run.values("accuracy") for run in runs], axis=0)
            tested = ~np.isnan(accuracy)
            for axes, cost in zip(panels, ("duration_s", "energy_up"), strict=True):
                spent = [np.cumsum(r.values(cost) + r.values(f"model_{cost}")) for r in runs]
                x = np.mean(spent, axis=0)[tested]
                axes.plot(x, accuracy[tested], label=name, markevery=0.15, **style.series(index))
        for axes in panels:
            axes.axhline(85, color="grey", linewidth=0.6)
            axes.set(xscale="log", ylim=(50, 95))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        panels[0].set(xlabel="Simulated time (s)", ylabel="Test accuracy (%)")
        panels[1].set(xlabel="Energy of all devices' transmissions (J)")
        panels[1].legend(loc="lower right")
        figure.savefig(path, dpi=160)

    styled()


def memory(aggregation):
    from netsim.engine.simulator import Simulator
    from netsim.execution import runner
    from netsim.learning.trainer import Trainer

    def update(self, model, share, rng):
        return rng.standard_normal(len(model), dtype=np.float32), 1.0

    keys = {"extends": "learn", "objective.select": 100, "learning.model": "resnet18"}
    keys |= {"learning.aggregation": aggregation}
    if aggregation == "digital":
        keys |= {"learning.update_bits": 8}
    simulator = Simulator(runner.plan(keys).setups[0])
    before = _peak_mb()
    with mock.patch.object(Trainer, "update", update):
        row = simulator.round(0).record.row
    print(f"{row['model_summed']} updates: a peak of {_peak_mb():.0f} MB, {before:.0f} MB before")


def _peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    commands = parser.add_subparsers(dest="command", required=True)
    figure = commands.add_parser("figure")
    figure.add_argument("run", type=Path)
    figure.add_argument("file", type=Path)
    commands.add_parser("memory").add_argument("--aggregation", default="analog")
    arguments = parser.parse_args()
    if arguments.command == "figure":
        draw(arguments.run, arguments.file)
    else:
        memory(arguments.aggregation)


if __name__ == "__main__":
    main()
