"""The first few devices, the `liars`, claim `factor` times their gain, so as to be selected.

The aggregator and all other devices follow random-beam, under any `protocol.feedback`. A liar still
has only its own power, so it arrives weak in every sum whose level it cannot reach.
"""

import numpy as np

from netsim.plugins import built_in


class Overstating:
    """A cohort's radio, on which some members read too high a gain. The rest is the real one's."""

    def __init__(self, radio, factors):
        self.radio = radio
        self.factors = factors

    def __getattr__(self, name):
        return getattr(self.radio, name)

    @property
    def gain(self):
        gain = self.radio.gain
        code = self.radio.code
        claimed = code.levels(code.codes(gain * self.factors))
        return np.where(np.isnan(gain), np.nan, claimed)


class Liar(built_in("random-beam")):
    name = "liar"

    def device(self, radio):
        lying = radio.among(np.arange(self.options.get("liars", 1)))
        factors = np.where(lying, self.options.get("factor", 100), 1)
        return super().device(Overstating(radio, factors))
