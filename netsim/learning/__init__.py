"""Federated learning over the simulated protocol. PyTorch is imported only when it trains."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from netsim.errors import InputError, RunError
from netsim.inputs.images import Data, load_images
from netsim.learning import aggregations
from netsim.learning.aggregations.retransmit import Retransmit
from netsim.learning.vectors import symbols
from netsim.plugins.aggregation import Aggregation
from netsim.plugins.model import Model, defines, unfit
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario
from netsim.text import Warn

if TYPE_CHECKING:
    from netsim.learning.federation import Learner

__all__ = [
    "Aggregation",
    "Data",
    "Model",
    "UntrainedError",
    "check_sum",
    "learner",
    "load",
    "model_parts",
]

_MOST_BLOCKS = 100_000  # of a sum: each takes about a millisecond to simulate
_WEIGHTS = {  # on 28 × 28 grey images, and on CIFAR-10
    "mlp": (50_890, 197_322),
    "cnn": (18_378, 22_058),
    "resnet18": (11_172_810, 11_173_962),
}
_BATCH_NORMS = [64] * 5 + [128] * 5 + [256] * 5 + [512] * 5  # the channels of each in ResNet-18


class UntrainedError(RunError):
    """The signaling asked for an update, in a simulation that has no model."""


def model_parts(settings: Learning) -> list[int]:
    """The lengths of a built-in model's parts on a named data set, without PyTorch."""
    weights = _WEIGHTS[settings.model][settings.dataset == "cifar10"]
    if settings.model == "resnet18":
        return [weights, *_BATCH_NORMS, *_BATCH_NORMS]  # the means, and then the variances
    return [weights]


def load(scenario: Scenario, own: type[Model] | None, warn: Warn) -> tuple[Data, list[int]]:
    """Return the scenario's examples and the lengths of the model's parts, or refuse them."""
    data = load_images(scenario, warn, own_loss=defines(own, "loss"))
    settings = scenario.learning
    assert settings is not None
    if settings.device != "cpu":
        from netsim.learning.trainer import torch_device

        torch_device(settings.device)
    if settings.custom:
        from netsim.learning.trainer import Trainer

        trainer = Trainer(scenario, data, own)
        parts = trainer.parts
        for doubt in (*unfit(own), *trainer.doubts):
            warn(scenario.locate("learning.model", doubt))
        if scenario.stop.metric == "accuracy" and not trainer.classifies:
            raise InputError(
                f"{settings.model} gives no classes here, and so has no accuracy. Write loss.",
                "stop.metric",
            )
    else:
        parts = model_parts(settings)
    return data, parts


def check_sum(
    scenario: Scenario, parts: Sequence[int], own: type[Aggregation] | None, warn: Warn
) -> None:
    """Refuse a sum that would take too long to simulate, and warn of what it leaves out."""
    settings = scenario.learning or Learning()
    kind = own or aggregations.BUILT_IN[settings.aggregation]
    for key, owner in aggregations.KEYS.items():
        changed = getattr(settings, key) != Learning.model_fields[key].default
        if own and changed and not issubclass(own, owner):
            idle = f"has no effect, because {own.name} does not derive from {owner.name}."
            warn(scenario.locate(f"learning.{key}", idle))
    if not kind.analog:
        if own and settings.block_uses:
            idle = f"has no effect, because the uploads of {own.name} are digital."
            warn(scenario.locate("learning.block_uses", idle))
        if scenario.radio.power_control == "optimal":
            wasted = (
                "its messages are charged, but digital uploads go at full power and use no level. "
                "Set it to inversion for a fair price of them."
            )
            warn(scenario.locate("radio.power_control", wasted))
        return
    least = -(-symbols(parts) // _MOST_BLOCKS)
    if (settings.block_uses or least) < least:
        raise InputError(
            f"cuts the sum into over {_MOST_BLOCKS:,} blocks. Raise it to {least:,} or more.",
            "learning.block_uses",
        )
    ageing = scenario.channel.doppler and scenario.channel.model != "file"
    radio = scenario.radio
    causes = {
        "ageing": ageing,
        "a wide band": scenario.wide and getattr(scenario.protocol, "measure", "") != "band",
        "noisy pilots": radio.noisy_signaling,
        "imperfect synchronisation": radio.phase_error_deg or radio.frequency_error,
    }
    if issubclass(kind, Retransmit) and any(causes.values()):
        aligned = (
            "retransmit fails a round by mse_applied, which leaves out the misalignment from "
            f"{' and '.join(filter(causes.get, causes))}. Use analog to count it."
        )
        warn(scenario.locate("learning.aggregation", aligned))
    one_pilot = not kind.exact_sum and settings.block_uses is None
    if one_pilot and radio.frequency_error:
        drift = (
            "phases drift through the model traffic, so model_mse can be far above "
            "mse_aggregation. Set learning.block_uses for pilots during the sum."
        )
        warn(scenario.locate("radio.frequency_error", drift))
    if one_pilot and ageing and settings.waits_after_pilot:
        stale = (
            "channels age while the aggregator waits for training, so model_mse can be far above "
            "mse_aggregation. Set learning.block_uses for pilots during the sum."
        )
        warn(scenario.locate("channel.doppler", stale))
    elif one_pilot and ageing:
        held = (
            "channels age during the signaling, but are held still during model traffic, "
            "so the aggregation error is optimistic. Set learning.block_uses to age them."
        )
        warn(scenario.locate("channel.doppler", held))


def learner(scenario: Scenario, data: Data, own: type[Model] | None = None) -> "Learner":
    from netsim.learning.federation import Learner

    return Learner(scenario, data, own)
