"""Why a device was or was not selected, from what it heard and what it measured."""

import math
from collections import Counter, defaultdict
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from netsim.analysis.query import Query, is_unasked, shape_of
from netsim.link.cell import Cell
from netsim.protocols.priorities import Scheduling
from netsim.radio.layout import Layout
from netsim.records.reading import Event
from netsim.scenario.schema import Scenario
from netsim.scenario.training_times import training_ns

if TYPE_CHECKING:
    from netsim.engine.round import Played
    from netsim.engine.standing import Standing

_FATES = {"lost": "was lost", "collided": "collided", "late": "was too late to send"}
_UNASKED_FATES = {  # by a line's reason
    None: "arrived",
    "collision": "collided",
    "uplink_loss": "got lost",
    "decoding": "could not be decoded",
    "interference": "could not be decoded for the neighbours' interference",
    "not_listening": "came while the aggregator was not listening",
    "round_ended": "had not begun when the round ended",
}
_OF_UNDECODED = ("t_ns", "kind", "direction", "snr_db", "interference_db", "cause")
_ABSENCES = {
    "offline": "it was offline",
    "drained": "its battery was empty",
    "left": "it had left the round",
}
_MOST_EXPLAINED = 20  # of each list


def misplaced(played: "Played", events: list[Event], scenario: Scenario) -> Event:
    """Report who reached ζ but was left out, and who took part below it, the farthest first."""
    row = played.record.row
    gains = played.gains
    threshold = math.inf if row["threshold"] is None else float(row["threshold"])
    selected = np.isin(np.arange(len(gains)), played.record.selected)
    order = np.argsort(-gains, kind="stable")
    qualifies = played.standing.qualifies
    left_out = order[(qualifies & ~selected)[order]].tolist()
    let_in = order[(~qualifies & selected)[order]].tolist()[::-1]
    own: defaultdict[int | None, list[tuple[int, Event]]] = defaultdict(list)
    for place, event in enumerate(events):
        own[event.get("device")].append((place, event))
    lines = [f"Round {row['round']}: {row['selected']:,} took part ({row['outcome']})."]
    reasons = []
    drained = [event["devices"] for event in events if event["event"] == "drained"]
    if sum(map(len, drained)) == len(gains):
        lines[0] += " Every battery was empty."
    elif threshold == math.inf:
        lines[0] += " The aggregator announced no ζ, so nobody qualified."
    elif not (left_out or let_in) and played.standing.reach:
        lines[0] += " They are just those whose true gains reached ζ."
    elif not (left_out or let_in):
        lines[0] += f" They are just those whose true gain reached ζ = {threshold:.4g}."
    titles = "Qualified, but left out", "Took part, but did not qualify"
    for title, devices in zip(titles, (left_out, let_in), strict=True):
        lines += [f"{title}: {len(devices):,}"] * bool(devices)
        for device in devices[:_MOST_EXPLAINED]:
            copies = (
                dict(event) for _, event in sorted(own[None] + own[device], key=itemgetter(0))
            )
            reasons.append(
                explain(device, played, [*Query(device=device).select(copies)], scenario)
            )
            lines.append("  " + reasons[-1]["explanation"].partition(": ")[2])
        lines += [f"  and {len(devices) - _MOST_EXPLAINED:,} more"] * (
            len(devices) > _MOST_EXPLAINED
        )
    return {
        "round": row["round"],
        "threshold": row["threshold"],
        "left_out": left_out,
        "unqualified": let_in,
        "reasons": reasons,
        "explanation": "\n".join(lines),
    }


def explain(device: int, played: "Played", events: list[Event], scenario: Scenario) -> Event:
    """Explain one device's round, from the `events` that `Query(device=device)` selects."""
    absence = ""
    announcement = None
    reports = list[Event]()
    final_beam = None
    undecoded = list[Event]()
    for event in events:
        absence = _ABSENCES.get(event["event"], absence)
        if event["event"] != "message":
            continue
        if event.get("reason") == "decoding" and "snr_db" in event:
            if "interference_db" in event:
                event["cause"] = _blamed(event, scenario)
            undecoded.append({key: event[key] for key in _OF_UNDECODED if key in event})
        if event["direction"] == "down" and event["kind"] == "threshold":
            announcement = event
        elif event["direction"] == "down" and event["kind"] == "beam":
            final_beam = event["beam_index"]
        elif event["kind"] in ("feedback", "sounding", "csi") and not is_unasked(event):
            reports.append(event)
    reports = [report for report in reports if report.get("beam_index", final_beam) == final_beam]
    row = played.record.row
    selected = bool(device in played.record.selected)
    measured = float(played.measured[device])
    gain = float(played.gains[device])
    threshold = math.inf if row["threshold"] is None else float(row["threshold"])
    training = _training(device, events)
    if absence or (training and not selected):
        reason = absence or training
        if gain < threshold < math.inf:
            reason += f", and its true gain {_below(gain, threshold)} anyway"
    elif threshold == math.inf and not selected:
        reason = f"the aggregator admitted nobody, and the round ended as {row['outcome']}"
    else:
        by_reach = _by_reach(device, played.standing)
        reason = _by_priority(device, played, events, scenario) or _reason(
            device, selected, announcement, measured, gain, threshold, by_reach
        )
        if not by_reach and (measured >= threshold) != (gain >= threshold):
            reason += _spoiled_pilot(device, played)
        if reports and all(report["status"] != "delivered" for report in reports):
            last = reports[-1]
            reason += (
                f"; its {last['kind']} {_FATES[last['status']]}{_cause(last)}, "
                "so the aggregator decided without it"
            )
    reason += _unasked(events)
    if selected and (late := training or _past_the_wait(device, scenario)):
        reason += f"; but {late}, so its update was left out"
    rank = int(np.count_nonzero(played.gains > gain)) + 1
    weakest, on_band = _weakest(device, played)
    return {
        "round": row["round"],
        "device": device,
        "selected": selected,
        "gain": gain,
        "measured": measured,
        "threshold": row["threshold"],
        "rank": rank,
        **weakest,
        **({"undecoded": undecoded} if undecoded else {}),
        "explanation": f"Round {row['round']}: device {device} was {'' if selected else 'not '}"
        f"selected, because {reason} (true gain: rank {rank:,} of {len(played.gains):,})."
        + on_band,
    }


