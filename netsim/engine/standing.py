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
from netsim.link.cell import Cell
from netsim.link.gain_code import carried_each
from netsim.link.pilots import Pilots
from netsim.link.roster import Roster
from netsim.radio import aircomp


class Reach(NamedTuple):
    """On how many subchannels each device reached ζ, where one gain and one ζ do not tell it."""

    true: Ints
    measured: Ints | None  # None if the last pilot kept to the centre
    joined: Ints | None  # where devices join by subchannel


class Standing(NamedTuple):
    """Its arrays have an entry for every device. They hold at the time of the last pilot."""

    gains: Floats  # true, under the final beam
    measured: Floats  # as the devices encoded them; NaN where the last beam was missed
    qualifies: Bools
    least: float  # the weakest true gain in the sum, or infinity if it has no members
    subchannels: int = 1  # by which they were judged
    weakest: tuple[Ints, Floats] | None = None  # of a band: that subchannel, and its true gain
    reach: Reach | None = None


def standing(cell: Cell, pilots: Pilots, roster: Roster, threshold: float) -> Standing:
    if roster.uses_band:
        return _on_band(cell, pilots, roster)
    gains = pilots.true_gains(roster.beam)
    least = float(np.minimum.reduce(gains[roster.members], initial=np.inf))
    return Standing(gains, pilots.last_gains(), gains >= cell.code.carried(threshold), least)


def _on_band(cell: Cell, pilots: Pilots, roster: Roster) -> Standing:
    gains = pilots.true_band_gains(roster.beam)
    subchannels = gains.shape[1]
    thresholds = carried_each(cell.code, roster.level)
    reached = np.count_nonzero(gains >= thresholds, axis=1)
    least = float(gains[roster.members].min(where=roster.joined.T, initial=np.inf))
    weakest = gains.argmin(axis=1), gains.min(axis=1)
    measured = pilots.last_gains()
    if not roster.by_subchannel and (thresholds == thresholds[0]).all():
        return Standing(weakest[1], measured, reached == subchannels, least, subchannels, weakest)

    reach = Reach(reached, None, None)
    if pilots.on_band:
        each = cell.code.encode(aircomp.gain_of(pilots.on_band.signals))
        reach = reach._replace(measured=np.count_nonzero(each >= thresholds, axis=1))
        if roster.by_subchannel:
            measured = each.max(axis=1)
    if not roster.by_subchannel:
        qualifies = reached == subchannels
        return Standing(weakest[1], measured, qualifies, least, subchannels, weakest, reach)
    joined = np.zeros_like(reached)
    joined[roster.members] = np.count_nonzero(roster.joined, axis=0)
    reach = reach._replace(joined=joined)
    return Standing(gains.max(axis=1), measured, reached > 0, least, subchannels, weakest, reach)
