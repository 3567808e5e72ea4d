"""The keys of a scenario's `energy` block: what a device draws in each state, and its battery."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from netsim.scenario import values
from netsim.scenario.fields import SPELLED, Number, Section, setting

_POWER = Number(0, 10**6, {"": 1, "W": 1, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9})
_ENERGY = Number(
    0, 10**9, {"": 1, "kJ": 1e3, "J": 1, "mJ": 1e-3, "uJ": 1e-6, "nJ": 1e-9, "Wh": 3600, "mWh": 3.6}
)
_LEAST_EFFICIENCY = 1e-9


def _efficiency(value: object) -> float:
    share = values.number(value, values.SHARE)
    if not _LEAST_EFFICIENCY <= share <= 1:
        raise ValueError(
            f"{values.show(value)} is out of range. Give a share above 0 and up to 1, "
            "like 0.35 or 35%."
        )
    return share


def _charges(value: object) -> object:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return _ENERGY.parse(value)
    if not value:
        raise ValueError("the list is empty. Give one energy, or one for each device.")
    if None in value:
        raise ValueError("the list has an empty entry. Give an energy for each device.")
    return tuple(map(_ENERGY.parse, value))


_SHARE_FORMS = [{"type": "number", "minimum": _LEAST_EFFICIENCY, "maximum": 1}, SPELLED]
_ENERGY_FORMS = [{"type": "number", "minimum": 0, "maximum": _ENERGY.most}, SPELLED]
_Watts = Annotated[float, _POWER]
_Efficiency = Annotated[
    float, BeforeValidator(_efficiency), WithJsonSchema({"anyOf": _SHARE_FORMS})
]
_Charges = Annotated[
    float | tuple[float, ...],
    BeforeValidator(_charges),
    WithJsonSchema(
        {"anyOf": [*_ENERGY_FORMS, {"type": "array", "items": {"anyOf": _ENERGY_FORMS}}]}
    ),
]


class Energy(Section):
    listen: _Watts = setting(0, "What a device draws while it listens, in W or like 62 mW.")
    send: _Watts = setting(0, "What its circuits draw while it sends, beside the amplifier.")
    efficiency: _Efficiency = setting(1, "The radiated power over what the amplifier draws.")
    sleep: _Watts = setting(0, "What it draws while it sleeps.")
    compute: _Watts = setting(0, "What it draws while it trains, on top of the radio.")
    wake: Annotated[float, _ENERGY] | None = setting(
        None, "The energy to wake, in J or like 12 uJ. Without it, no device dozes within a round."
    )
    battery: _Charges | None = setting(
        None, "A battery's energy, or a list with one for each device. By default none runs out."
    )