def _weakest(device: int, played: "Played") -> tuple[Event, str]:
    """A device's weakest subchannel, as fields and as a sentence, if the round has seen it."""
    selected = played.record.selected
    standing = played.standing
    if standing.weakest and standing.subchannels > 1:
        subchannel, gain = (each[device] for each in standing.weakest)
    elif played.spectrum and device in selected:
        gains = played.spectrum.gains[:, np.searchsorted(selected, device)]
        subchannel, gain = gains.argmin(), gains.min()
    else:
        return {}, ""
    fields = {"weakest_subchannel": int(subchannel), "weakest_gain": float(gain)}
    return (
        fields,
        f" Its weakest subchannel is number {subchannel}, with a true gain of {gain:.4g}.",
    )


def _by_reach(device: int, standing: "Standing") -> str:
    """Say on how many subchannels a device reached ζ, if they differ in their ζ or members."""
    if standing.reach is None:
        return ""
    true, measured, joined = standing.reach
    of_all = f"of the {standing.subchannels:,} subchannels"
    if measured is None:
        text = f"of the protocol's own rule; its true gain reached ζ on {true[device]:,} {of_all}"
    else:
        text = f"its measured gain reached ζ on {measured[device]:,} {of_all}"
        if true[device] != measured[device]:
            text += f", though its true gain did on {true[device]:,}"
    if joined is not None:
        text += f", and it joined on {joined[device]:,}"
    return text


def _training(device: int, events: list[Event]) -> str:
    """Say that a device was still training, if the log lists it as late, and else return ""."""
    for event in events:
        if shape_of(event) == "training":
            left_ms = event["left_ns"][event["devices"].index(device)] / 1e6
            return (
                f"it was still training when the aggregator went on, with {left_ms:,.6g} ms to go"
            )
    return ""


def _past_the_wait(device: int, scenario: Scenario) -> str:
    """Say if a device outlasted a select-first wait, which a replayed round does not show."""
    settings = scenario.learning
    if settings is None or settings.trains_first or settings.wait is None:
        return ""
    if training_ns(scenario)[device] <= settings.wait:
        return ""
    return "it was still training when learning.wait had passed"


def _unasked(events: list[Event]) -> str:
    """What became of the frames that a device sent by its own timers."""
    fates: defaultdict[str, Counter[str | None]] = defaultdict(Counter)
    for event in events:
        if event["event"] == "message" and is_unasked(event):
            reason = None if event["status"] == "delivered" else event["reason"]
            if event.get("cause") == "interference":
                reason = "interference"
            fates[event["kind"]][reason] += 1
    text = ""
    for kind, counts in fates.items():
        if counts.total() == 1:
            text += f"; its unasked {kind} {_UNASKED_FATES[next(iter(counts))]}"
        else:
            each = ", ".join(f"{n:,} {_UNASKED_FATES[reason]}" for reason, n in counts.items())
            text += f"; of its {counts.total():,} unasked {kind} frames, {each}"
    return text


