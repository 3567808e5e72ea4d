"""What theory expects of a scenario, wherever the theory's assumptions hold.

A closed form applies only if every key that is not at its default is on that form's list. So a new
key turns theory off, until someone has checked that it leaves the result alone and has listed it.
"""

import math
from collections.abc import Sequence

from netsim.analysis import leading, theory
from netsim.link.costs import Cost, Direction, costs_of
from netsim.link.messages import Feedback, Sizes, Threshold
from netsim.protocols.random_beam import RandomBeamSettings
from netsim.scenario.changes import changed
from netsim.scenario.schema import Scenario

_EITHER = {  # These are allowed in both the outcome and the overhead. Each list is by section.
    "": "name seed rounds learning energy",
    "network.": "devices antennas spacing",
    "network.topology.": """radius path aggregator aggregator_position ignore_links path_loss
        carrier path_loss_exponent reference_distance min_distance shadowing_db export""",
    "channel.": """model options sampling k_factor_db delay_spread ageing round_interval path
        variable axes columns normalize on_nan on_zero""",
    "radio.": "power_db power_dbm noise_db noise_dbm snr_db noise_figure_db downlink_gain_db",
    "objective.": "select mse_limit mse_limit_db min_snr_db",
    "protocol.": "name options shortlist prior train warm_start",
    "link.": """preset numerology symbol_rate bits_per_use downlink_bits_per_use header_bits
        max_payload_bits gain_range_db pilot_uses sum_uses closing_pilot_uses turnaround
        slot_alignment frame_slots subchannels retries propagation_delay processing_delay
        slow_delay""",
    "energy.": "listen send efficiency sleep compute wake",
    "engine.": "cohort",
    "log.": "level compress",
    "stop.": "ci95 metric min_rounds",
    "learning.": """dataset path model partition shards_per_device concentration size_spread
        weights aggregation options update_bits vote_step retransmit_factor order model_bits
        broadcast block_uses learning_rate local_steps batch_size training_time training_spread
        max_staleness evaluate_every test_examples device threads""",
}
_DRIFTS = {"channel.doppler", "radio.phase_error_deg", "radio.frequency_error"}
_OUTCOME = {"protocol.feedback", "radio.power_control"}
_OVERHEAD = _DRIFTS | {
    "protocol.beams",
    "network.topology.kind",
    "link.gain_bits",
    "radio.noisy_signaling",
}


def of(scenario: Scenario) -> dict[str, float]:
    """The exact mean of each column that has a closed form here."""
    means = overhead(scenario) or {}
    if follows_theory(scenario):
        (devices, _), power = scenario.size, scenario.radio.power
        limit = scenario.objective.limit
        if limit is not None:
            means["selected"] = theory.count_mean(devices, limit, power)
        else:
            means["mse"] = theory.mse_mean(devices, scenario.objective.select or 1, power)
    return {name: mean for name, mean in means.items() if math.isfinite(mean)}


def _allows(scenario: Scenario, keys: set[str]) -> bool:
    """Whether a scenario uses random beams, and changes only `keys` and those of `_EITHER`."""
    protocol = scenario.protocol
    if not isinstance(protocol, RandomBeamSettings):
        return False
    keys = keys | {section + name for section, names in _EITHER.items() for name in names.split()}
    if not protocol.ranks(scenario):
        keys.add("protocol.priority")
    if scenario.learning and not scenario.learning.trains_first:  # Nobody then sits a round out.
        keys.add("learning.wait")
    return changed(scenario) <= keys


def follows_theory(scenario: Scenario) -> bool:
    """Whether the outcome is that of one random beam on unit Rayleigh channels.

    Several beams share their channels, so they are not independent trials.
    """
    if scenario.wide and scenario.objective.select:  # Its MSE would be the centre's alone.
        return False
    reports_at_once = "protocol.feedback" not in changed(scenario)
    keys = _OUTCOME | _DRIFTS if reports_at_once else _OUTCOME
    return scenario.unit_gains and _allows(scenario, keys)


