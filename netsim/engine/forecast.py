"""Forecasts, before a run, what will block it or make its results misleading."""

import math
from collections.abc import Iterator

import numpy as np

from netsim import solvers
from netsim.arrays import Complexes, Floats
from netsim.engine.budget import Budget
from netsim.errors import InputError, argument, require_extra, worded
from netsim.protocols.full_csi import FullCsiSettings
from netsim.protocols.searching import Searching
from netsim.radio.aircomp import gain_of
from netsim.radio.layout import Layout
from netsim.records.table import batch_size
from netsim.scenario.presets import MOST_DEVICES
from netsim.scenario.rules import masked_preset, mixed_units
from netsim.scenario.schema import Scenario

_SOLVER_LIMIT_S = 3600  # a round
_SOLVER_PATIENCE_S = 600  # a run
_FAR_FROM_PRIOR = 10  # times a gain of 1
_DOUBLED_DB = 3  # from this rise of the noise, the neighbours outweigh it
_HOPELESS = 100  # a·MSE/σ², with room for a rough guess of the gain


def solver_seconds(scenario: Scenario) -> float:
    """The rough wall time of the solver in one round, in all cells."""
    name = scenario.protocol.solver_name() or ""
    if name not in solvers.OBJECTIVES:
        return 0
    antennas = scenario.size[1]
    select = scenario.objective.select
    each = solvers.expected_seconds(name, _solved_for(scenario), antennas, select)
    return each * scenario.network.cells


def _solved_for(scenario: Scenario) -> int:
    if isinstance(scenario.protocol, FullCsiSettings):
        return scenario.protocol.solved_for(scenario)
    return scenario.size[0]


def _fewer_candidates(scenario: Scenario) -> str:
    """Advice for a slow solver, unless its time does not depend on the number of channels."""
    protocol = scenario.protocol
    if not isinstance(protocol, FullCsiSettings) or protocol.ranks(scenario):
        return ""
    if protocol.solver in ("random-set", "alternating"):
        return ""
    if protocol.candidates:
        return " Lower protocol.candidates."
    return " Set protocol.candidates, to solve for only the strongest channels."


