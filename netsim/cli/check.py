from collections.abc import Iterator
from typing import TYPE_CHECKING

from netsim.cli import options, output
from netsim.text import number, printable

if TYPE_CHECKING:
    from netsim.engine.setup import Setup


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
    print(f"# Log size at level {levels}: about {output.size_text(plan.log_bytes)}")


def _expected_cost(setup: "Setup") -> Iterator[str]:
    from netsim.analysis import expectation
    from netsim.engine import forecast, trial

    exact = expectation.overhead(setup.scenario)
    means = exact or trial.amounts(setup)
    yield f"Expected signaling in a round ({'exact' if exact else 'from a short trial'}):"
    for way in ("down", "up"):
        names = (name for name in ("messages", "bits", "uses") if f"{name}_{way}" in means)
        yield f"  {way}: " + ", ".join(f"{number(means[f'{n}_{way}'])} {n}" for n in names)
    if solver_s := forecast.solver_seconds(setup.scenario):
        yield f"Solver time: about {solver_s:.2g} s a round"
