"""Federated learning over the simulated protocol. PyTorch is imported only when it trains."""

from typing import TYPE_CHECKING

from netsim.learning.data import Data, load_data
from netsim.scenario.schema import Scenario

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
}


def learner(scenario: Scenario, data: Data) -> "Learner":
    from netsim.learning.federation import Learner

    return Learner(scenario, data)
