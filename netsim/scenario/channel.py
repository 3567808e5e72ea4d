"""The keys of the channels: their model, their ageing, and the file that may hold them."""

import contextlib
import itertools
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

from netsim.scenario import values
from netsim.scenario.delay_profiles import PROFILES
from netsim.scenario.fields import Choice, Decibels, Number, Section, Text, Time, setting, whole

CHANNEL_MODELS = ("rayleigh", "rician", *PROFILES, "file")
_AxisName = Literal["rounds", "devices", "antennas", "subchannels", "parts"]


def _axis(value: object) -> object:
    if not re.match(r"\s*[-+]?\d", str(value)):
        return values.choice(value, get_args(_AxisName))
    return whole(0, 10**9).parse(value)


Axis = Annotated[_AxisName | Annotated[int, Field(ge=0)], BeforeValidator(_axis)]


def _names(value: object) -> object:
    if isinstance(value, str):  # the comma in H{1,2} parts no names
        value = [name.strip() for name in re.split(r",(?![\d ,]*[})])", value)]
    names = [values.text(name) for name in values.items(value)]
    if len(names) not in (1, 2):
        raise ValueError("give one array's name, or [real_name, imaginary_name].")
    return names[0] if len(names) == 1 else tuple(names)


def _spans(value: object) -> tuple[tuple[int, int], ...]:
    """Parse indices and ranges such as 38-63, each into its first and its last index."""
    spans = []
    for item in values.items(value):
        found = re.fullmatch(r"(\d{1,9})(?:\s*[-–]\s*(\d{1,9}))?", values.text(item).strip())
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise ValueError(
                f"{values.show(item)} is neither an index nor a rising range. Count the file's "
                "subcarriers from 0, and write them like [38-63, 1-26]."
            )
        spans.append((int(found[1]), int(found[2] or found[1])))
    if not spans or any(low[1] >= high[0] for low, high in itertools.pairwise(sorted(spans))):
        raise ValueError("list at least one subcarrier, and none twice.")
    return tuple(spans)


Spans = Annotated[
    tuple[tuple[int, int], ...],
    BeforeValidator(_spans),
    PlainSerializer(lambda spans: [f"{first}-{last}" for first, last in spans]),
    WithJsonSchema({"type": "array", "items": {"type": ["integer", "string"]}}),
]


def _channel_model(value: object) -> str:
    """Return a built-in model's name, however it is spelt. Any other name is a plugin's."""
    with contextlib.suppress(ValueError):
        return values.choice(value, CHANNEL_MODELS)
    return values.text(value)


class Channel(Section):
    model: Annotated[str, BeforeValidator(_channel_model)] = setting(
        "rayleigh",
        f"The fading: {', '.join(CHANNEL_MODELS)}, or a plugin's name. "
        "Giving `path` alone implies `file`.",
    )
    options: Annotated[dict[str, Any], BeforeValidator(values.untyped)] = setting(
        {}, "A plugin's own settings."
    )
    sampling: Annotated[Literal["full", "lazy"], Choice()] = setting(
        "full",
        "lazy draws only the part of the channels that a round needs.",
    )
    k_factor_db: Decibels = setting(6, "Rician: line-of-sight power over scattered power.")
    delay_spread: Time = setting("100 ns", "A tdl model's rms delay spread.")
    doppler: Annotated[float, Number(0, 10**9, values.HERTZ)] = setting(
        0, "Doppler frequency, in Hz. Above 0, channels age during a round."
    )
    ageing: Annotated[Literal["markov", "clarke"], Choice()] = setting(
        "markov",
        "How channels age. Choose clarke, which is exact and quick. markov keeps older scenarios'"
        " numbers.",
    )
    round_interval: Time | None = setting(
        None,
        "The time between the starts of two rounds. With `doppler` it correlates their channels, "
        "and with `energy` devices sleep for the rest of it. By default rounds are independent.",
    )
    path: Text | None = setting(
        None, "A NumPy, MAT, HDF5, NetCDF or CSV file, relative to the scenario."
    )
    variable: Annotated[str | tuple[str, str], BeforeValidator(_names)] | None = setting(
        None,
        "The array's name, such as H or user{3}.channel, or two names as [real, imaginary]. By "
        "default, the file's only complex array.",
    )
    axes: Annotated[tuple[Axis, ...], BeforeValidator(values.items)] | None = setting(
        None,
        "The array's axes in order: rounds, devices, antennas, subchannels, parts, or an index to "
        "pick.",
    )
    subcarriers: Spans | None = setting(
        None,
        "The subchannels to use, from the lowest frequency to the highest, such as [38-63, 1-26].",
    )
    columns: Annotated[Literal["auto", "interleaved", "blocks", "real"], Choice()] = setting(
        "auto", "How a CSV of plain numbers pairs its real and imaginary columns."
    )
    normalize: Annotated[Literal["none", "mean", "device"], Choice()] = setting(
        "none", "Scale the mean of |h|² to 1, over the whole file or for each device."
    )
    on_nan: Annotated[Literal["error", "drop"], Choice()] = setting(
        "error", "Refuse a file with a NaN or an infinity, or drop those devices."
    )
    on_zero: Annotated[Literal["keep", "drop"], Choice()] = setting(
        "keep", "Keep or drop the devices whose channel is all zeros."
    )

    @property
    def custom(self) -> bool:
        """Whether the model is a plugin, so that nothing is known of its distribution."""
        return self.model not in CHANNEL_MODELS

    @property
    def tapped(self) -> bool:
        """Whether the model is a tapped delay line."""
        return self.model in PROFILES

    @property
    def sight_ratio(self) -> float:
        """κ: a built-in model's power along the line of sight, over its scattered power."""
        if self.tapped:
            return PROFILES[self.model].sight_ratio
        return float(10 ** (self.k_factor_db / 10)) if self.model == "rician" else 0.0

    @property
    def lasts(self) -> bool:
        """Whether one round's fading is correlated with the next's, as a plugin's may be."""
        if self.custom:
            return True
        return self.model != "file" and bool(self.doppler) and self.round_interval is not None
