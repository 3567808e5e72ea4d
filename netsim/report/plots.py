"""What the report's figures share beyond their style."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.report import style
from netsim.text import printable

_LONGEST_LABEL = 52


class Plot(NamedTuple):
    name: str  # of its files: one of `folder.FIGURES`
    title: str
    caption: str
    figure: Figure


def short(label: str, most: int = _LONGEST_LABEL) -> str:
    """A user's text as a label. matplotlib would hide one that starts with an underscore."""
    label = printable(label)
    if len(label) > most:
        label = f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"
    return " " + label if label.startswith("_") else label


def legend_below(figure: Figure, axes: Axes) -> None:
    """A legend that covers no data. The figure grows to hold it."""
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        columns = max(min(_LONGEST_LABEL // (max(map(len, labels)) + 7), len(labels)), 1)
        columns = math.ceil(len(labels) / math.ceil(len(labels) / columns))  # even rows
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
        figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / columns))


def fit_scale(axes: Axes, which: Literal["x", "y"], values: Any, span: float = 30) -> None:
    """Logarithmic if the values are positive and spread over more than a factor `span`."""
    finite = np.asarray(values, dtype=np.float64)
    finite = finite[np.isfinite(finite)]
    if len(finite) and finite.max() / span > finite.min() > 0:
        style.log_scale(axes, which)
    elif len(finite) and np.abs(finite).max() >= 1e4:
        axis = axes.xaxis if which == "x" else axes.yaxis
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        axis.set_major_formatter(ticker.EngFormatter(sep=""))


def whole_ticks(axes: Axes, which: Literal["x", "y"] = "x") -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def finite(values: Any) -> np.ndarray[Any, Any]:
    """Infinities become gaps."""
    return np.where(np.isfinite(values), values, np.nan)
