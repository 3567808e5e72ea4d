"""Feedback schemes: ways to choose the best of some beams, and its ζ.

A protocol hands its beams to a `Selection`, which runs one scheme and then any priority.

    scheme   both sides      the aggregator's search
    all      everyone.py
    gated    contention.py   gated.py, contest.py, approach.py
    timer    contention.py   timer.py, contest.py, approach.py
    tally    tally.py        bracket.py
    ladder   marks.py        ladder.py, climb.py, sampling.py, rungs.py, naming.py

`scheme.py` has what they share, and `guesses.py` where they look under `prior: none`.
`roll_call.py` checks a ζ that counts cannot vouch for. `ranking.py` cuts a shortlist by priority.
"""

from pkgutil import resolve_name

from netsim.protocols.feedback.scheme import Scheme

SCHEMES = {
    "all": "everyone:Everyone",
    "gated": "gated:Gated",
    "ladder": "ladder:Ladders",
    "tally": "tally:Tallies",
    "timer": "timer:Timer",
}


def scheme_class(name: str, select: int | None) -> type[Scheme]:
    """The scheme of that name, or the one that stands in for it under a limit."""
    kind: type[Scheme] = resolve_name(f"{__name__}.{SCHEMES[name]}")
    if select is None and kind.under_limit:
        return kind.under_limit
    return kind
