"""What stands beside a setting's figures, in the terminal and on the page."""

import functools
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from netsim.analysis import outcome, theory
from netsim.analysis.energy import unit_for
from netsim.analysis.estimate import Estimate
from netsim.analysis.runs import Run
from netsim.plugins import registry
from netsim.report.wording import counted
from netsim.scenario import loading
from netsim.scenario.energy import Energy
from netsim.scenario.schema import Scenario
from netsim.text import number

_HANDFUL = 10  # rounds
_OF_NETWORK = ("network.neighbours", "network.spacing", "network.topology.")
_CONDITIONS = (*_OF_NETWORK, "channel.", "radio.", "link.", "learning.", "energy.")
_OF_TRAINING = (  # the learning keys that say nothing of a user's own loop
    *("dataset", "path", "partition", "shards_per_device", "concentration", "test_examples"),
    *("model", "learning_rate", "local_steps", "batch_size", "evaluate_every", "device", "threads"),
)
_SHARES = ("uplink_loss", "downlink_loss", "offline", "slow")
_UNITS = {"_db": " dB", "_dbm": " dBm", "_deg": "°"}
_PLAIN_UNITS = {"doppler": " Hz", "frequency_error": " Hz", "carrier": " Hz"}
_PLAIN_UNITS |= {"radius": " m", "spacing": " m", "symbol_rate": " Hz"}


class Fairness(NamedTuple):
    jain: str
    by_chance: str
    longest_wait: int | None  # in any seed


def fairness(runs: Sequence[Run]) -> Fairness:
    """Return the fairness figures of one setting's complete runs."""
    own = [run.summary["fairness"] for run in runs]
    jain = Estimate.of(np.array([each["jain"] for each in own], dtype=np.float64))
    chance = Estimate.of(np.array(list(map(equal_chances, runs)))).mean
    waits = [each.get("longest_wait") for each in own]  # netsim 0.1 wrote none
    return Fairness(
        str(jain) if jain.ci95 > 1e-9 else number(jain.mean, 3),
        number(chance, 3),
        None if None in waits else max(waits),
    )


def equal_chances(run: Run) -> float:
    """Jain's index if each round had drawn its s devices by lot, at the expected Σ counts².

    A round adds s·(1 − s/K) to the expected sum of the counts' squared deviations.
    """
    metrics = run.summary["metrics"]
    selected = metrics["selected"]
    if metrics.get("model_summed", {}).get("mean"):  # only those have had a turn
        selected = metrics["model_summed"]
    devices = run.scenario.size[0]
    total = selected["mean"] * selected["count"]
    squares = total * selected["mean"] + (selected["count"] - 1) * (selected["std"] or 0) ** 2
    return float(total**2 / (total**2 + devices * total - squares)) if total else np.nan


def handful(runs: Sequence[Run]) -> str:
    """Return a remark that the mean of a few rounds may be far from the theory's, or ""."""
    rounds = sum(each.rounds for each in runs)
    run = runs[0]
    shown = outcome.measure(run.outcome, runs).name
    if rounds >= _HANDFUL or shown not in run.summary.get("theory", {}):
        return ""
    devices = run.scenario.size[0]
    power = run.scenario.radio.power
    objective = run.scenario.objective
    ends: Any
    if objective.limit is None:
        what = "have an MSE/σ² of"
        ends = theory.mse_quantile([0.005, 0.995], devices, objective.select or 1, power)
    else:
        what = "select"
        ends = theory.count_interval(devices, objective.limit, power, level=0.99)
    return (
        f"The mean of so few rounds can be far from the theory's: 99% of single rounds {what} "
        f"{number(ends[0], 3)} to {number(ends[1], 3)}."
    )


def rounds_each(runs: Sequence[Run]) -> str:
    """How long each of a setting's seeds ran."""
    lengths = [run.rounds for run in runs]
    return " to ".join(dict.fromkeys(f"{end(lengths):,}" for end in (min, max)))


def extent(runs: Sequence[Run]) -> str:
    if len(runs) == 1:
        return counted(runs[0].rounds, "round")
    lengths = rounds_each(runs)
    return f"{len(runs):,} seeds of {lengths} round" + "s" * (lengths != "1")


@functools.cache
def _defaults(preset: str) -> dict[str, Any]:
    tree = {"network": {"devices": 2, "antennas": 1}, "objective": {"select": 1}}
    scenario = registry.load(tree | {"link": {"preset": preset}}, (), [])[0]
    assert isinstance(scenario, Scenario)
    return scenario.model_dump(mode="json")


def departures(scenario: Scenario, of_loop: bool = False) -> list[str]:
    """The conditions that are not the defaults, nor the preset's, in a few words each."""
    found = []
    for key, value in loading.effective(scenario).items():
        *sections, name = key.split(".")
        if not key.startswith(_CONDITIONS) or name == "export":
            continue
        if sections == ["learning"]:
            assert scenario.learning is not None
            usual = type(scenario.learning).model_fields[name].default
            usual = None if name == "dataset" else usual
            if getattr(scenario.learning, name) == usual or (of_loop and name in _OF_TRAINING):
                continue
        elif sections == ["energy"]:
            if value != Energy.model_fields[name].default:
                found.append(_of_energy(name, value))
            continue
        elif name != "delay_spread":  # A delay profile says little without it, even at its default.
            defaults = _defaults("ideal" if name == "preset" else scenario.link.preset)
            if value == functools.reduce(dict.__getitem__, sections, defaults).get(name):
                continue
        found.append(_worded(sections[-1] if name in ("kind", "model", "path") else name, value))
    return found


def _of_energy(name: str, value: Any) -> str:
    if isinstance(value, list):
        return "unequal batteries"
    if name == "efficiency":
        return f"efficiency {number(value)}"
    unit, size = unit_for(value)
    if name not in ("wake", "battery"):
        unit = unit.replace("J", "W")
    return f"{name} {number(value / size)} {unit}"


def _worded(name: str, value: Any) -> str:
    suffix = next(filter(name.endswith, _UNITS), "")
    words = name.removesuffix(suffix).replace("_", " ").replace("snr", "SNR")
    if name in _SHARES:
        return f"{100 * value:g}% {words}"
    if name == "neighbours":
        return f"{value} neighbours"
    if isinstance(value, bool):
        return words if value else f"no {words}"
    if isinstance(value, int | float):
        return f"{words} {number(value)}{_UNITS.get(suffix) or _PLAIN_UNITS.get(name, '')}"
    return f"{words} {PurePath(value).name if isinstance(value, str) else value}"
