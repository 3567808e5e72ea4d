"""Questions about a run's messages, as `netsim log` and `Result.messages` take them."""

import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from netsim.analysis import query as queries
from netsim.analysis.query import STATUSES, Query, Span
from netsim.errors import InputError, given, worded
from netsim.execution.history import History
from netsim.records.reading import Event
from netsim.text import Warn

Rounds = int | range | str
Words = str | Iterable[str]
_UNITS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}


def question(
    rounds: Rounds | None = None,
    time: str | None = None,
    device: int | None = None,
    kinds: Words | None = None,
    statuses: Words | None = None,
) -> Query:
    device = None if device is None else index("device", device)
    query = Query(round_span(rounds), _time_span(time), device, _words(kinds), _words(statuses))
    unknown = sorted(query.statuses.difference(STATUSES))
    if unknown:
        raise InputError(f"{given('status', unknown[0])} is not one of {', '.join(STATUSES)}.")
    return query


def index(name: str, value: Any) -> int:
    if not hasattr(value, "__index__") or value < 0:
        raise InputError(f"{given(name, value)} is not a whole number from 0.")
    return operator.index(value)


def round_span(rounds: Rounds | None) -> Span:
    if rounds is None:
        return Span()
    text = str(rounds)
    if isinstance(rounds, range) and rounds.step == 1:
        text = f"{rounds.start}..{rounds.stop - 1}"
    found = re.fullmatch(r"(\d{1,18})|(\d{0,18})(?:\.\.|(?<=\d)-)(\d{0,18})", text.strip())
    if found:
        span = Span(int(found[1] or found[2] or 0), int(found[1] or found[3] or Span().last))
        if span.first <= span.last:
            return span
    forms = worded("3, 3..5 or 3..", '3, range(3, 6) or "3..".')
    raise InputError(f"{given('round', rounds)} is not a round or a rising range. Write {forms}")


def _time_span(text: str | None) -> Span:
    from decimal import Decimal

    if text is None:
        return Span()
    end = rf"\s*(?:(\d+(?:\.\d+)?(?:e-?\d\d?)?)\s*({'|'.join(_UNITS)})|(0))?\s*"
    found = re.fullmatch(rf"{end}\.\.{end}", str(text))
    if found:
        ends = zip((found.groups()[:3], found.groups()[3:]), Span(), strict=True)
        span = Span(
            *(
                round(Decimal(amount) * _UNITS[unit]) if amount else 0 if zero else otherwise
                for (amount, unit, zero), otherwise in ends
            )
        )
        if span.first <= span.last:
            return span
    forms = worded("1ms..2.5ms or ..300us", '"1ms..2.5ms" or "..300us".')
    raise InputError(
        f"{given('time', text)} is not a rising range of times with units. Write {forms}"
    )


def _words(words: Words | None) -> frozenset[str]:
    texts = words if isinstance(words, Iterable) and not isinstance(words, str) else [words]
    return frozenset(w.strip() for text in texts if text is not None for w in str(text).split(","))


def check(history: History, query: Query, note: Warn) -> None:
    """Refuse a round or a device that the run lacks, and note if the run is not whole."""
    history.rounds_of(query)
    if query.device is not None and query.device >= history.devices:
        raise InputError(
            f"{history.folder}: has no device {query.device}. "
            f"Its devices are 0 to {history.devices - 1}."
        )
    if not history.summary["complete"]:
        done = max(history.rounds, history.logged)
        note(f"the run is unfinished. Of its {done:,} rounds, rounds.csv has {history.rounds:,}.")
    elif history.rounds < history.summary["rounds"]:
        note(f"rounds.csv has only {history.rounds:,} of {history.summary['rounds']:,} rounds.")


def hint(history: History, query: Query) -> str:
    """Return a hint at why nothing matched, if the query names a kind that was never sent."""
    sent = dict.fromkeys(entry["kind"] for entry in history.summary.get("signaling", ()))
    unknown = sent and not query.kinds.issubset(sent)
    return f" This run's kinds of signaling are {', '.join(sent)}." if unknown else ""


def totals(history: History, query: Query, by: str) -> Iterator[Event]:
    # signaling.csv has these totals at any log level, but a run that was killed may lack its end.
    tabled = history.summary["complete"] and query.kinds.isdisjoint(("message", "slot"))
    tabled = tabled and query == Query(query.rounds, kinds=query.kinds)
    return queries.totals(history.bursts(query) if tabled else history.events(query), by)


def explanations(history: History, query: Query, median: int | None = None) -> Iterator[Event]:
    """Yield for each round an account of the query's device, or of the selection and its sum.

    The budget of the round `median` is set beside that of any other round.
    """
    from netsim.analysis import round_losses
    from netsim.analysis.explain import explain, misplaced

    for number in history.rounds_of(query):
        if number < history.rounds:
            events = list(history.events(replace(query, rounds=Span(number, number))))
            replay = history.replay
            scenario = replay.setup.scenario
            played = replay.round(number)
            if query.device is not None:
                found = explain(query.device, played, events, scenario)
                yield found | {"losses_db": played.record.losses_db}
                continue
            usual = None
            if median is not None and median != number:
                usual = replay.round(median).record
            found = misplaced(played, events, scenario)
            of_sum = round_losses.explained(played, scenario.radio.noise, usual)
            text = f"{found.pop('explanation')}\n{of_sum.pop('explanation')}"
            yield found | of_sum | {"explanation": text.rstrip()}
