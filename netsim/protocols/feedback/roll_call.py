"""A count proposes ζ, and where it cannot vouch for it, the weakest device is asked to report.

Under the weakest gain every ζ admits the same devices, and only noise and loss make their counts
differ. A search for about that many devices can end anywhere there, however low, since a sum
cannot tell one weak device from noise. A report can. So each search ends by asking whether its
counts are `sure` evidence for its ζ. If they are not, a roll call raises ζ to the weakest gain
that is reported over it, which admits the same devices. Only a few of them have to send.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from netsim.protocols import (
    AggregatorPort,
    Bools,
    DevicePort,
    Downlink,
    Feedback,
    Process,
    Reports,
    Sizes,
)
from netsim.protocols.feedback.scheme import Responder, strides

NEAR = 2  # a device within this factor over ζ vouches for it
_SIGMAS = 4
_TIGHT = 1.1  # a collision within this factor tells the gain as well as a report would
_OVERLOOKED = 0.1  # the chance with which loss may hide a device from the roll call
_MOST_REPEATS = 12


def sure(count: float, variance: float) -> bool:
    """Whether a count with an error of this variance shows at least one device."""
    return count - 0.5 > _SIGMAS * math.sqrt(variance)


@dataclass(frozen=True, slots=True)
class Call(Downlink):
    """Devices with a gain from `gate` up to `ceiling` report, all in one slot."""

    kind: ClassVar[str] = "call"
    gate: float
    ceiling: float

    def payload_bits(self, sizes: Sizes) -> int:
        return 2 * sizes.gain_bits

    def logged(self) -> dict[str, Any]:
        return {"gate": self.gate, "ceiling": self.ceiling}


def weakest(air: AggregatorPort, low: int, kind: type[Call] = Call) -> Process[int]:
    """The code of the weakest gain that is reported from the code `low` up, or 0 if none is.

    Silence moves the window up and widens it, and a collision halves it.
    """
    code = air.code
    factors = strides(NEAR)
    crowded = 0  # two devices have codes from `low` up to this one
    while low <= code.top:
        gate = code.level(low)
        if crowded <= low:
            high = max(code.code(gate * next(factors)), low)
        elif code.level(crowded) <= _TIGHT * gate:
            high = crowded
        else:
            high = (low + crowded) // 2
        reports = yield from _hear(air, kind(gate, code.level(high)))
        if len(reports):
            return code.code(reports.gain[0])
        if not len(reports.collided):
            low = high + 1
        elif code.level(high) <= _TIGHT * gate:
            return low
        else:
            crowded = high
    return 0


def _hear(air: AggregatorPort, call: Call) -> Process[Reports]:
    """Send a call and hear its slot. It is repeated under loss, which looks like silence."""
    for calls in range(1, _MOST_REPEATS + 1):
        yield air.broadcast(call)
        reports: Reports = yield air.contend(Feedback, 1)
        if len(reports) or len(reports.collided) or air.loss**calls <= _OVERLOOKED:
            break
    return reports


def report(radio: DevicePort, call: Call, where: Bools | bool = True) -> None:
    """Let the members in `where` answer, if their gains lie in the call's window."""
    radio.send(
        Feedback(radio.gain), where & (call.gate <= radio.gain) & (radio.gain <= call.ceiling)
    )


class Called(Responder):
    def answer(self, message: Downlink) -> None:
        if type(message) is Call:
            report(self.radio, message)
