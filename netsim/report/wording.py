"""Events and steps in a few words, for the table and both sequence charts."""

from typing import Any

from netsim.analysis.query import ABSENCES, is_unasked, kind_of, shape_of
from netsim.analysis.steps import Step
from netsim.records.reading import Event

_OWN_COLUMNS = frozenset(
    ("event", "round", "t_ns", "kind", "direction", "device", "bits", "uses", "status", "outcome")
)
_UNSHOWN = _OWN_COLUMNS | {"heard", "air_ns", "beam", "channel"}  # vectors are for --json
_OF_EACH_MISS = frozenset(("missed_snr_db", "missed_interference_db"))
_WORDED = _OF_EACH_MISS | {"missed_by", "snr_db", "interference_db", "reason", "beam_index"}
LISTED = 10
_SLOTS = {"idle": "idle slot", "collision": "collided slot"}
_UNASKED_CAUSES = {"not_listening": " (nobody listened)", "round_ended": " (the round had ended)"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        more = f",... {len(value):,} in all" if len(value) > LISTED else ""
        return f"[{','.join(map(value_text, value[:LISTED]))}{more}]"
    return "none" if value is None else str(value)


def payload(event: Event) -> str:
    """Return an event's fields that have no column of their own, as key=value."""
    unshown = _UNSHOWN
    if "heard" in event and "missed_snr_db" in event:  # the others' SNRs would hide this device's
        unshown |= _OF_EACH_MISS | {"reason"} if event["heard"] else _OF_EACH_MISS
    return " ".join([f"{k}={value_text(v)}" for k, v in event.items() if k not in unshown])


def status_of(event: Event) -> str:
    if "heard" in event:
        return "heard" if event["heard"] else "missed"
    return str(event.get("status") or event.get("outcome") or "")


def title(event: Event) -> str:
    """A line's kind, marked if it is model traffic."""
    if shape_of(event) == "training":
        return "still training"
    kind = kind_of(event)
    return f"model {kind}" if event["event"] == "model" != kind else kind


def line_label(event: Event) -> str:
    """One line of the log, as the label of an arrow or a note."""
    name = shape_of(event)
    kind = title(event)
    if name == "round_end":
        selected = event["selected_devices"]
        reason = f" ({event['reason']})" if "reason" in event else ""
        return f"{event['outcome']}{reason}: {len(selected):,} selected {value_text(selected)}"
    if name in (*ABSENCES, "slow"):
        return f"{counted(len(event['devices']), 'device')} {name} {value_text(event['devices'])}"
    if name == "training":
        return f"{counted(len(event['devices']), 'device')} {kind} {value_text(event['devices'])}"
    if name == "phase":
        mishaps = [f"{event[n]:,} {n}" for n in ("lost", "late", "missed") if event.get(n)]
        if event.get("collisions"):
            mishaps.append(counted(event["collisions"], _SLOTS["collision"]))
        return f"{kind} ×{event['messages']:,}" + (f": {', '.join(mishaps)}" if mishaps else "")
    rest = {k: v for k, v in event.items() if k not in _WORDED}
    if event.get("direction") == "down" and "beam_index" in event:
        kind += f" {event['beam_index']}"
    if rest.get("acknowledged") == []:
        del rest["acknowledged"]
    words = f"{kind} {payload(rest)}".strip().replace(" threshold=", " ζ=")
    words = words.replace(f"{kind} {kind}=", f"{kind}=")
    if "missed_by" in event:
        words += f", missed by {len(event['missed_by']):,}"
        words += _undecoded([snr for snr in event.get("missed_snr_db", ()) if snr is not None])
    if event.get("status", "delivered") != "delivered":
        words += f", {event['status']}{_UNASKED_CAUSES.get(event.get('reason', ''), '')}"
    snr = event.get("snr_db")
    if snr is not None:
        who = "this device: " * (event["direction"] == "down")
        ratio, rise = "SNR", ""
        if "interference_db" in event:
            ratio, rise = "SINR", f", with the noise raised {event['interference_db']:z.1f} dB"
        cause = "not decoded at" if event.get("reason") == "decoding" else ratio
        words += f" ({who}{cause} {snr:z.1f} dB{rise})"
    return words


def _undecoded(snrs: list[float]) -> str:
    if not snrs:
        return ""
    ends = dict.fromkeys(f"{end(snrs):z.1f}" for end in (min, max))
    return f" ({len(snrs):,} not decoded at {' to '.join(ends)} dB)"


def run_label(step: Step) -> str:
    """A run of answers: how many were sent, and what went wrong."""
    parts = [f"{step.statuses[s]:,} {s}" for s in ("lost", "collided") if step.statuses[s]]
    if step.undecoded:
        parts[0] += _undecoded(step.undecoded)
    if parts:
        parts.insert(0, f"{step.statuses['delivered']:,} delivered")
    if step.statuses["late"]:
        parts.append(f"{step.statuses['late']:,} more too late to send")
    label = f"{title(step.first)} ×{step.messages:,}"
    nouns = _SLOTS
    if is_unasked(step.first):  # there are no slots, and silence is counted once a listening
        label += " unasked"
        nouns = {"collision": "collision"}
    parts += [counted(step.slots[key], noun) for key, noun in nouns.items() if step.slots[key]]
    if step.slots["sum"]:
        label += " summed in the air"
    return f"{label}: {', '.join(parts)}" if parts else label


def milliseconds(t_ns: int) -> str:
    """Format a time in milliseconds exactly, which a float could not do on a long run."""
    return f"{t_ns // 10**6}.{t_ns % 10**6:06d}"
