"""The experiments of "Random Aggregate Beamforming for Over-the-Air Federated Learning in
Large-Scale Networks", as scenarios that run through the simulator."""

from collections.abc import Callable

from netsim.paper import analysis, comparisons, learning
from netsim.paper.findings import Findings
from netsim.paper.lab import Lab

Experiment = Callable[[Lab], Findings]

ANALYSIS: dict[str, Experiment] = {
    "realisation": analysis.realisation,
    "cdf": analysis.cdf,
    "normal": analysis.normal,
    "pmf": analysis.pmf,
    "table": analysis.table,
}
WITH_SOLVERS: dict[str, Experiment] = {
    "antennas": comparisons.antennas,
    "devices": comparisons.devices,
    "values": comparisons.values,
    "cost": comparisons.cost,
}
LEARNING: dict[str, Experiment] = {
    "learning-mse": learning.by_mse,
    "learning-devices": learning.by_devices,
}
