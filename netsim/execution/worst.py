"""The worst round of a run, and what sets it apart from a median one."""

import contextlib
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.analysis.query import Query, Span, kind_of
from netsim.analysis.runs import Run, column_of
from netsim.errors import InputError, RunError, given
from netsim.execution.history import History
from netsim.records.losses import LOSSES
from netsim.scenario.values import suggestion
from netsim.text import number

_OF_A_RUN = ("jain", "accuracy_last", "loss_last", LOSSES, "energy")  # and not of a round
_TIMES = ("duration_s", "duration_ms")
_MISHAPS = ("lost", "collisions", "late", "missed")


def find(history: History, query: Query, column: str) -> tuple[Query, dict[str, Any]]:
    """The query narrowed to the worst of its rounds, and an account of that round."""
    run = Run.read(history.folder)
    end, _, name = str(column).rpartition(":")
    known = [each for each in run.metrics() if each in run.columns or _is_of_a_round(each)]
    if name not in known or end not in ("", "min", "max"):
        hint = suggestion(name, known) if name not in known else " Write min: or max: before it."
        hint = hint or f" It has {', '.join(known)}."
        raise InputError(f"{given('worst', column)} is not a numeric column of this run.{hint}")
    lowest = end == "min" or (not end and column_of([run], name).worse == "lower")
    span = history.rounds_of(query)
    values = run.values(name)[span.start : span.stop]
    filled = np.flatnonzero(~np.isnan(values))
    if not len(filled):
        raise InputError(f"{history.folder}: {name} is empty in these rounds, so none is worst.")
    ranked = filled[np.argsort(values[filled] * (1 if lowest else -1), kind="stable")]
    worst = int(ranked[0])
    middle = int(ranked[len(ranked) // 2])
    value = float(values[worst])
    usual = float(values[middle])
    index = span.start + worst
    text = f"Round {index} has the {'lowest' if lowest else 'highest'} {name}: {number(value)}."
    ties = int(np.count_nonzero(values == value))
    if ties > 1:
        text += f" It is the first of {ties:,} such rounds."
    if value != usual:
        text += f" Round {span.start + middle}, a median one, has {number(usual)}."
        steps = _steps(history, run, name, index, span.start + middle)
        if steps:
            text += "\nAgainst that round:" + "".join(f"\n  {step}" for step in steps)
    nobody = run.values("selected")[span.start : span.stop] == 0
    empty = int(np.count_nonzero(np.isnan(values) & nobody))
    if empty:
        text += f"\nRounds that select nobody have no {name}, and are not ranked: {empty:,} here."
    account = {"round": index, "column": name, "value": value, "median": usual}
    account |= {"median_round": span.start + middle, "explanation": text}
    return replace(query, rounds=Span(index, index)), account


def _is_of_a_round(metric: str) -> bool:
    return metric.partition(".")[0] not in _OF_A_RUN


def _steps(history: History, run: Run, name: str, *rounds: int) -> list[str]:
    """How two rounds differ in each kind of signaling, the largest rise first, and in mishaps."""
    uses, messages = (
        [_totals(history, at, what) for at in rounds] for what in ("uses", "messages")
    )
    times = [Counter[str](), Counter[str]()]
    if name in _TIMES:
        with contextlib.suppress(InputError, RunError):  # totals need no replay
            times = [_times(history, at, run.values("duration_s")[at]) for at in rounds]

    def rise(kind: str) -> list[int]:
        return [other[kind] - one[kind] for one, other in (times, uses, messages)]

    steps = []
    for kind in sorted({kind: None for each in (*uses, *times) for kind in each}, key=rise):
        figures = [
            f"{number(one[kind] / scale)} {unit}, not {number(other[kind] / scale)}"
            for (one, other), unit, scale in (
                (times, "ms", 1e6),
                (messages, "messages", 1),
                (uses, "uses", 1),
            )
            if one[kind] != other[kind]
        ]
        steps += [f"{kind}: {'; '.join(figures)}"] * bool(figures)
    for column in (*_MISHAPS, "outcome"):
        one, other = run.columns[column][list(rounds)]
        steps += [f"{column}: {one}, not {other}"] * bool(one != other)
    return steps


def _totals(history: History, index: int, amount: str) -> Counter[str]:
    totals = Counter[str]()
    for burst in history.bursts(Query(Span(index, index))):
        totals[burst["kind"]] += burst[amount]
    return totals


def _times(history: History, index: int, duration_s: float) -> Counter[str]:
    """Return a round's nanoseconds by kind. Each counts until the next starts, waits included."""
    times = Counter[str]()
    last = None
    for event in history.events(Query(Span(index, index), kinds=frozenset(("message", "slot")))):
        if event.get("status") == "late":
            continue
        if last:
            times[kind_of(last)] += event["t_ns"] - last["t_ns"]
        last = event
    if last:
        times[kind_of(last)] += round(duration_s * 1e9) - times.total()
    return times
