"""A reconfigurable surface of L `elements`, whose phases (L,) a protocol sets by `air.configure`.

A device's channel is h = h_direct + G·diag(θ)·r, with θ = exp(j·phase). Both hops are Rayleigh with
unit power, so under random phases the surface adds a mean gain of L. The direct path has the mean
gain `direct`, which is L too unless it is given. Until a round's first setting, all phases are 0.

examples/plugins/blind_surface.py is a protocol for it.
"""

import numpy as np

from netsim.plugins import ChannelModel


def rayleigh(rng, *shape):
    real, imaginary = rng.standard_normal((2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2)


class Surface(ChannelModel):
    name = "surface"

    def draw(self, cell, round, rng):
        elements = self.options.get("elements", 40)
        direct_gain = self.options.get("direct", elements)
        phases = np.zeros(elements) if cell.setting is None else cell.setting
        if phases.shape != (elements,) or np.iscomplexobj(phases):
            raise ValueError(f"it needs a real phase for each of its {elements} elements.")

        # After a setting, rng repeats these draws, so only the phases change.
        onward = rayleigh(rng, cell.antennas, elements)  # G
        incident = rayleigh(rng, cell.devices, elements)  # each device's r
        direct = np.sqrt(direct_gain) * rayleigh(rng, cell.devices, cell.antennas)
        return direct + incident @ (onward * np.exp(1j * phases)).T
