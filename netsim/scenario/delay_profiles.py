"""The tapped delay lines of 3GPP TR 38.901, Tables 7.7.2-1, 7.7.2-3 and 7.7.2-4."""

from typing import NamedTuple

SIGHT_SHIFT = 0.7  # The line of sight's Doppler shift is this share of the greatest (clause 7.7.2).


class DelayProfile(NamedTuple):
    taps: tuple[tuple[float, float], ...]  # that fade: (delay in units of the spread, power in dB)
    sight_db: float | None = None  # the power of a line of sight, which has no delay

    @property
    def sight_ratio(self) -> float:
        """The line of sight's power over that of all the taps."""
        if self.sight_db is None:
            return 0.0
        return float(10 ** (self.sight_db / 10) / sum(10 ** (db / 10) for _, db in self.taps))


# fmt: off
PROFILES = {
    "tdl-a": DelayProfile((
        (0.0000, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0),
        (0.5375, -8.2), (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9),
        (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
        (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
        (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    )),
    "tdl-c": DelayProfile((
        (0.0000, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5),
        (0.6366, 0.0), (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1),
        (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7),
        (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1),
        (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    )),
    "tdl-d": DelayProfile((
        (0.0000, -13.5), (0.0350, -18.8), (0.6120, -21.0), (1.3630, -22.8), (1.4050, -17.9),
        (1.8040, -20.1), (2.5960, -21.9), (1.7750, -22.9), (4.0420, -27.8), (7.9370, -23.6),
        (9.4240, -24.8), (9.7080, -30.0), (12.5250, -27.7),
    ), sight_db=-0.2),
}
# fmt: on
