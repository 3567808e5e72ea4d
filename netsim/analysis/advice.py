"""One sentence on what would lessen a setting's largest loss. It names nothing that is in use."""

from collections.abc import Callable, Sequence

from netsim.analysis.losses import Losses, headroom_db
from netsim.analysis.runs import Run
from netsim.protocols.random_beam import RandomBeamSettings
from netsim.scenario.schema import Scenario

_OPTIMAL = "radio.power_control: optimal"
_FEW_DEVICES = 20  # So few report in about the time that a ladder takes.
_LONGER = 10  # A pilot that is so many times as long has 10 dB less error.
_HALF_DB = 3  # A last cause that costs more is most of the error, whatever the others seem to cost.


def advice(runs: Sequence[Run], losses: Losses) -> str:
    """Return advice on the largest loss, or "" if no analog sum carries the updates."""
    metrics = runs[0].summary["metrics"]
    if runs[0].learns and not metrics["model_mse"]["count"]:
        return ""
    if losses.by_cause.get("interference", 0) > _HALF_DB:
        return _interference(runs[0])
    if losses.largest == "level":
        return _level(runs, losses)
    return _BY_CAUSE[losses.largest](runs[0])


def _level(runs: Sequence[Run], losses: Losses) -> str:
    scenario = runs[0].scenario
    if _is_optimal(scenario):
        return _optimal_level(runs[0], "ageing" in losses.by_cause)
    if headroom_db(runs).mean() > losses.by_cause["level"] / 2:
        return (
            "ζ lies far under the weakest selected gain, so the devices send too weakly: end the "
            f"search on a higher ζ, or let their gains set the level, with {_OPTIMAL}."
        )
    if scenario.radio.noisy_signaling:
        return (
            "Noisy pilots admit devices that are under ζ, and those arrive too weak: try "
            f"link.pilot_uses: {_LONGER * scenario.link.pilot_uses}."
        )
    keys = [_OPTIMAL]
    if "ageing" in losses.by_cause and not _has_closing_pilot(scenario):
        keys.append(_closing_pilot(scenario))
    return (
        "Devices under ζ take part, and arrive too weak: let their own gains set the level, with "
        f"{' and '.join(keys)}."
    )


def _optimal_level(run: Run, ages: bool) -> str:
    scenario = run.scenario
    if scenario.link.downlink_loss:
        return _MISSED_LEVEL
    if ages:
        return (
            "The level must follow devices that have faded since they were measured: shorten the "
            f"signaling, {_quicker(scenario)}."
        )
    if scenario.link.gain_bits < 32:
        return "The level is set from coarse gains: raise link.gain_bits, or widen their range."
    if scenario.radio.noisy_signaling:
        return _pilot(run)
    return "The level is set without the gains whose reports were lost: raise link.retries."


_MISSED_LEVEL = (
    "Devices that miss the announced level precode for ζ: lower link.downlink_loss, or do without "
    "that broadcast, with radio.power_control: inversion."
)


def _band(run: Run) -> str:
    scenario = run.scenario
    cause = "The selected devices fade on some subchannels"
    protocol = scenario.protocol
    if isinstance(protocol, RandomBeamSettings) and protocol.train == 1:
        return f"{cause}: select them on the whole band, with protocol.measure: band."
    if not _is_optimal(scenario):
        return f"{cause}: give each subchannel its own level, with {_OPTIMAL}."
    if scenario.link.downlink_loss:
        return _MISSED_LEVEL
    return f"{cause}: narrow the band, with fewer link.subchannels."


def _pilot(run: Run) -> str:
    scenario = run.scenario
    on_centre = getattr(scenario.protocol, "measure", "centre") == "centre"
    if scenario.may_be_wide and on_centre and scenario.link.downlink_loss:
        return "Devices that miss the closing pilot know one subchannel: lower link.downlink_loss."
    if scenario.radio.noisy_signaling:
        return f"The devices precode on noisy measurements: try {_longer_pilot(scenario)}."
    if _has_closing_pilot(scenario):
        return "Some devices miss the pilots of the final beam: lower link.downlink_loss."
    return (
        "Some devices have not measured the final beam: send it once more, with "
        f"{_closing_pilot(scenario)}."
    )


def _ageing(run: Run) -> str:
    scenario = run.scenario
    if not _has_closing_pilot(scenario):
        return (
            "Channels change between the pilot and the sum: let the selected devices measure "
            f"again, with {' and '.join(_realigning(scenario))}."
        )
    if not _is_optimal(scenario):
        return f"Devices fade under ζ before the sum: shorten the signaling, {_quicker(scenario)}."
    return f"Channels change even while the level is agreed: hasten that, {_QUICKER_LINK}."


def _phase(run: Run) -> str:
    scenario = run.scenario
    radio = scenario.radio
    since_pilot_s = run.estimate("duration_s").mean
    if _has_closing_pilot(scenario):
        since_pilot_s = max(scenario.link.closing_pilot_uses, 1) / scenario.link.symbol_rate
    if radio.phase_error_deg > 360 * radio.frequency_error * since_pilot_s:
        return (
            "Only better synchronisation helps, as no pilot or power does: halving "
            "radio.phase_error_deg regains up to 6 dB."
        )
    if _has_closing_pilot(scenario):
        return "Phases drift even after the closing pilot: lower radio.frequency_error."
    return (
        "Phases drift between the pilot and the sum: let the selected devices measure again, with "
        f"{_closing_pilot(scenario)}."
    )


def _interference(run: Run) -> str:
    return "The neighbouring cells' sums reach this aggregator: try a larger network.spacing."


_BY_CAUSE: dict[str, Callable[[Run], str]] = {
    "band": _band,
    "pilot": _pilot,
    "ageing": _ageing,
    "phase": _phase,
    "interference": _interference,
}
_QUICKER_LINK = "with a higher link.symbol_rate or a shorter link.turnaround"


def _is_optimal(scenario: Scenario) -> bool:
    return scenario.radio.power_control == "optimal"


def _has_closing_pilot(scenario: Scenario) -> bool:
    return bool(scenario.link.closing_pilot_uses) or scenario.may_be_wide


def _closing_pilot(scenario: Scenario) -> str:
    return f"link.closing_pilot_uses: {scenario.link.pilot_uses}"


def _longer_pilot(scenario: Scenario) -> str:
    """Suggest a longer closing pilot. The devices precode on it, so no other needs to grow."""
    link = scenario.link
    return f"link.closing_pilot_uses: {_LONGER * (link.closing_pilot_uses or link.pilot_uses)}"


def _realigning(scenario: Scenario) -> list[str]:
    """Return the keys, not yet set, that would fit the precoders and the level to the truth.

    A lossy downlink gets no announced level, as one device that misses it spoils the sum.
    """
    keys = []
    if not _has_closing_pilot(scenario):
        keys.append(_closing_pilot(scenario))
    if not _is_optimal(scenario) and not scenario.link.downlink_loss:
        keys.append(_OPTIMAL)
    return keys


def _quicker(scenario: Scenario) -> str:
    slow = getattr(scenario.protocol, "feedback", "ladder") != "ladder"
    if slow and scenario.objective.select and scenario.size[0] > _FEW_DEVICES:
        return "for instance with protocol.feedback: ladder"
    return _QUICKER_LINK
