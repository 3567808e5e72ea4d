"""What the signaling has decided of the sum: who is on which subchannel, under which beam and ζ."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.link.devices import Devices
from netsim.link.pilots import Pilots


class Roster(NamedTuple):
    members: Ints  # the devices that are on any subchannel
    joined: Bools  # (F, members)
    beam: Complexes  # (N,), or (F, N)
    level: Floats  # ζ on each subchannel, which is infinite where it admits nobody
    by_subchannel: bool  # whether a member may be on only some subchannels
    uses_band: bool  # whether the protocol has looked beyond the centre

    @property
    def selected_each(self) -> float:
        """The mean number of members on a subchannel."""
        return np.count_nonzero(self.joined) / len(self.joined)


def draw_up(devices: Devices, pilots: Pilots, beam: Complexes, level: Floats) -> Roster:
    """The roster of the devices that have joined. A subchannel that admits nobody loses them."""
    varies = len(level) > 1 and bool(level.min() < level.max())
    if varies and level.max() == np.inf:
        devices.dismiss_from(level == np.inf)
    members = devices.joined.nonzero()[0]
    if devices.joined_on is not None:
        return Roster(members, devices.joined_on[members].T, beam, level, True, True)
    joined = np.ones((len(level), len(members)), dtype=np.bool_)
    uses_band = varies or beam.ndim == 2 or pilots.on_band is not None
    return Roster(members, joined, beam, level, False, uses_band)
