"""Why a device was or was not selected, from what it heard and what it measured."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from netsim.records.reading import Event

if TYPE_CHECKING:
    from netsim.engine.simulator import Round

_FATES = {"lost": "was lost", "collided": "collided", "late": "was too late to send"}


def explain(device: int, played: "Round", events: Iterable[Event]) -> Event:
    """`events` are the round's, as `Query(device=device)` selects them."""
    offline, announcement, reports = False, None, list[Event]()
    final_beam, undecoded = None, list[Event]()
    for event in events:
        offline |= event["event"] == "offline"
        if event["event"] != "message":
            continue
        if event.get("reason") == "decoding" and "snr_db" in event:
            undecoded.append({key: event[key] for key in ("t_ns", "kind", "direction", "snr_db")})
        if event["direction"] == "down" and event["kind"] == "threshold":
            announcement = event
        elif event["direction"] == "down" and event["kind"] == "beam":
            final_beam = event["beam_index"]
        elif event["kind"] in ("feedback", "sounding", "csi"):
            reports.append(event)
    reports = [report for report in reports if report.get("beam_index", final_beam) == final_beam]
    row, selected = played.record.row, bool(device in played.record.selected)
    measured, gain = float(played.measured[device]), float(played.gains[device])
    threshold = math.inf if row["threshold"] is None else float(row["threshold"])
    if offline:
        reason = "it was offline"
    elif threshold == math.inf and not selected:
        reason = f"the aggregator admitted nobody, and the round ended as {row['outcome']}"
    else:
        reason = _reason(device, selected, announcement, measured, gain, threshold)
        if reports and all(report["status"] != "delivered" for report in reports):
            last = reports[-1]
            reason += (
                f"; its {last['kind']} {_FATES[last['status']]}{_cause(last)}, "
                "so the aggregator decided without it"
            )
    rank = int(np.count_nonzero(played.gains > gain)) + 1
    return {
        "round": row["round"],
        "device": device,
        "selected": selected,
        "gain": gain,
        "measured": measured,
        "threshold": row["threshold"],
        "rank": rank,
        **({"undecoded": undecoded} if undecoded else {}),
        "explanation": f"Round {row['round']}: device {device} was {'' if selected else 'not '}"
        f"selected, because {reason} (true gain: rank {rank:,} of {len(played.gains):,}).",
    }


def _reason(
    device: int,
    selected: bool,
    announcement: Event | None,
    measured: float,
    gain: float,
    threshold: float,
) -> str:
    listed = None if announcement is None else announcement.get("devices")
    if listed is not None and (device in listed) == selected:
        return f"the aggregator's list {'named it' if selected else 'left it out'}"
    if not selected and announcement is not None and not announcement["heard"]:
        return f"it missed the broadcast of the threshold{_cause(announcement)}"
    if math.isnan(measured):
        if selected:
            return "the protocol admitted it by a rule of its own"
        return "it missed the last beam, and so had no gain to compare with ζ"
    own, level = _apart(measured, threshold)
    reached = measured >= threshold
    text = f"its measured gain {own} {'reached' if reached else 'was below'} ζ = {level}"
    if reached != selected:
        return f"of the protocol's own rule, though {text}"
    if (gain >= threshold) != reached:
        true = _apart(gain, threshold)[0]
        text += f", though its true gain {true} {'was below' if reached else 'reached'} it"
    return text


def _cause(event: Event) -> str:
    if event.get("reason") != "decoding" or event.get("snr_db") is None:
        return ""
    return f" (not decoded at an SNR of {event['snr_db']:z.1f} dB)"


def _apart(one: float, other: float) -> tuple[str, str]:
    """Two numbers with enough digits to tell them apart."""
    digits = next((n for n in range(4, 18) if f"{one:.{n}g}" != f"{other:.{n}g}"), 4)
    return f"{one:.{digits}g}", f"{other:.{digits}g}"
