import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from netsim.cli import options, output
from netsim.text import number, printable

if TYPE_CHECKING:
    from netsim.engine.setup import Setup

_TIMES = ((3600, "hours"), (60, "minutes"), (1, "s"))


def check(
    scenario: options.ScenarioName,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
) -> None:
    """Validate a scenario, and show its values, link budget and expected cost."""
    from netsim.scenario import loading

    plan = options.planned(scenario, overrides, plugins)
    first = plan.setups[0]
    if isinstance(plan.study, loading.Sweep):
        print(f"# A sweep of {len(plan.setups):,} points and {plan.rounds:,} rounds. The first is:")
    # Everything else is a comment, so the output is itself a scenario.
    for line in loading.dump(first.scenario).split("\n"):
        print(printable(line))
    for line in (*_link_budget(first), *_expected_cost(first)):
        print(f"# {line}")
    levels = " and ".join(dict.fromkeys(setup.log_level for setup in plan.setups))
    print(f"# Log size at level {levels}: about {output.size_text(plan.log_bytes)}")
    for line in _resources(plan.setups):
        print(f"# {line}")
    # One point for each plugin, of those that a sweep may use.
    for setup in {tuple(each.plugins): each for each in plan.setups[::-1] if each.plugins}.values():
        from netsim.execution.conformance import faults, suspects

        name = printable(suspects(setup))
        found = faults(setup, output.warn)
        for fault in found:
            output.warn(f"{name}: {fault}")
        verdict = f"{len(found)} of the trials failed" if found else "nothing differs"
        print(f"# {name} was tried under loss, other cohorts and workers: {verdict}.")


def _resources(setups: "list[Setup]") -> Iterator[str]:
    from netsim.engine import footprint, forecast, sampling, trial
    from netsim.plugins import exits

    most = max(sum(footprint.needs(setup).values()) for setup in setups)
    yield f"Memory: about {output.size_text(most)} for each process"
    if remembered := max(map(footprint.remembered_bytes, setups)):
        yield f"The aggregation's device.memory can take {output.size_text(remembered)} more"
    largest = max(setups, key=lambda setup: setup.scenario.size[0] * setup.scenario.size[1])
    suggestion = sampling.suggestion(largest)
    if suggestion:
        yield f"To save time and memory: {suggestion[0].lower()}{suggestion[1:]}"
    advice = forecast.prior_advice(largest.scenario, largest.layout, sampling.sample(largest))
    if advice:
        yield f"To save signaling: {advice}"
    for excess in dict.fromkeys(filter(None, map(footprint.excess, setups))):
        output.warn(f"{excess} A run here will be refused.")
    seconds = 0.0
    timed = dict[str, float]()
    with contextlib.suppress(Exception), exits.refused():  # A plugin's own check reports its fault.
        for setup in setups:
            key = repr(setup.scenario.replaced({"seed": 0}))
            if key not in timed:
                timed[key] = trial.seconds(setup) + forecast.solver_seconds(setup.scenario)
            seconds += timed[key] * setup.scenario.rounds
        size, unit = next(each for each in _TIMES if seconds >= 2 * each[0] or each[0] == 1)
        learns = any(setup.scenario.learning for setup in setups)
        yield (
            f"Time: about {number(seconds / size, 2)} {unit} on one core"
            + ", without training" * learns
        )


def _link_budget(setup: "Setup") -> Iterator[str]:
    from netsim.analysis.leading import physical
    from netsim.engine import sampling
    from netsim.engine.budget import Budget

    scenario = setup.scenario
    radio = setup.scenario.radio
    if not physical(scenario):
        return
    sample = sampling.sample(setup)
    budget = Budget(scenario, setup.layout, sample)
    in_watts = (radio.power_dbm, radio.noise_dbm, radio.noise_figure_db) != (None, None, None)
    shift, unit = (30, "dBm") if in_watts else (0, "dB")
    up, down, noise = (
        f"{level + shift:z.1f} {unit}"
        for level in (radio.power_db, radio.power_db + radio.downlink_gain_db, radio.noise_db)
    )
    if scenario.channel.custom and sample is not None:
        yield f"Link budget, over the first {len(sample)} of the channel model's rounds:"
    else:
        yield "Link budget:"
    yield f"  power: {up} up, {down} down"
    yield f"  noise: {noise} at each antenna, in one channel use"
    yield "  mean SNR of the nearest, median and farthest device, ranked by gain:"
    for way in budget.frames:
        yield f"    {way}: " + ", ".join(f"{snr:z.1f} dB" for snr in budget.snr_db(way))
    causes = "noise"
    if neighbours := scenario.network.neighbours:
        causes = "noise and interference"
        yield f"  while {neighbours} neighbours send such frames too, as medians over the devices:"
        for way in budget.frames:
            rise = f"the noise rises by {budget.interference_db(way):z.1f} dB"
            yield f"    {way}: {rise}, and the mean SINR is {budget.sinr_db(way):z.1f} dB"
    supposed = "" if budget.cell.decodes else ", if link.errors were snr"
    yield f"  expected frame loss to {causes}, over the devices and the fading{supposed}:"
    for (way, cost), kind in zip(budget.frames.items(), ("report", "threshold"), strict=True):
        loss = budget.loss(way)
        share = f"{number(100 * loss, 3)}%" if loss >= 1e-6 else "under 0.0001%"
        yield f"    {way}: {share} (a {kind}: {cost.bits:,} bits in {cost.uses:,} uses)"


def _expected_cost(setup: "Setup") -> Iterator[str]:
    from netsim.analysis import expectation
    from netsim.engine import forecast, trial

    exact = expectation.overhead(setup.scenario)
    means = exact or trial.amounts(setup)
    yield f"Expected signaling in a round ({'exact' if exact else 'from a short trial'}):"
    for way in ("down", "up"):
        names = (name for name in ("messages", "bits", "uses") if f"{name}_{way}" in means)
        yield f"  {way}: " + ", ".join(f"{number(means[f'{n}_{way}'])} {n}" for n in names)
    solver_s = forecast.solver_seconds(setup.scenario)
    if solver_s:
        yield f"Solver time: about {solver_s:.2g} s a round"
