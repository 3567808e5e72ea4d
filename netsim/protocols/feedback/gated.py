"""`feedback: gated`: only devices above a gate report, by framed ALOHA.

The first gate expects S + 2.8√S reports, which gives at least S in about 99% of rounds. With
too few it is lowered, and with a crowd it is raised. Under later beams it is the best ζ so far.
"""

import math

from netsim.protocols import (
    Process,
)
from netsim.protocols.feedback.contest import CROWD, Contention, Contest
from netsim.protocols.feedback.scheme import strides, typical_gain


class Gated(Contention):
    def resolve(self, contest: Contest, scale: float) -> Process[None]:
        code, select, devices = contest.air.code, contest.select, contest.air.devices
        if contest.to_beat:
            gate, slots = contest.floor, select
        else:
            slots = min(math.ceil(select + 2.8 * math.sqrt(select)), devices)
            gate = code.code(typical_gain(devices, slots, scale)) if slots < devices else 1
        crowded, stride = 0, strides(1.25)
        while not contest.over:
            gate = min(max(gate, contest.floor), contest.cleared - 1)
            if not (yield from contest.drain(gate, slots)):
                crowded = contest.proven
            if contest.cleared > code.top:
                gate = code.code(code.level(crowded) * next(stride))
            elif crowded and len(contest.heard) < select:
                gate = (crowded + contest.cleared) // 2
            elif contest.floor > 1:
                gate = contest.floor
            else:
                gate = code.code(code.level(contest.cleared) / next(stride))
            slots = max(select - len(contest.heard), CROWD) if contest.heard else CROWD
