"""The level that gives an over-the-air sum its least error.

The target is Σ wₖsₖ. Device k sends at a power pₖ of at most P, and the receiver multiplies by c:

    MSE = Σ (c·√(pₖgₖ) − wₖ)² + c²σ².

The level is the gain 1/(Pc²) at which a device of weight 1 needs all its power. A device whose
gain exceeds wₖ² times the level inverts its channel, and a weaker one sends at full power and
arrives too weak. The rule is that of "Optimized Power Control for Over-the-Air Computation in
Fading Channels" (Cao, Zhu, Xu and Huang, 2020), here with weights.
"""

import numpy as np

from netsim.arrays import Floats


def optimal_level(
    gains: Floats, power: float, noise: float, weights: Floats | None = None
) -> Floats:
    """The level for gains (devices,), or one a subchannel for gains (devices, subchannels).

    `weights` are positive, one a device. Where every gain is 0, the level is infinite.
    """
    amplitudes = np.sqrt(power * gains.T)  # qₖ, with the devices along the last axis
    wanted = np.broadcast_to(1.0 if weights is None else weights, amplitudes.shape)
    order = np.argsort(amplitudes / wanted, axis=-1, kind="stable")
    amplitudes = np.take_along_axis(amplitudes, order, axis=-1)
    wanted = np.take_along_axis(wanted, order, axis=-1)

    # The best c if the first i devices send at full power. The largest of these is the optimum.
    scales = np.cumsum(wanted * amplitudes, axis=-1) / (noise + np.cumsum(amplitudes**2, axis=-1))
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (power * scales.max(axis=-1) ** 2))
