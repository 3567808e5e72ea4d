"""Results that a release corrected, so that an older folder's rounds are not today's."""

import re
from collections.abc import Callable
from typing import NamedTuple

import netsim
from netsim.inputs.topologies.graphs import in_degrees
from netsim.scenario.schema import Scenario


class Correction(NamedTuple):
    version: str  # the first with the right result
    applies: Callable[[Scenario], bool]
    subject: str
    signaling: bool = True  # false if it changes only the learning, which is never replayed


def _searches(scenario: Scenario) -> bool:
    """Whether it may search by tallies. Under a limit, `gated` and `timer` do so too."""
    name, feedback = scenario.protocol.name, getattr(scenario.protocol, "feedback", "all")
    tallies = feedback == "tally" or (feedback != "all" and not scenario.objective.select)
    return name == "steered-beam" or (name == "random-beam" and tallies)


CORRECTIONS = (
    Correction(
        "0.2.0",
        lambda s: s.radio.noisy_signaling and _searches(s),
        "the search for ζ under noisy signaling",
    ),
    Correction(
        "0.2.0",
        lambda s: s.protocol.name == "steered-beam" and s.link.gain_bits < 32,
        "the rounding of ζ in steered-beam",
    ),
    Correction(
        "0.2.0",
        lambda s: s.learning is not None and s.learning.aggregation == "retransmit",
        "the error that decides a retransmission",
        signaling=False,
    ),
    Correction(
        "0.2.0",
        lambda s: not s.protocol._built_in and s.link.gain_bits < 32,
        "the rounding of a plugin's ζ that lies between two codes",
    ),
    Correction(
        "0.2.0",
        lambda s: s.network.topology.kind == "file" and in_degrees(s.network.topology.path),
        "the reading of positions in degrees",
    ),
    Correction("0.2.0", lambda s: s.link.preset == "nr", "the nr preset's costs and times"),
    Correction(
        "0.2.0", lambda s: s.link.preset == "ieee802154", "the ieee802154 preset's costs and times"
    ),
)


def corrected(version: str, scenario: Scenario, replayed: bool = False) -> str | None:
    """A sentence on what was corrected in this scenario since netsim `version` ran it."""
    subjects = [
        f"{each.subject} (in {each.version})"
        for each in CORRECTIONS
        if _order(version) < _order(each.version) <= _order(netsim.__version__)
        if each.applies(scenario) and (each.signaling or not replayed)
    ]
    if not subjects:
        return None
    return (
        f"netsim {version} ran this, and netsim {netsim.__version__} has corrected "
        f"{' and '.join(subjects).replace(f' (in {netsim.__version__})', '')}."
    )


def _order(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", str(version))[:3]]
