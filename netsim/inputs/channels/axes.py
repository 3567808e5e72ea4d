"""Which axis of a stored array is which: the possible readings, and the choice among them."""

import itertools
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from netsim.errors import InputError
from netsim.inputs.channels.further_axes import advice, as_written
from netsim.inputs.channels.stored import NAMES, Stored, join_parts, shape_text
from netsim.inputs.faults import quoted
from netsim.text import Warn

_USUAL: dict[int, list[tuple[str, ...]]] = {
    0: [()],
    1: [("devices",), ("antennas",)],
    2: [("devices", "antennas")],
    3: [("rounds", "devices", "antennas")],
}
# A matrix this long and this thin is taken to have devices along its longer side.
_LONG, _THIN = 256, 4


@dataclass(frozen=True)
class Reading:
    """A name for each axis of `shape`. An axis that is not named has length 1."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]

    def size(self, axis: str) -> int:
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def places(self, stored: Stored) -> dict[str, int]:
        """Return the place in the stored array of each axis that is longer than 1."""
        axes = [axis for axis in self.axes if self.size(axis) > 1]
        return dict(zip(axes, [i for i, n in enumerate(stored.shape) if n > 1], strict=True))

    def conflicts(self, stored: Stored) -> list[str]:
        """Return a phrase for each axis that goes against the name of its dimension."""
        named = [as_written(axis) for axis in stored.named_axes()]
        return [
            f"{quoted(stored.dimensions[place])} as {axis}"
            for axis, place in self.places(stored).items()
            if named[place] not in (None, axis)
        ]

    def follows_names(self, stored: Stored) -> bool:
        """Whether the dimensions' names bear it out. Only devices or antennas may lack a name."""
        named = [as_written(axis) for axis in stored.named_axes()]
        places = self.places(stored)
        others = {axis for axis, place in places.items() if named[place] != axis}
        is_evident = others in ({"devices"}, {"antennas"}) and {"devices", "antennas"} <= {*places}
        return not self.conflicts(stored) and (not others or is_evident)

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """The array as (rounds, devices, antennas), with an antenna's subchannels side by side."""
        order = [self.axes.index(axis) for axis in NAMES if axis in self.axes]
        shape = self.size("rounds"), self.size("devices"), -1, self.size("parts")
        array = array.reshape(self.shape).transpose(order).reshape(shape)
        return join_parts(array[..., 0], array[..., 1]) if "parts" in self.axes else array[..., 0]

    def __str__(self) -> str:
        shown = [a for a in NAMES[:4] if a in self.axes or a in ("devices", "antennas")]
        sizes = [
            f"{self.size(axis)} {axis[: -1 if self.size(axis) == 1 else None]}" for axis in shown
        ]
        return f"[{', '.join(self.axes)}] ({', '.join(sizes)})"


def possible_readings(source: str, stored: Stored, may_have_parts: bool) -> list[Reading]:
    """The usual readings of an array, without those that differ only in axes of length 1."""
    headed = tuple(filter(None, map(as_written, stored.axes)))
    if headed and set(headed) <= set(NAMES):
        return [Reading(headed, stored.shape)]
    named = tuple(filter(None, map(as_written, stored.named_axes())))
    shape = stored.shape if len(stored.shape) <= 3 else _squeezed(stored.shape)
    groups = list(_USUAL.get(len(shape), []))
    if may_have_parts:
        groups += [(*axes, "parts") for axes in _USUAL.get(len(shape) - 1, [])]
    if "subchannels" in named:
        groups += [(*axes, "subchannels") for axes in _USUAL.get(len(shape) - 1, [])]
    distinct: dict[tuple[str, ...], Reading] = {}
    for group in groups:
        for axes in itertools.permutations(group):
            reading = Reading(axes, shape)
            if "subchannels" in axes and reading.conflicts(stored):
                continue
            if "parts" not in axes or reading.size("parts") == 2:
                distinct.setdefault(tuple(a for a in axes if reading.size(a) > 1), reading)
    reading = Reading(named, stored.shape)
    is_named = len(set(named)) == len(stored.shape)  # such as time and device
    if is_named and ("parts" not in named or (may_have_parts and reading.size("parts") == 2)):
        distinct.setdefault(tuple(reading.places(stored)), reading)
    if stored.axes or not distinct:
        raise InputError(
            f"{source} is {stored}, which has other axes than rounds, devices and antennas. "
            + advice(stored),
            "channel.axes",
        )
    return list(distinct.values())


def settle(source: str, stored: Stored, readings: list[Reading], warn: Warn) -> Reading:
    """Choose the only reading, the one that the file names, or that of a long, thin matrix."""
    readings = [reading for reading in readings if reading.size("subchannels") > 1] or readings
    if len(readings) == 1:
        return readings[0]
    named = [reading for reading in readings if reading.follows_names(stored)]
    if len(named) == 1:
        return named[0]
    shape = shape_text(stored.shape)
    if len(readings) == 2 and all(set(r.axes) <= {"devices", "antennas"} for r in readings):
        other, tall = sorted(readings, key=lambda reading: reading.size("devices"))
        if _LONG < tall.size("devices") >= _THIN * tall.size("antennas"):
            if len(other.conflicts(stored)) < len(tall.conflicts(stored)):
                return other
            warn(
                f"{source} is {shape}, and its longer side is taken as devices: {tall}. "
                f"The other reading is {other}. Set channel.axes to say which is meant."
            )
            return tall
    raise InputError(
        f"{source} is {shape}, which can be read in {len(readings)} ways. "
        f"Set channel.axes to one of: {'; '.join(map(str, readings))}."
        + f" {advice(stored)}"
        * (len(stored.shape) > 2),
        "channel.axes",
    )


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
