"""What selection does to learning: the paper's two comparisons, each over several seeds."""

from typing import Any

import numpy as np

from netsim.paper.findings import Findings, Panel, mean_curve, published_order
from netsim.paper.lab import Lab


def by_mse(lab: Lab) -> Findings:
    """Accuracy for S = 10, where a lower MSE fails fewer rounds."""
    orders = [("random-beam-100", "random-set"), ("alternating", "random-set")]
    return _compare(lab, "mse", "S = 10", orders)


def by_devices(lab: Lab) -> Findings:
    """Accuracy under a limit of −2 dB, where the methods select different numbers."""
    orders = [("random-beam-1000", name) for name in ("dc", "dc-restart", "l1-sdr")]
    return _compare(lab, "devices", "limit −2 dB", orders)


def _compare(lab: Lab, which: str, title: str, orders: list[tuple[str, str]]) -> Findings:
    keys: dict[str, Any] = {"extends": f"learn-paper-{which}", "learning.dataset": lab.dataset}
    keys["learning.model"] = "resnet18" if lab.dataset == "cifar10" else "mlp"
    keys["learning.path"] = lab.data_path
    if lab.quick:
        keys |= {"rounds": 4, "sweep.seed": [0, 1]}
    if lab.quick and lab.dataset == "cifar10":  # ResNet-18 takes a minute a round on a CPU
        keys["learning"] = {"local_steps": 1, "batch_size": 2, "test_examples": 100}
    name = f"learning-{which}-{lab.dataset}"
    accuracies: dict[str, list[Any]] = {}
    for (variant, _), table in lab.sweep(name, keys).items():
        tested = np.flatnonzero(~np.isnan(table["accuracy"]))
        accuracies.setdefault(variant, []).append(100 * table["accuracy"])
    by_seed = {variant: np.array(runs)[:, tested] for variant, runs in accuracies.items()}
    curves = [
        mean_curve(variant, dict(zip((tested + 1).tolist(), runs.T, strict=True)))
        for variant, runs in by_seed.items()
    ]
    panel = Panel(
        name, f"{lab.dataset}, K = 100, N = 4, {title}", "Rounds", "Test accuracy (%)", curves
    )
    claims = [
        published_order(
            f"Accuracy over the run, in points: {faster} less {slower}",
            by_seed[faster].mean(axis=1),
            by_seed[slower].mean(axis=1),
            f"{len(by_seed[faster])} seeds",
        )
        for faster, slower in orders
    ]
    return Findings([panel], claims)
