"""Every figure that netsim records or derives is defined here, once.

To add a column, add a line to `_ALL`, and put its value in the round's row. A new column needs a
`feature`, since a plugin of an earlier release may use its name in a run without that feature. The
terminal, the pages and `compare` then show it under its heading, in the runs that have it.
"""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from netsim.energy.meter import STATES
from netsim.records.losses import CAUSES, LOSSES
from netsim.scenario.schema import Scenario


class Column(NamedTuple):
    """A figure of a round or of a run. One that netsim does not define has only its name."""

    name: str
    title: str
    unit: str = ""
    kind: type = float
    worse: Literal["higher", "lower"] = "higher"
    # Every run has the `signaling`. The `model` traffic needs learning or a user's own loop, and
    # `training` needs netsim's own learning. A `derived` figure is worked out from the table.
    part: Literal["signaling", "model", "training", "derived"] = "signaling"
    feature: Callable[[Scenario], object] | None = None  # A run has it only if this is true.

    @property
    def heading(self) -> str:
        if self.unit:
            return f"{self.title} ({self.unit})"
        return self.title


def _traffic(part: Literal["signaling", "model"], prefix: str) -> Iterator[Column]:
    for amount, noun in (("messages", "messages"), ("bits", "bits"), ("uses", "channel uses")):
        yield Column(f"{prefix}{amount}_down", f"Downlink {part} {noun}", kind=int, part=part)
        yield Column(f"{prefix}{amount}_up", f"Uplink {part} {noun}", kind=int, part=part)
        yield Column(f"{prefix}{amount}", f"{part.capitalize()} {noun}", part="derived")


def _has_deadline(scenario: Scenario) -> bool:
    return scenario.learning is not None and scenario.learning.wait is not None


def _is_metered(scenario: Scenario) -> bool:
    return scenario.energy is not None


def _has_batteries(scenario: Scenario) -> bool:
    return scenario.has_batteries


# The order is that of rounds.csv.
_ALL = (
    Column("round", "Round", kind=int),
    Column("selected", "Devices selected", kind=int, worse="lower"),
    Column("qualifying", "Devices qualifying", kind=int, worse="lower"),
    Column("threshold", "Threshold ζ", worse="lower"),
    Column("mse", "MSE/σ²"),
    Column("mse_applied", "MSE/σ² at the announced ζ"),
    *_traffic("signaling", ""),
    Column("duration_s", "Signaling time", "s"),
    Column("energy_up", "Radiated signaling energy", "J"),
    Column("energy_drawn", "Energy drawn in signaling", "J", feature=_is_metered),
    Column("devices_alive", "Devices alive", kind=int, worse="lower", feature=_has_batteries),
    Column("lost", "Lost messages", kind=int),
    Column("collisions", "Collided slots", kind=int),
    Column("late", "Late messages", kind=int),
    Column("missed", "Missed broadcasts", kind=int),
    Column("mse_aggregation", "Delivered MSE/σ²"),
    Column("counted", "Devices counted", worse="lower"),  # It is a whole number, or empty.
    Column("outcome", "Outcome", kind=str),
    Column("start_ns", "Start", "ns", int),
    Column("sum_snr_db", "SNR of the sum", "dB", worse="lower"),
    Column("accuracy", "Mean test accuracy", worse="lower", part="training"),
    Column("loss", "Mean test loss", part="training"),
    Column("train_loss", "Training loss", part="training"),
    Column("applied", "Share of rounds applied", kind=int, worse="lower", part="training"),
    Column("model_counted", "Updates counted", kind=int, part="model"),
    Column("model_summed", "Updates summed", kind=int, part="model"),
    Column("model_mse", "Measured MSE/σ²", part="model"),
    *_traffic("model", "model_"),
    Column("model_duration_s", "Training and model time", "s", part="model"),
    Column("model_energy_up", "Radiated model energy", "J", part="model"),
    Column("model_energy_drawn", "Energy drawn for models", "J", part="model", feature=_is_metered),
    Column("model_late", "Late updates", kind=int, part="model", feature=_has_deadline),
    Column("staleness", "Staleness", "rounds", part="model", feature=lambda s: s.staleness_limit),
    Column("duration_ms", "Signaling time", "ms", part="derived"),
    Column("energy_mj", "Radiated signaling energy", "mJ", part="derived"),
    Column("model_energy_mj", "Radiated model energy", "mJ", part="derived"),
    Column("round_s", "Round time", "s", part="derived"),
    Column("sum_snr_with_loss_db", "SNR with lost updates", "dB", worse="lower", part="derived"),
    *(Column(f"{LOSSES}.{cause}", f"Loss to {cause}", "dB", part="derived") for cause in CAUSES),
    Column("jain", "Jain's index", worse="lower", part="derived"),
    Column("accuracy_last", "Last test accuracy", worse="lower", part="derived"),
    Column("loss_last", "Last test loss", part="derived"),
    Column("target_rounds", "Rounds to target", part="derived"),
    Column("target_time_s", "Time to target", "s", part="derived"),
    Column("target_uses", "Channel uses to target", part="derived"),
    Column("target_energy_up", "Radiated energy to target", "J", part="derived"),
    Column("target_energy_drawn", "Energy drawn to target", "J", part="derived"),
    *(Column(f"energy.{state}", f"Energy to {state}", "J", part="derived") for state in STATES),
)
NAMED = {each.name: each for each in _ALL}
# No key says whether devices join by subchannel, so this column is listed with a protocol's own.
SELECTED_EACH = Column("selected_each", "Devices on a subchannel", worse="lower")


def types(*parts: str, scenario: Scenario | None = None) -> dict[str, type]:
    """The columns of these parts. Without a scenario, those of a feature are left out."""
    return {
        each.name: each.kind
        for each in _ALL
        if each.part in parts
        if each.feature is None or (scenario and each.feature(scenario))
    }


def of_run(scenario: Scenario, loop: bool = False) -> dict[str, type]:
    """netsim's own columns in a run's rounds.csv. Those of its plugins follow them."""
    parts = ["signaling"]
    if loop:
        parts.append("model")
    elif scenario.learning:
        parts += ["training", "model"]
    return types(*parts, scenario=scenario)
