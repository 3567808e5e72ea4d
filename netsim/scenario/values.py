"""Values as people type them: numbers in any usual spelling, units, choices and flags.

A scenario's scalars arrive here as text, so YAML's own guesses (`010`, `off`, `1e-3`) never
apply. Each parser returns a clean value, or raises ValueError with the cure.
"""

import difflib
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal, DecimalException

_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d[\d.,_' ]*|[.,]\d+))"
    r"(?:e(?P<e>[+-]?\d{1,3})|[x×*·] ?10 ?(?:\^|\*\*) ?(?P<times>[+-]?\d{1,3})"
    r"|(?:\^|\*\*) ?(?P<power>[+-]?\d{1,3}))? ?(?P<unit>[^\d ].*)?",
    re.IGNORECASE | re.ASCII,
)
_SIGNS = str.maketrans("−–‐‑’μ", "----'u")
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")

Units = Mapping[str, float]
PLAIN: Units = {"": 1}
COUNT: Units = {"": 1, "k": 1e3, "M": 1e6, "million": 1e6}
BITS: Units = {"": 1, "bit": 1, "bits": 1, "byte": 8, "bytes": 8}
DECIBELS: Units = {"": 1, "dB": 1}
DBM: Units = {"": 1, "dBm": 1}
DEGREES: Units = {"": 1, "deg": 1, "degrees": 1, "°": 1}
SHARE: Units = {"": 1, "%": 0.01}
METRES: Units = {"": 1, "m": 1, "km": 1e3}
HERTZ: Units = {"": 1, "Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "k": 1e3, "M": 1e6}
_NANOSECONDS: Units = {"min": 6e10, "s": 1e9, "sec": 1e9, "ms": 1e6, "us": 1e3, "ns": 1, "": 1e9}
_OTHER_PREFIX = ("m", "mHz", "Ms", "MW", "MJ", "MWh")
_FLAGS = {"true": True, "yes": True, "on": True, "1": True}
_FLAGS |= {"false": False, "no": False, "off": False, "0": False}


def show(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """The known word that `word` most likely misspells, or nothing."""
    return "".join(difflib.get_close_matches(word[:100].lower(), list(known), 1, likeness))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or nothing."""
    close = nearest(word, known)
    return f" Did you mean {close}?" if close else ""


def _normal(text: str) -> str:
    """Text with wide letters, typeset signs and odd spaces as their plain forms."""
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)


def _plain_digits(digits: str) -> str:
    """Digits with grouping removed and a point for the decimal mark."""
    digits = digits.strip()
    if re.fullmatch(r"[+-]?\d+(_\d+)*(\.\d*(_\d+)*)?|[+-]?\.\d+", digits):
        return digits.replace("_", "")
    grouped = re.fullmatch(r"([+-]?[1-9]\d{0,2}([,.' ])\d{3}(?:\2\d{3})*)([.,]\d+)?", digits)
    if grouped:
        whole, mark, fraction = grouped.groups("")
        if not fraction.startswith(mark):
            return whole.replace(mark, "") + fraction.replace(",", ".")
    if re.fullmatch(r"[+-]?\d*,\d+", digits):
        return digits.replace(",", ".")
    raise ValueError(f"{show(digits)} is not a number. Write it like 1000, 0.35 or 1e-3.")


def _quantity(value: object, units: Units, whole: bool = False) -> tuple[Decimal, str]:
    """A number scaled by its unit, and that unit."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(f"expected one number, not {show(value)}.")
    text = _SUPERSCRIPT.sub(lambda match: "^" + match[0], str(value))
    text = " ".join(_normal(text).split())
    match = _NUMBER.fullmatch(text) if len(text) <= 100 else None
    if not match:
        raise ValueError(f"{show(value)} is not a number. Write it like 1000, 0.35 or 1e-3.")
    digits = match["digits"].strip()
    unit = match["unit"] or ""
    # 1,500 may be fifteen hundred or one and a half. A bare count can only be the former.
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits) and (unit or not whole):
        raise ValueError(
            f"{show(value)} is ambiguous. Write {digits.replace(',', '')} "
            f"or {digits.replace(',', '.')}."
        )
    if whole and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise ValueError(f"{show(value)} is ambiguous. Write the whole number without a point.")
    # Case is free, but for the prefix that tells milli from mega.
    named = [u for u in units if u.lower() == unit.lower()]
    if not named or (unit[:1] != named[0][:1] and unit in _OTHER_PREFIX):
        takes = ", ".join(u for u in units if u) or "no unit"
        raise ValueError(f"{show(value)} has the unit {show(unit)}, and this key takes {takes}.")
    try:
        amount = Decimal(_plain_digits(digits)) ** int(match["power"] or 1)
        if digits.startswith("-"):
            amount = -abs(amount)
        amount = amount.scaleb(int(match["e"] or match["times"] or 0))
        amount *= Decimal(str(units[named[0]]))
    except DecimalException:
        amount = Decimal("Infinity")
    if not math.isfinite(amount):
        raise ValueError(f"{show(value)} is too large.")
    return amount, unit


def number(value: object, units: Units = PLAIN) -> float:
    return float(_quantity(value, units)[0])


def integer(value: object, units: Units = COUNT) -> int:
    amount, _ = _quantity(value, units, whole=True)
    if amount != amount.to_integral_value():
        raise ValueError(f"{show(value)} is not a whole number.")
    return int(amount)


def nanoseconds(value: object) -> int:
    """A time with its unit. A bare number is seconds, and is refused from 1 up as ambiguous."""
    amount, unit = _quantity(value, _NANOSECONDS)
    if not unit and amount >= 10**9:
        raise ValueError(f"{show(value)} needs a unit: write {value} us, {value} ms or {value} s.")
    if not 0 <= amount <= 86_400 * 10**9:
        raise ValueError(f"{show(value)} is out of range. Give a time from 0 to 86400 s.")
    return round(amount)


def time_text(ns: int) -> str:
    """A time as `nanoseconds` reads it back, in the largest unit that keeps it whole."""
    for unit, size in (("s", 10**9), ("ms", 10**6), ("us", 10**3)):
        if ns % size == 0:
            return f"{ns // size} {unit}"
    return f"{ns} ns"


def flag(value: object) -> bool:
    try:
        return _FLAGS[str(value).strip().lower()]
    except KeyError:
        raise ValueError(f"expected true or false, not {show(value)}.") from None


def text(value: object) -> str:
    if not isinstance(value, str | numbers.Real | os.PathLike):
        raise ValueError(f"expected text, not {show(value)}. Put the text in quotes.")
    return str(value)


def squash(word: object) -> str:
    """A choice with its letter case and separators removed."""
    return re.sub(r"[\s_.+-]", "", _normal(str(word)).lower())


def choice(value: object, choices: Iterable[str]) -> str:
    known = {squash(word): word for word in choices}
    # Other YAML tools save `off` as false.
    word = "off" if "off" in known and squash(value) in ("false", "no") else squash(value)
    if word in known and not isinstance(value, list | dict):
        return known[word]
    raise ValueError(
        f"{show(value)} is not one of {', '.join(known.values())}."
        + suggestion(str(value), known.values())
    )


def items(value: object) -> list[object]:
    """A list, or text that separates its items with commas."""
    if isinstance(value, list | tuple):
        return list(value)
    return [part.strip() for part in text(value).split(",")]


def untyped(value: object) -> object:
    """A plugin's option, whose type only the plugin knows: a flag, a number or text."""
    if isinstance(value, list):
        return [untyped(item) for item in value]
    if isinstance(value, dict):
        return {str(key): untyped(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    if value.lower() in ("true", "false"):
        return flag(value)
    try:
        return int(value) if re.fullmatch(r"[+-]?\d+", value) else number(value)
    except ValueError:
        return value
