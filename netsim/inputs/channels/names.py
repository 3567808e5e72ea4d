"""What a file's own names say: which axis is which, and which device is which."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from netsim.inputs.faults import listing, quoted
from netsim.text import Warn

_AXES = {
    "devices": "device|dev|user|ue|node",
    "antennas": "antenna|ant",
    "rounds": "round|time|snapshot|slot|frame",
    "subcarriers": "subcarrier|sc|frequency|freq",
}
_PARTS = "(?:_pfnc_)?complex|part|ri|re_?im|iq"

Labels = Sequence[Any]  # names or numbers, one for each place along an axis


def axis_of_heading(heading: str) -> str | None:
    """The axis that a column such as `user_id` places entries on."""
    stem = re.sub(r"[ _-]?(?:id|index|idx|name|label|no\.?|number|[\[(].*)$", "", heading.lower())
    return next((axis for axis, names in _AXES.items() if re.fullmatch(names, stem)), None)


def axis_of_dimension(name: str) -> str | None:
    """The axis that a dimension such as `n_users` stands for."""
    stem = re.sub(r"^(?:n|num)_|s$", "", name.lower())
    if stem == "subchannel":
        return "subcarriers"
    return "parts" if re.fullmatch(_PARTS, stem) else axis_of_heading(stem)


def places_by_name(
    in_channels: Labels, kept: Sequence[int], namings: Sequence[Labels], warn: Warn
) -> list[int] | None:
    """Each of the topology's devices as a place in the channel file, if both have the same names.

    `namings` are the topology's ids and any other names that it gives. It may name all of the
    channel file's devices, or only those that are `kept`.
    """
    found: list[list[int]] = []
    for key in (str, _key):  # names such as A+ and A- differ only as they are written
        places = {key(name): place for place, name in enumerate(in_channels)}
        if len(places) == len(in_channels):
            found = [[places.get(key(name), -1) for name in names] for names in namings]
        for each in found:
            if sorted(each) in (list(range(len(in_channels))), list(kept)):
                return each
    for names, each in zip(namings, found, strict=False):
        # Numbers that differ, as when one file counts from 1, are no sign of another order.
        moved = [
            name
            for order, (name, place) in enumerate(zip(names, each, strict=True))
            if place not in (-1, order) and not _key(name).rstrip(".").isdecimal()
        ]
        if moved:
            warn(
                "the topology and the channel file share only some names, so devices are matched "
                f"by their order, in which these differ: {listing(map(quoted, moved), 5)}. "
                "Give both files the same names."
            )
            break
    return None


def _key(name: object) -> str:
    """A name without its letter case, its separators, and its numbers' padding."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    text = re.sub(r"^(\d+)\.0*$", r"\1", text)
    words = re.findall(r"^-|[^\W\d_]+|\d+", text)
    return "".join(f"{word.lstrip('0')}." if word.isdecimal() else word for word in words)