def overhead(scenario: Scenario) -> dict[str, float] | None:
    """Messages, bits and uses of the paper's exchange on a reliable link, which never vary."""
    own_losses = scenario.network.topology.kind == "file"
    if own_losses or scenario.may_be_wide or not _allows(scenario, _OVERHEAD):
        return None
    protocol = scenario.protocol
    assert isinstance(protocol, RandomBeamSettings)
    link = scenario.link
    sizes = Sizes(link.gain_bits, *scenario.size)
    costs = costs_of(link)
    beams = protocol.beams
    reports = 0 if beams == 1 and scenario.objective.select is None else beams * sizes.devices
    sent: dict[Direction, Sequence[tuple[int, Cost]]] = {
        "down": [
            (beams + (beams > 1), costs.pilot),
            (1, costs.digital(Threshold(1).payload_bits(sizes), "down")),
            (link.closing_pilot_uses > 0, costs.analog(link.closing_pilot_uses or 1)),
        ],
        "up": [(reports, costs.digital(Feedback.payload_bits(sizes), "up"))],
    }
    totals: dict[str, float] = {}
    for direction, kinds in sent.items():
        totals[f"messages_{direction}"] = sum(count for count, _ in kinds)
        totals[f"bits_{direction}"] = sum(count * cost.bits for count, cost in kinds)
        totals[f"uses_{direction}"] = sum(count * cost.uses for count, cost in kinds)
    return totals


def closed_forms(
    scenario: Scenario, target: float | None, chance: float
) -> dict[str, dict[str, float]]:
    """Groups of figures for random beams at a scenario's size, objective and link.

    `target` is an MSE/σ² to get under, or a count to reach, with probability `chance`.
    """
    (devices, _), power = scenario.size, scenario.radio.power
    beams = scenario.protocol.beams if isinstance(scenario.protocol, RandomBeamSettings) else 1
    select = scenario.objective.select or 1
    limit = scenario.objective.limit
    figures: dict[str, dict[str, float]] = {}
    if limit is None:
        shares = (0.005, 0.025, 0.25, 0.5, 0.75, 0.975, 0.995)
        quantiles = theory.mse_quantile(shares, devices, select, power).tolist()
        figures["mse"] = {
            "mean": theory.mse_mean(devices, select, power),
            "std": theory.mse_std(devices, select, power),
            **{f"quantile_{q:g}": x for q, x in zip(shares, quantiles, strict=True)},
        }
        inverts = scenario.radio.power_control == "inversion"
        if leading.physical(scenario) and inverts and not scenario.may_be_wide:
            figures["sum_snr_db"] = {
                f"quantile_{q:g}": 10 * math.log10(select / (scenario.radio.noise * x))
                for q, x in zip(shares, reversed(quantiles), strict=True)
            }
        mean, std = theory.mse_normal(devices, select, power)
        figures["normal_limit"] = {"mean": mean, "std": std}
        best = theory.mse_mean(devices, select, power, beams)
        once = float(theory.mse_cdf(target or 1, devices, select, power))
    else:
        low, high = theory.count_interval(devices, limit, power)
        figures["count"] = {
            "mean": theory.count_mean(devices, limit, power),
            "std": theory.count_std(devices, limit, power),
            "quantile_0.025": low,
            "quantile_0.5": theory.count_interval(devices, limit, power, level=1e-9)[0],
            "quantile_0.975": high,
            "chance_of_nobody": float(theory.count_pmf(0, devices, limit, power)),
        }
        figures["paper_interval"] = {
            f"{end}_at_{sigmas}_sigma": value
            for sigmas in (2, 3)
            for end, value in zip(
                ("min", "max"), theory.paper_interval(devices, limit, power, sigmas), strict=True
            )
        }
        best = theory.count_mean(devices, limit, power, beams)
        # At least n devices pass exactly when the n-th best MSE is within the limit.
        count = math.ceil(target or 1)
        once = float(theory.mse_cdf(limit, devices, count, power)) if count <= devices else 0.0
    if beams > 1:
        figures["independent_beams"] = {"beams": beams, "mean": best}
    if target is not None:
        figures["target"] = {
            "chance_with_one_beam": once,
            "chance_wanted": chance,
            "beams_needed": theory.beams_needed(once, chance),
        }
    costs = overhead(scenario)
    if costs:
        figures["overhead"] = costs
    return figures
