from typing import TYPE_CHECKING

from netsim.cli import options, output
from netsim.text import number, printable

if TYPE_CHECKING:
    from netsim.engine.setup import Setup

_TRIAL_ROUNDS = 5
_TRIAL_WORK = 2e7  # devices × antennas × broadcasts: a second or so


def check(
    scenario: options.ScenarioName,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
) -> None:
    """Validate a scenario, and show its values and expected cost."""
    from netsim.scenario import loading

    plan = options.planned(scenario, overrides, plugins)
    first = plan.setups[0]
    if isinstance(plan.study, loading.Sweep):
        print(f"# A sweep of {len(plan.setups):,} points and {plan.rounds:,} rounds. The first is:")
    # Everything else is a comment, so the output is itself a scenario.
    for line in loading.dump(first.scenario).split("\n"):
        print(printable(line))
    for line in _expected_cost(first):
        print(f"# {line}")
    levels = " and ".join(dict.fromkeys(setup.log_level for setup in plan.setups))
    print(f"# Log size at level {levels}: up to about {output.size_text(plan.log_bytes)}")


def _expected_cost(setup: "Setup") -> list[str]:
    from dataclasses import replace

    from netsim.engine import forecast
    from netsim.engine.simulator import Simulator
    from netsim.study import expectation

    scenario, workload = setup.scenario, setup.protocol().workload()
    means, how = expectation.overhead(scenario), "exact"
    devices, antennas = scenario.size
    solver_s = forecast.solver_seconds(scenario)
    share = max(devices * antennas * workload.broadcasts / _TRIAL_WORK, workload.broadcasts / 1e4)
    rounds = min(int(1 / max(share, solver_s)), _TRIAL_ROUNDS, scenario.rounds)
    lines = [f"Solver time: about {solver_s:.2g} s a round"] if solver_s else []
    if means is None and rounds:
        trial = Simulator(replace(setup, scenario=scenario.replaced({"engine.cohort": devices})))
        rows = [trial.round(index).record.row for index in range(rounds)]
        names = [name for name in rows[0] if name.endswith(("_down", "_up"))]
        means = {name: sum(float(row[name] or 0) for row in rows) / rounds for name in names}
        how = f"mean of {rounds} trial round{'s' * (rounds > 1)}"
    if means is None:
        return [
            f"Expected signaling in a round: up to about {number(workload.broadcasts)} "
            f"messages down, {number(workload.answers)} up",
            *lines,
        ]
    amounts = [
        f"  {direction}: "
        + ", ".join(
            f"{number(means[f'{n}_{direction}'])} {n}" for n in ("messages", "bits", "uses")
        )
        for direction in ("down", "up")
    ]
    return [f"Expected signaling in a round ({how}):", *amounts, *lines]