def _by_priority(
    device: int, played: "Played", events: list[Event], scenario: Scenario
) -> str | None:
    """Say how the priority decided on a device. Return None if something else decided."""
    settings = scenario.protocol
    if not (isinstance(settings, Scheduling) and settings.ranks(scenario)):
        return None
    if device in played.record.selected:
        return f"it was shortlisted, and its priority ({settings.priority}) was high enough"
    seen: dict[str, list[Event]] = {"threshold": [], "poll": [], "priority": [], "cut": []}
    for event in events:
        if event["event"] == "message":
            seen.setdefault(event["kind"], []).append(event)
    if not seen["threshold"] or device in seen["threshold"][-1].get("devices", ()):
        return None
    measured = float(played.measured[device])
    outranked = "others had a higher priority"
    outranked += f" ({settings.priority})"
    if seen["cut"]:
        for event in sorted(seen["threshold"] + seen["cut"], key=lambda event: event["t_ns"]):
            if measured < (least := seen["threshold"][0]["threshold"]):
                own, level = _apart(measured, least)
                return f"its measured gain {own} was below the shortlist's ζ = {level}"
            if not event["heard"]:
                return f"it missed the broadcast of the {event['kind']}{_cause(event)}"
            if math.isnan(measured):
                return None
        shortlisted = True
        if not len(played.record.selected):
            outranked = "its priority was below the cut"
    elif seen["poll"]:
        shortlisted = device in seen["poll"][0]["devices"]
        if shortlisted and all(each["status"] != "delivered" for each in seen["priority"]):
            return "it was shortlisted, but its priority did not arrive, so it ranked last"
    elif "feedback" in seen and not _mishaps(played, scenario):
        stronger = int(np.count_nonzero(played.measured > measured))
        shortlisted = measured > 0 and stronger < (settings.kept(scenario) or 0)
    else:  # the shortlist never left the aggregator
        return f"it was not shortlisted, or {outranked}"
    return f"it was shortlisted, but {outranked}" if shortlisted else "it was not shortlisted"


def _mishaps(played: "Played", scenario: Scenario) -> bool:
    """Whether the aggregator's table of gains may differ from what the devices last measured."""
    lacking = any(played.record.row[name] for name in ("lost", "collisions", "late", "missed"))
    return lacking or any(scenario.analog_noise()) or bool(scenario.channel.doppler)


def _reason(
    device: int,
    selected: bool,
    announcement: Event | None,
    measured: float,
    gain: float,
    threshold: float,
    by_reach: str,
) -> str:
    listed = None if announcement is None else announcement.get("devices")
    if listed is not None and (device in listed) == selected:
        return f"the aggregator's list {'named it' if selected else 'left it out'}"
    if not selected and math.isnan(measured) and gain < threshold:
        return f"its true gain {_below(gain, threshold)}; it also missed the last beam"
    if not (selected or measured < threshold or announcement is None or announcement["heard"]):
        return f"it missed the broadcast of the threshold{_cause(announcement)}"
    if math.isnan(measured):
        if selected:
            return "the protocol admitted it by a rule of its own"
        return "it missed the last beam, and so had no gain to compare with ζ"
    if by_reach:
        return by_reach
    own, level = _apart(measured, threshold)
    reached = measured >= threshold
    text = f"its measured gain {own} {'reached' if reached else 'was below'} ζ = {level}"
    if reached != selected:
        return f"of the protocol's own rule, though {text}"
    if (gain >= threshold) != reached:
        true = _apart(gain, threshold)[0]
        text += f", though its true gain {true} {'was below' if reached else 'reached'} it"
    return text


def _spoiled_pilot(device: int, played: "Played") -> str:
    """Say that the neighbours made most of the error in a device's pilot, if they did."""
    if played.pilot_rise is None or math.isnan(played.measured[device]):
        return ""
    rise = float(played.pilot_rise[-1, device])
    if rise < 2:
        return ""
    rise_db = 10 * math.log10(rise)
    return f"; the neighbours' interference raised the noise on its pilot by {rise_db:.1f} dB"


def _below(gain: float, threshold: float) -> str:
    return "{} was below ζ = {}".format(*_apart(gain, threshold))


def _cause(event: Event) -> str:
    if event.get("reason") != "decoding" or event.get("snr_db") is None:
        return ""
    if event.get("cause") == "interference":
        return (
            f" (not decoded at an SINR of {event['snr_db']:z.1f} dB, since the neighbours' "
            f"interference raised the noise by {event['interference_db']:.1f} dB)"
        )
    ratio = "SINR" if "interference_db" in event else "SNR"
    return f" (not decoded at an {ratio} of {event['snr_db']:z.1f} dB)"


def _blamed(event: Event, scenario: Scenario) -> str:
    """Blame a lost frame on interference if that more than doubled its chance, else on noise."""
    if event["snr_db"] is None:
        return "noise"
    cell = Cell(scenario, Layout(scenario.size[0]))
    cost = cell.costs.pilot._replace(frames=((1, event["bits"], event["uses"]),))
    levels_db = event["snr_db"] + np.array([0, event["interference_db"]])
    among, alone = cell.failure(cost, 10 ** (levels_db / 10))
    return "interference" if among > 2 * alone else "noise"


def _apart(one: float, other: float) -> tuple[str, str]:
    """Two numbers with enough digits to tell them apart."""
    digits = next((n for n in range(4, 18) if f"{one:.{n}g}" != f"{other:.{n}g}"), 4)
    return f"{one:.{digits}g}", f"{other:.{digits}g}"
