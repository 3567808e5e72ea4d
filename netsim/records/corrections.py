"""Results that a release corrected, so that an older folder's rounds may not be today's.

A correction is recognised from the scenario alone, so it may name a run that was right.
"""

import re
from typing import NamedTuple

import netsim
from netsim.scenario.changes import settings
from netsim.scenario.learning import MODELS
from netsim.scenario.schema import Scenario


class Correction(NamedTuple):
    """A corrected result, which concerns a scenario if that meets every entry of `keys`.

    An entry lists alternatives, parted by spaces. `key=value` asks for that value, and a bare
    `key` for any but its default. A plugin's protocol, model or aggregation has the value `plugin`.
    """

    version: str  # This release is the first with the right result.
    keys: list[str]
    subject: str  # It completes the sentence "netsim has corrected ...".
    signaling: bool = True  # It is false if a replayed round of the signaling is still the same.
    rare: bool = False  # Most such runs have no wrong round, so a resume warns and keeps them.


_PLUGIN = "protocol.name=plugin"
_STEERED = "protocol.name=steered-beam"
_SEARCHES = (
    f"{_STEERED} protocol.feedback=tally protocol.feedback=ladder "
    "protocol.feedback=gated protocol.feedback=timer"
)
_PHASES_MOVE = "radio.frequency_error channel.doppler"
_SITE = "network.topology.kind=file"
_FAULTS = (
    "link.uplink_loss link.downlink_loss link.offline link.slow link.deadline link.gain_bits "
    f"radio.noisy_signaling radio.phase_error_deg {_PHASES_MOVE} {_SITE} channel.path"
)
_OWN_TRAINING = "the training of networks with closures, hooks, frozen layers or unsaved buffers"
_ANALOG = (
    "learning.aggregation=analog learning.aggregation=ideal "
    "learning.aggregation=retransmit learning.aggregation=votes"
)
_BATCH_NORM = "learning.model=resnet18 learning.model=plugin"
_BY_FREQUENCY = "channel.model=tdl-a channel.model=tdl-c channel.model=tdl-d channel.model=plugin"
_FAIR = "the fairness of runs whose updates are late or lost"

# fmt: off
CORRECTIONS = (
    Correction("0.2.0", ["radio.noisy_signaling", f"{_STEERED} protocol.feedback=tally"],
               "the search for ζ under noisy signaling"),
    Correction("0.2.0", ["radio.noisy_signaling", _SEARCHES,
                         "objective.mse_limit objective.mse_limit_db"],
               "the search for ζ under noisy signaling"),
    Correction("0.2.0", [_STEERED, "link.gain_bits"], "the rounding of ζ in steered-beam"),
    Correction("0.2.0", ["learning.aggregation=retransmit"],
               "the error that decides a retransmission", signaling=False),
    Correction("0.2.0", [_PLUGIN, "link.gain_bits"],
               "the rounding of a plugin's ζ that lies between two codes"),
    Correction("0.2.0", [_SITE], "the reading of positions in degrees"),
    Correction("0.2.0", ["link.preset=nr"], "the nr preset's costs and times"),
    Correction("0.2.0", ["link.preset=ieee802154"], "the ieee802154 preset's costs and times"),

    Correction("0.3.0", [_SEARCHES, _FAULTS],
               "the search for ζ when too few devices answer", rare=True),
    Correction("0.3.0", [_PHASES_MOVE, "link.pilot_uses link.sum_uses link.closing_pilot_uses"],
               "the date of a long pilot"),
    Correction("0.3.0", [_PHASES_MOVE, _PLUGIN],
               "the date of a pilot whose length a plugin sets", rare=True),
    Correction("0.3.0", [_PLUGIN],
               "the selection of devices that join without a threshold", rare=True),
    Correction("0.3.0", [_PLUGIN],
               "the order of a plugin's steps that were not yielded at once", rare=True),
    Correction("0.3.0", [_SITE, "network.topology.path_loss=uma network.topology.path_loss=umi"],
               "the path loss of devices by their height"),
    Correction("0.3.0", ["link.preset=nr", "radio.noise_figure_db"],
               "the band of the noise under nr"),
    Correction("0.3.0", ["link.preset=nr", "link.downlink_bits_per_use link.bits_per_use"],
               "the nr preset's aggregation levels over 16", rare=True),
    Correction("0.3.0", ["stop.ci95", "channel.model=file learning"],
               "the interval that stop.ci95 watches where rounds may be correlated",
               signaling=False),
    Correction("0.3.0", ["channel.model=file"],
               "the reading of a channel file's gaps and named axes"),
    Correction("0.3.0", ["channel.model=file", _SITE],
               "the matching of channels to devices by name"),
    Correction("0.3.0", ["learning.model=plugin"], _OWN_TRAINING, signaling=False),
    Correction("0.3.0", ["learning.model=plugin", "learning.order=train-first"], _OWN_TRAINING),

    Correction("0.4.0", [_ANALOG], "the energy of an analog sum", signaling=False),
    Correction("0.4.0", ["learning.aggregation=plugin"],
               "the energy and the train_loss of some aggregation plugins",
               signaling=False, rare=True),
    Correction("0.4.0", ["learning.wait", "learning.order=select-first"], _FAIR, signaling=False),
    Correction("0.4.0", ["learning", "link.uplink_loss link.downlink_loss link.errors=snr"],
               _FAIR, signaling=False),
    Correction("0.4.0", [_BATCH_NORM], "the scales of batch norm's statistics", signaling=False),
    Correction("0.4.0", [_BATCH_NORM, "learning.order=train-first"],
               "the scales of batch norm's statistics"),
    Correction("0.4.0", ["channel.model=tdl-d", "channel.doppler"],
               "the Doppler shift of tdl-d's line of sight"),
    Correction("0.4.0", ["link.preset=ieee802154", "link.subchannels", _BY_FREQUENCY],
               "the spacing of 802.15.4's channels"),
    Correction("0.4.0", ["channel.model=file"],
               "the order of CSV columns whose numbers have signs", rare=True),
    Correction("0.4.0", [_SEARCHES, f"{_FAULTS} link.errors=snr"],
               "a ζ that noise or loss put far under the gains", rare=True),
)
# fmt: on


def corrected(
    version: str, scenario: Scenario, replayed: bool = False, rare: bool = True
) -> str | None:
    """Return a sentence on what was corrected for this scenario since `version`, or None."""
    facts = _facts(scenario)
    subjects = {
        f"{each.subject} (in {each.version})": None
        for each in CORRECTIONS
        if _order(version) < _order(each.version) <= _order(netsim.__version__)
        if (each.signaling or not replayed) and (rare or not each.rare)
        if all(facts.intersection(entry.split()) for entry in each.keys)
    }
    if not subjects:
        return None
    listed = " and ".join(subjects).replace(f" (in {netsim.__version__})", "")
    return f"netsim {version} ran this, and netsim {netsim.__version__} has corrected {listed}."


def _facts(scenario: Scenario) -> set[str]:
    facts = set()
    for key, value, default in settings(scenario):
        facts.add(f"{key}={value}")
        if value != default:
            facts.add(key)
    if not scenario.protocol._built_in:
        facts.add(_PLUGIN)
    if scenario.channel.custom:
        facts.add("channel.model=plugin")
    if scenario.learning:
        facts.add("learning")
        if scenario.learning.model not in MODELS:
            facts.add("learning.model=plugin")
        if scenario.learning.own_aggregation:
            facts.add("learning.aggregation=plugin")
    return facts


def _order(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", str(version))[:3]]
