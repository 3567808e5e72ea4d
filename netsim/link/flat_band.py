"""A band whose subchannels are all alike, which is the band of F = 1."""

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.radio.fading.band import Band
from netsim.radio.fading.base import Channels


class FlatBand(Band):
    """It asks the channels for no more than is wanted, since some draw only that."""

    subchannels = 1
    centre = 0

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.rows = lambda t_ns, devices: channels.rows(t_ns, devices)[..., None]

    def signals(self, t_ns: int, beam: Complexes, devices: Ints) -> Complexes:
        return self._channels.signals(t_ns, beam, devices)[None]

    def strengths(self, t_ns: int, devices: Ints) -> Floats:
        return self._channels.strength(np.full(len(devices), t_ns), devices)[None]
