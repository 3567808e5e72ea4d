"""What an experiment gives: figures as plain data, and the paper's claims beside ours."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from netsim.arrays import Floats

LEVEL = 0.99  # of a verdict: at 95%, some of fifty true claims would fail by chance


@dataclass(frozen=True)
class Curve:
    label: str
    x: ArrayLike
    y: ArrayLike
    ci95: ArrayLike | None = None
    form: Literal["points", "line", "theory", "bars"] = "points"  # theory goes with the one before


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    log_axes: str = ""  # any of "x" and "y"


@dataclass(frozen=True)
class Claim:
    quantity: str
    published: str
    ours: str
    agrees: Literal["yes", "no", "undecided"]
    note: str = ""


@dataclass
class Findings:
    panels: list[Panel] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)


def estimate(values: Floats, level: float = 0.95) -> tuple[float, float]:
    """A sample's mean, and half the width of its interval. Empty cells are left out."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.inf
    quantile = stdtrit(len(values) - 1, (1 + level) / 2)
    return float(values.mean()), float(quantile * values.std(ddof=1) / math.sqrt(len(values)))


def spelled(values: Floats, sign: str = "") -> str:
    """A mean with its 95% interval, to the digits that the interval supports."""
    mean, half = estimate(values)
    places = (
        max(1 - math.floor(math.log10(half)), 0)
        if 0 < half < math.inf
        else 0
        if mean % 1 == 0
        else 2
    )
    return f"{mean:{sign}.{places}f} ± {half:.{places}f}"


def mean_curve(label: str, samples: dict[float, Floats]) -> Curve:
    means, halves = zip(*map(estimate, samples.values()), strict=True)
    return Curve(label, list(samples), means, halves)


def published_mean(
    quantity: str, published: str, draws: int, ours: Floats, note: str = ""
) -> Claim:
    """Ours against a mean of `draws` draws, allowing for both errors and for its rounding."""
    mean, half = estimate(ours, LEVEL)
    slack = half * math.sqrt(1 + len(ours) / draws) + _rounding(published)
    near = abs(mean - float(published)) <= slack
    vague = slack > 0.5 * abs(mean)
    verdict: Literal["yes", "no", "undecided"] = (
        "no" if not near else "undecided" if vague else "yes"
    )
    return Claim(quantity, published, spelled(ours), verdict, note)


def published_formula(quantity: str, published: str, ours: float, note: str = "") -> Claim:
    agrees = abs(ours - float(published)) <= _rounding(published)
    places = len(published.partition(".")[2])
    return Claim(quantity, published, f"{ours:.{places}f}", "yes" if agrees else "no", note)


def published_order(quantity: str, higher: Floats, lower: Floats, note: str = "") -> Claim:
    """The claim that one method's figure exceeds another's, on the rounds that both ran."""
    shared = min(len(higher), len(lower))
    difference = higher[:shared] - lower[:shared]
    mean, half = estimate(difference, LEVEL)
    verdict: Literal["yes", "no", "undecided"] = "undecided"
    if abs(mean) > half:
        verdict = "yes" if mean > 0 else "no"
    return Claim(quantity, "> 0", spelled(difference, "+"), verdict, note)


def _rounding(published: str) -> float:
    return 0.5001 * 10.0 ** -len(published.partition(".")[2])