def obstacles(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for whatever keeps the solver from running."""
    name = scenario.protocol.solver_name() or ""
    if name not in solvers.OBJECTIVES:
        return
    objective = "select" if scenario.objective.select else "mse_limit"
    if objective not in solvers.OBJECTIVES[name]:
        fitting = ", ".join(
            other for other, aims in solvers.OBJECTIVES.items() if objective in aims
        )
        yield "protocol.solver", f"{name} does not serve the objective {objective}. Use {fitting}."
        return
    try:
        if name in solvers.NEEDS_CVXPY:
            require_extra("solvers", "clarabel", f"{name} (unlike multistart)")
    except InputError as error:
        yield "protocol.solver", str(error)
    if solver_seconds(scenario) > _SOLVER_LIMIT_S:
        cells = f", in each of {scenario.network.cells} cells," * (scenario.network.cells > 1)
        yield (
            "protocol.solver",
            f"{name} cannot finish a round of {_solved_for(scenario):,} devices and "
            f"{scenario.size[1]} antennas{cells} within an hour.{_fewer_candidates(scenario)} "
            "A smaller network, multistart, or a CSI-free protocol is quicker.",
        )


def doubts(
    scenario: Scenario, layout: Layout, matrices: Complexes | None
) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for settings that will run, but perhaps not as the user means."""
    devices = scenario.size[0]
    preset = scenario.link.preset
    most = MOST_DEVICES.get(preset, devices)
    if devices > most:
        yield (
            "link.preset",
            f"one {preset} cell can address at most {most:,} devices, and this network has "
            f"{devices:,}. Messages are priced as if it could.",
        )
    seconds = solver_seconds(scenario) * scenario.rounds
    if seconds > _SOLVER_PATIENCE_S:
        yield (
            "protocol.solver",
            f"{scenario.protocol.solver_name()} will need about {seconds / 60:,.0f} minutes. "
            f"Fewer rounds, {argument('jobs')} or multistart are quicker."
            + _fewer_candidates(scenario),
        )
    if too_short(scenario, scenario.rounds):
        yield (
            "channel.round_interval",
            "rounds are correlated for so much of the run that its intervals are too narrow. "
            "Run more rounds, or sweep seed.",
        )
    masking = masked_preset(scenario)
    if masking:
        yield (
            "link.preset",
            f"{', '.join(masking)} in the file override it. To use it whole, replace the "
            + worded(f"section: --set 'link={{preset: {scenario.link.preset}}}'.", "section."),
        )
    yield from mixed_units(scenario)
    if scenario.wide and devices > 1 and matrices is not None and _are_alike(matrices[0]):
        return  # the reader has named the dead centre, and no other key is to blame
    yield from _scale_doubts(scenario, layout, matrices)
    if scenario.link.errors == "snr":
        yield from _decoding_doubts(scenario, Budget(scenario, layout, matrices))


def _are_alike(channels: Complexes) -> bool:
    return bool((channels == channels[0]).all())


def _decoding_doubts(scenario: Scenario, budget: Budget) -> Iterator[tuple[str, str]]:
    cures = {"up": "the power, or lower link.bits_per_use", "down": "radio.downlink_gain_db"}
    rates = {"up": "link.bits_per_use", "down": "link.downlink_bits_per_use"}
    for way in budget.frames:
        loss = budget.loss(way)
        if loss > 0.95 or (1 - loss) * scenario.size[0] < min(
            scenario.objective.select or 1, scenario.size[0] / 2
        ):
            cause, ratio, cure = "noise", "SNR", cures[way]
            if scenario.network.neighbours and budget.interference_db(way) > _DOUBLED_DB:
                cause, ratio = "interference", "SINR"  # which more power would raise as well
                cure = f"network.spacing, or lower {rates[way]}"
            yield (
                "link.errors",
                f"too few devices get through: {cause} destroys {loss:.1%} of {way}link frames, "
                f"at a median {ratio} of {budget.sinr_db(way):.0f} dB. Raise {cure}.",
            )
            return


def too_short(scenario: Scenario, rounds: int) -> bool:
    """Whether a batch of rounds spans under two periods of the Doppler frequency."""
    channel = scenario.channel
    periods = batch_size(rounds) * channel.doppler * (channel.round_interval or 0) * 1e-9
    return channel.lasts and not channel.custom and periods < 2


def _scale_doubts(
    scenario: Scenario, layout: Layout, matrices: Complexes | None
) -> Iterator[tuple[str, str]]:
    devices = scenario.size[0]
    link = scenario.link
    radio = scenario.radio
    scaled = matrices is not None or layout.gain is not None
    select = scenario.objective.select
    limit = scenario.objective.limit
    cure = " Or set channel.normalize: mean." if scenario.channel.model == "file" else ""
    if scaled:  # mean gains, each spread by a quantile of the fading
        means = _mean_gains(layout, matrices)
        weakest = float(means.min())
        strongest = float(means.max())
        typical = float(np.sort(means)[-(select or 1)])
    else:
        weakest = strongest = 1.0
        typical = math.log(devices / min(select or 1, devices - 0.3))
    needed = typical if limit is None else 1 / (radio.power * limit)
    where = f"near {_db(typical):.0f} dB"
    if limit is not None and scaled and not weakest / 1e3 < needed < strongest * 30:
        power_key = _given(scenario, "radio", "power_dbm", "power_db")
        who = "no device" if needed > strongest else "every device"
        yield (
            _given(scenario, "objective", "min_snr_db", "mse_limit_db", "mse_limit"),
            f"asks for a gain of {_db(needed):.0f} dB, and the strongest mean gain is {where}, "
            f"so {who} will qualify. Change it or {power_key}.{cure}",
        )
    low, high = link.gain_range_db if link.gain_bits < 32 else (-379, 385)
    if not low < _db(needed) < high:
        yield (
            "link.gain_range_db" if link.gain_bits < 32 else "link.gain_bits",
            f"the threshold will be near {_db(needed):.0f} dB, and gains are coded only from "
            f"{low:g} to {high:g} dB. Move the range or rescale the channels.{cure}",
        )
    learning = scenario.learning
    fitting = radio.power * needed  # the retransmit_factor at which a·MSE/σ² is 1
    retransmits = learning and learning.aggregation == "retransmit"
    if learning and retransmits and learning.retransmit_factor > _HOPELESS * fitting:
        yield (
            "learning.aggregation",
            f"MSE/σ² will be near {-_db(fitting):.0f} dB, so retransmit will fail every "
            f"round. Use analog, or a learning.retransmit_factor under {fitting:.0e}.",
        )
    pilot = radio.downlink_power * link.pilot_uses
    if radio.noisy_signaling and scaled and pilot * typical < radio.noise:
        yield (
            _given(scenario, "radio", "snr_db", "noise_figure_db", "noise_dbm", "noise_db"),
            f"the gains that matter are {where}, so pilots drown in noise. Lower the noise, or "
            f"raise radio.downlink_gain_db or link.pilot_uses.{cure}",
        )


def _mean_gains(layout: Layout, matrices: Complexes | None) -> Floats:
    means = np.ones(layout.devices) if layout.gain is None else layout.gain
    if matrices is not None:
        means = means * gain_of(matrices[0]).mean(axis=1)
    return means


def prior_advice(scenario: Scenario, layout: Layout, matrices: Complexes | None) -> str:
    """Return advice to drop the search's prior if the gains are far from it, or else ""."""
    if not _assumes_unit_gains(scenario):
        return ""
    typical = float(np.sort(_mean_gains(layout, matrices))[-(scenario.objective.select or 1)])
    if 1 / _FAR_FROM_PRIOR < typical < _FAR_FROM_PRIOR:
        return ""
    return (
        "set protocol.prior: none and protocol.warm_start: true. The search for ζ now starts near "
        f"0 dB in every round, and the gains that matter are near {_db(typical):.0f} dB."
    )


def _assumes_unit_gains(scenario: Scenario) -> bool:
    """Whether each round's search starts from the prior, which is a mean gain of 1."""
    protocol = scenario.protocol
    if not isinstance(protocol, Searching) or protocol.prior == "none":
        return False
    unused = protocol.unused(scenario)
    is_warm = getattr(protocol, "warm_start", False) and "protocol.warm_start" not in unused
    return bool(scenario.objective.select) and not is_warm and "protocol.prior" not in unused


def _given(scenario: Scenario, section: str, *names: str) -> str:
    """Return the key that the scenario has set, among several keys for one quantity."""
    values = getattr(scenario, section)
    return next(f"{section}.{name}" for name in names if getattr(values, name) is not None)


def _db(gain: float) -> float:
    return 10 * math.log10(max(gain, 1e-300))
