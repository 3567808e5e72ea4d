"""The attributes of a topology's nodes and links, as numbers in metres, nanoseconds and ratios."""

import difflib
import functools
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.inputs.faults import listing, quoted
from netsim.text import Warn

KEY = "network.topology.path"
LONGEST_DELAY_NS = 86_400 * 10**9
Place = tuple[float, float, float]

_METRES = {"": 1.0, "m": 1.0, "km": 1e3}
# Each quantity's units, which may end its name or its value. Decibels are not a mere factor.
_UNITS: dict[str, Mapping[str, float]] = {
    "x": _METRES,
    "y": _METRES,
    "z": _METRES,
    "lat": {"": 1, "°": 1},
    "lon": {"": 1, "°": 1},
    "gain": {"": 1, "db": 1},
    "delay": {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1},
    "loss": {"": 1, "%": 0.01},
}
_RANGES = {
    "gain": (5e-324, 1e300, "a power ratio above 0. Name it gain_db if it is in decibels"),
    "delay": (0, LONGEST_DELAY_NS, "a time from 0 to 86400 s"),
    "loss": (0, 1, "a probability from 0 to 1. For a path loss, give its negative as gain_db"),
}
_COORDINATE = (-1e12, 1e12, "a finite number of metres, or of degrees")
_NODE = {axis + unit: (axis, unit) for axis in "xyz" for unit in _METRES}
_LINK = {name + u: (name, u) for name in _RANGES for u in ("", *_UNITS[name])}
_POSITION = ("pos", "position")
METRES = (*_POSITION, *(name for name in _NODE if name[0] != "z"))
HEIGHTS = (*_POSITION, *(name for name in _NODE if name[0] == "z"))
DEGREES = dict.fromkeys(("lat", "latitude"), ("lat", ""))
DEGREES |= dict.fromkeys(("lon", "lng", "long", "longitude"), ("lon", ""))
_GEOGRAPHIC = DEGREES | {name: each for name, each in _NODE.items() if name[0] == "z"}
_SUSPECT = re.compile(
    r"gain|delay|loss|latency|atten|^dist|^pos|coord|^loc|height|altitude|^elev|elevation|"
    r"^(?:weight|per|pdr|prr|rtt|snr|snrdb|rssi|[xyz]pos)$|"
    r"^(?:[xyzh]|ht|hgt|alt|agl|am?sl)(?:agl|a?m?sl)?(?:in)?(?:[cm]?m|ft|feet)?$"
)
_VALUE = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?) ?([a-z%°]*)", re.ASCII)
_SIGNS = str.maketrans("−–µμ", "--uu")


def fault(where: object, message: str) -> InputError:
    return InputError(f"{where}: {message}", KEY)


@functools.lru_cache(maxsize=1024)
def squashed(name: str) -> str:
    return re.sub(r"[\s_.()\[\]-]", "", name.translate(_SIGNS).lower())


def texts(attributes: Mapping[str, Any], *names: str) -> set[str]:
    """The values of the named attributes, trimmed and in lower case."""
    return {str(v).strip().lower() for k, v in attributes.items() if squashed(k) in names}


def given(attributes: Mapping[str, Any], *names: str) -> bool:
    return any(squashed(k) in names and not _absent(v) for k, v in attributes.items())


def position(where: str, attributes: Mapping[str, Any], axes: tuple[str, str]) -> Place | None:
    """A node's x and y, or lon and lat, and its z, if it has a position."""
    pairs = []
    for name, value in attributes.items():
        if squashed(name) in _POSITION and not _absent(value):
            pairs += _coordinates(where, name, value)
        else:
            pairs.append((name, value))
    found = _quantities(where, pairs, _NODE if "x" in axes else _GEOGRAPHIC)
    if not found:
        return None
    if not found.keys() >= set(axes):
        raise fault(where, f"it has only {' and '.join(found)}. Give both {' and '.join(axes)}.")
    return found[axes[0]], found[axes[1]], found.get("z", 0.0)


def link_values(where: str, links: Iterable[Mapping[str, Any]]) -> dict[str, float]:
    """The gain, delay and loss that the links between one pair of nodes give."""
    return _quantities(where, (pair for link in links for pair in link.items()), _LINK)


def warn_of_unread(
    path: Path, nodes: Iterable[Iterable[str]], links: Iterable[Iterable[str]], warn: Warn
) -> None:
    """Warn of attributes that are not read, though their names suggest that they should be."""
    for kind, items, known, cure in (
        (
            "node",
            nodes,
            [*_NODE, *_POSITION, "role"],
            "x, y, z (a height) and pos in metres, lat, lon and role",
        ),
        ("link", links, list(_LINK), "gain, gain_db, delay_ns (or _us, _ms, _s) and loss"),
    ):
        names = {
            name for item in items for name in item if squashed(name) not in (*known, *DEGREES)
        }
        suspects = [
            quoted(name)
            for name in sorted(names)
            if _SUSPECT.search(squashed(name))
            or difflib.get_close_matches(squashed(name)[:50], known, cutoff=0.7)
        ]
        if suspects:
            warn(
                f"{path}: these {kind} attributes are ignored: {listing(suspects)}. "
                f"A {kind} takes {cure}. Rename any that is meant as one of those."
            )


def _absent(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _coordinates(where: str, name: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, dict):
        return list(value.items())
    parts = value
    if isinstance(value, str):
        text = value.strip().strip("()[]")
        parts = text.split(next((mark for mark in ";," if mark in text), None))
    if not isinstance(parts, list) or len(parts) not in (2, 3) or any(map(_absent, parts)):
        raise fault(where, f"{quoted(name)} is {quoted(value)}. Write it like [30, 40.5].")
    return list(zip("xyz", parts, strict=False))


def _quantities(
    where: str, pairs: Iterable[tuple[str, Any]], known: Mapping[str, tuple[str, str]]
) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, value in pairs:
        if squashed(name) not in known or _absent(value):
            continue
        quantity, unit = known[squashed(name)]
        try:
            amount = _amount(quantity, unit, value)
        except ValueError as error:
            raise fault(where, f"{quoted(name)} is {quoted(value)}. {error}") from None
        if not math.isclose(found.setdefault(quantity, amount), amount, rel_tol=1e-9):
            why = ": a link is the same in both directions" * (quantity in _RANGES)
            raise fault(
                where, f"its {quantity} is given twice, with different values. Give it once{why}."
            )
    return found


def _amount(quantity: str, name_unit: str, value: object) -> float:
    text = " ".join(str(value).translate(_SIGNS).lower().split())
    if re.match(r"[+-]?[1-9]\d{0,2},\d{3}(?![\de])", text):
        raise ValueError("Its comma is ambiguous. Write it with a decimal point and no grouping.")
    match = _VALUE.fullmatch(text.replace(",", "."))
    if not match:
        raise ValueError("Write a finite number, like 0.35 or 1e-3.")
    amount = float(match[1])
    unit = match[2] or name_unit
    units = _UNITS[quantity]
    if name_unit and unit != name_unit:
        raise ValueError("The name and the value have different units. Keep one.")
    if quantity == "delay" and not unit:
        if amount:
            raise ValueError("Give its unit: name it delay_ns, _us, _ms or _s, or write '5 us'.")
        return 0.0
    least, most, meaning = _RANGES.get(quantity, _COORDINATE)
    if unit in units:
        amount = 10 ** min(amount / 10, 301) if unit == "db" else amount * units[unit]
    if unit not in units or not least <= amount <= most:
        raise ValueError(f"It must be {meaning}.")
    return amount
