"""Feedback schemes: ways to choose the best of some beams, and its ζ."""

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
    return kind if select else kind.under_limit or kind
