"""How each device truly stands against a decision, which scores a round and explains it.

A device has one gain, by which it is ranked and drawn. Which one depends on what the protocol did.

    The protocol                  Its gain is that of      It qualifies if it reaches ζ
    kept to the centre            the centre               there
    used the band                 its weakest subchannel   on every subchannel
    let it join by subchannel     its strongest            on any
"""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.link.band_pilot import Weakest
from netsim.link.cell import Cell
from netsim.link.gain_code import carried_each
from netsim.link.pilots import Pilots
from netsim.link.roster import Roster
from netsim.radio import aircomp


class Reach(NamedTuple):
    """On how many subchannels each device reached ζ, for rounds where one gain cannot tell."""

    true: Ints
    measured: Ints | None  # None unless they have measured the final beam on the band
    joined: Ints | None  # where devices join by subchannel


class Standing(NamedTuple):
    """How every device stands against the decision, at the time of the last pilot."""

    gains: Floats  # true, under the final beam
    measured: Floats  # as the devices encoded them; NaN where the last beam was missed
    qualifies: Bools
    least: float  # the weakest true gain in the sum, or infinity if it has no members
    subchannels: int = 1  # by which they were judged
    weakest: Weakest | None = None  # in truth, if the protocol used the band
    reach: Reach | None = None


def standing(cell: Cell, pilots: Pilots, roster: Roster, threshold: float) -> Standing:
    weakest = None
    subchannels = 1
    if not roster.uses_band:
        gains = pilots.true_gains(roster.beam)
    elif roster.by_subchannel or roster.level.min() < roster.level.max():
        return _by_reach(cell, pilots, roster)
    else:
        weakest = _weakest(pilots, roster)
        gains = weakest.gain
        subchannels = len(roster.level)
    least = float(np.minimum.reduce(gains[roster.members], initial=np.inf))
    qualifies = gains >= cell.code.carried(threshold)
    return Standing(gains, pilots.last_gains(), qualifies, least, subchannels, weakest)


def _weakest(pilots: Pilots, roster: Roster) -> Weakest:
    if pilots.on_band and pilots.went_through(roster.beam):
        return pilots.on_band.true_weakest
    return Weakest.of(pilots.true_band_gains(roster.beam))


def _by_reach(cell: Cell, pilots: Pilots, roster: Roster) -> Standing:
    """Return the standing where the subchannels differ in their ζ, or in who is on them."""
    gains = pilots.true_band_gains(roster.beam)
    subchannels = gains.shape[1]
    thresholds = carried_each(cell.code, roster.level)
    reached = np.count_nonzero(gains >= thresholds, axis=1)
    least = float(gains[roster.members].min(where=roster.joined.T, initial=np.inf))
    weakest = Weakest.of(gains)
    measured = pilots.last_gains()
    reach = Reach(reached, None, None)
    if pilots.on_band and pilots.went_through(roster.beam):
        each = cell.code.encode(aircomp.gain_of(pilots.on_band.signals))
        reach = reach._replace(measured=np.count_nonzero(each >= thresholds, axis=1))
        if roster.by_subchannel:
            measured = each.max(axis=1)
    if not roster.by_subchannel:
        qualifies = reached == subchannels
        return Standing(weakest.gain, measured, qualifies, least, subchannels, weakest, reach)
    joined = np.zeros_like(reached)
    joined[roster.members] = np.count_nonzero(roster.joined, axis=0)
    reach = reach._replace(joined=joined)
    return Standing(gains.max(axis=1), measured, reached > 0, least, subchannels, weakest, reach)
