"""Federated learning over the simulated protocol. PyTorch is imported only when it trains."""

from typing import TYPE_CHECKING

from netsim.inputs.images import Data, load_images
from netsim.scenario.schema import Scenario
from netsim.text import Warn

if TYPE_CHECKING:
    from netsim.learning.federation import Learner

__all__ = ["COLUMNS", "Data", "learner", "load_data"]

COLUMNS: dict[str, type] = {
    "accuracy": float,
    "loss": float,
    "train_loss": float,
    "applied": int,
    "model_counted": int,
    "model_summed": int,
    "model_mse": float,
    "model_messages_down": int,
    "model_messages_up": int,
    "model_bits_down": int,
    "model_bits_up": int,
    "model_uses_down": int,
    "model_uses_up": int,
    "model_duration_s": float,
    "model_energy_up": float,
}


def load_data(scenario: Scenario, warn: Warn) -> Data:
    """The scenario's examples, if they can be learned here."""
    data, settings = load_images(scenario, warn), scenario.learning
    assert settings is not None
    if settings.device != "cpu":
        from netsim.learning.trainer import torch_device

        torch_device(settings.device)
    ageing, radio = scenario.channel.doppler and scenario.channel.model != "file", scenario.radio
    causes = {
        "ageing": ageing,
        "noisy pilots": radio.noisy_signaling,
        "imperfect synchronisation": radio.phase_error_deg or radio.frequency_error,
    }
    if settings.aggregation == "retransmit" and any(causes.values()):
        aligned = (
            "retransmit fails a round by mse_applied, which leaves out the misalignment from "
            f"{' and '.join(filter(causes.get, causes))}. Use analog to count it."
        )
        warn(scenario.locate("learning.aggregation", aligned))
    if settings.aggregation == "analog" and radio.frequency_error:
        drift = (
            "phases drift through the model's broadcast and its sum, so model_mse can be far "
            "above mse_aggregation."
        )
        warn(scenario.locate("radio.frequency_error", drift))
    if settings.aggregation == "analog" and ageing:
        held = (
            "channels age during the signaling, but are held still during model traffic, "
            "so the aggregation error is optimistic."
        )
        warn(scenario.locate("channel.doppler", held))
    return data


def learner(scenario: Scenario, data: Data) -> "Learner":
    from netsim.learning.federation import Learner

    return Learner(scenario, data)
