"""A device's mean power gain from its place: by a power law, or by 3GPP TR 38.901.

Distances are in metres. A distance of NaN gives a gain of NaN. Device k has the same sight and
shadowing for any K.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats
from netsim.errors import InputError
from netsim.scenario.network import Topology
from netsim.streams import stream

_DEVICE_HEIGHT = 1.5  # unless a file says otherwise, and the least that TR 38.901 covers
_MOST_HEIGHT = 22.5


@dataclass(frozen=True)
class PowerLaw:
    """gain = (max(d, min_distance) / reference_distance)^−exponent · 10^(X/10).

    X is normal with mean 0 and deviation `shadowing_db`.
    """

    exponent: float
    reference_distance: float
    min_distance: float
    shadowing_db: float

    def distance(self, offsets: Floats) -> Floats:
        """The distance in space, from each device's (x, y, z)."""
        return np.linalg.norm(offsets, axis=1)  # type: ignore[no-any-return]

    def gain(self, distance: Floats, seed: int, rise: Floats | None = None) -> Floats:
        shadow_db = self.shadowing_db * stream(seed, 0, "shadowing").standard_normal(len(distance))
        with np.errstate(all="ignore"):
            ratio = np.maximum(distance, self.min_distance) / self.reference_distance
            gain: Floats = ratio**-self.exponent * 10 ** (shadow_db / 10)
        if np.any((gain == 0) | (gain > 1e300)):
            raise InputError(
                "The path loss gives a gain of zero or infinity. Bring min_distance and "
                "reference_distance nearer to the devices' distances, or lower the exponent.",
                "network.topology",
            )
        return gain

    def doubts(self, distance: Floats, rise: Floats | None = None) -> Iterator[str]:
        yield from ()


class _Site(NamedTuple):
    """A row of Table 7.4.1-1. A loss is a + b·lg(metres) + c·lg(GHz), given as (a, b, c)."""

    height: float
    seen: tuple[float, float, float]
    hidden: tuple[float, float, float]
    shadowing_db: tuple[float, float]  # in sight, and out of it
    sight_decay: float | None  # None indoors
    height_gain_db: float  # out of sight, for each metre that a device is above 1.5 m


_SITES = {
    "uma": _Site(25, (28, 22, 20), (13.54, 39.08, 20), (4, 6), 63, 0.6),
    "umi": _Site(10, (32.4, 21, 20), (22.4, 35.3, 21.3), (4, 7.82), 36, 0.3),
    "inh": _Site(3, (32.4, 17.3, 20), (17.3, 38.3, 24.9), (3, 8.03), None, 0),
}


@dataclass(frozen=True)
class Tr38901:
    """Path loss, sight and shadowing of a site, by the distance on the ground.

    `rise` is each device's height over the aggregator. Unset, it follows the table's heights.
    Outdoors, a higher device loses less out of sight and has a later breakpoint.
    """

    name: str
    carrier: float
    min_distance: float
    shadowing_db: float | None = None  # None takes the table's
    aggregator_z: float | None = None  # as a file gives it

    def distance(self, offsets: Floats) -> Floats:
        """The distance on the ground, from each device's (x, y, z)."""
        return np.hypot(offsets[:, 0], offsets[:, 1])

    def _in_space(self, ground: Floats | float, rise: Floats | None) -> Floats:
        drop = _SITES[self.name].height - _DEVICE_HEIGHT
        return np.hypot(ground, drop if rise is None else rise)

    def _mast(self, rise: Floats) -> float:
        """The aggregator's height over the ground.

        That is its z, if a device's z is then a height that the model covers. Otherwise z is
        measured from elsewhere, such as the sea, and the table's height stands.
        """
        if self.aggregator_z is not None:
            device_z = self.aggregator_z + rise
            if np.any((device_z >= 0) & (device_z <= _MOST_HEIGHT)):
                return self.aggregator_z
        return _SITES[self.name].height

    def _heights(self, rise: Floats | None) -> tuple[float, Floats | float]:
        """The aggregator's height and the devices', brought within what the formulas cover."""
        usual_mast = _SITES[self.name].height
        if rise is None:
            return usual_mast, _DEVICE_HEIGHT
        mast = self._mast(rise)
        heights = np.clip(mast + rise, _DEVICE_HEIGHT, _MOST_HEIGHT)
        return (mast if mast >= _DEVICE_HEIGHT else usual_mast), heights

    def sight(self, ground: Floats, rise: Floats | None = None) -> Floats:
        """The probability of a line of sight (Table 7.4.2-1; indoors, the open office)."""
        decay = _SITES[self.name].sight_decay
        if decay is None:
            near = np.exp(-np.maximum(ground - 5, 0) / 70.8)
            return np.where(ground <= 49, near, 0.54 * np.exp(-(ground - 49) / 211.7))
        share = 18 / np.maximum(ground, 18)
        chance = share + (1 - share) * np.exp(-ground / decay)
        if self.name != "uma" or rise is None:
            return chance
        _, height = self._heights(rise)
        over_roofs = (np.maximum(height - 13, 0) / 10) ** 1.5
        boost = 1 + 1.25 * over_roofs * (ground / 100) ** 3 * np.exp(-ground / 150)
        return np.asarray(np.minimum(chance * boost, 1))

    def losses_db(self, ground: Floats, rise: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the path loss in dB with a line of sight, and without one."""
        site = _SITES[self.name]
        ghz = self.carrier / 1e9
        lg = np.log10(self._in_space(ground, rise))
        seen, hidden = (a + b * lg + c * np.log10(ghz) for a, b, c in (site.seen, site.hidden))
        if site.sight_decay is not None:  # past the breakpoint, the slope is 40 dB a decade
            mast, height = self._heights(rise)
            hidden -= site.height_gain_db * (height - _DEVICE_HEIGHT)
            bend = 4 * (mast - 1) * (height - 1) * ghz / 0.3
            seen += (40 - site.seen[1]) * np.maximum(lg - np.log10(self._in_space(bend, rise)), 0)
        return seen, np.maximum(seen, hidden)

    def gain(self, distance: Floats, seed: int, rise: Floats | None = None) -> Floats:
        ground = np.maximum(distance, self.min_distance)
        seen = stream(seed, 0, "in sight").random(len(ground)) < self.sight(ground, rise)
        table_db = np.where(seen, *_SITES[self.name].shadowing_db)
        deviation_db = table_db if self.shadowing_db is None else self.shadowing_db
        shadow_db = deviation_db * stream(seed, 0, "shadowing").standard_normal(len(ground))
        gain: Floats = 10 ** ((shadow_db - np.where(seen, *self.losses_db(ground, rise))) / 10)
        if np.any(gain == 0):
            raise InputError(
                "The path loss gives a gain of zero. Give positions in metres.", "network.topology"
            )
        return gain

    def doubts(self, distance: Floats, rise: Floats | None = None) -> Iterator[str]:
        """Yield a warning wherever the devices or the carrier lie outside the model's range."""
        site = _SITES[self.name]
        ground = np.maximum(distance, self.min_distance)
        if not 0.5e9 <= self.carrier <= 100e9:
            yield (
                f"{self.name} holds from 0.5 to 100 GHz, and is extrapolated to the carrier of "
                f"{self.carrier / 1e9:g} GHz."
            )
        span = ground
        least = 10
        most = 5000
        how = "on the ground"
        if site.sight_decay is None:
            span = self._in_space(ground, rise)
            least = 1
            most = 150
            how = "in space"
        outside = int(np.sum((span < least) | (span > most)))
        if outside:
            yield (
                f"{self.name} holds from {least} to {most:,} m {how}, and is extrapolated for "
                f"{outside:,} of {len(span):,} devices. The distances run from "
                f"{np.nanmin(span):,.1f} to {np.nanmax(span):,.1f} m."
            )
        if rise is not None:
            yield from self._height_doubts(rise)

    def _height_doubts(self, rise: Floats) -> Iterator[str]:
        site = _SITES[self.name]
        if site.sight_decay is None:
            drop = site.height - _DEVICE_HEIGHT
            odd = int(np.sum(np.abs(rise + drop) > 0.05))
            if odd:
                yield (
                    f"{self.name} has the aggregator {drop:g} m above the devices, but z says "
                    f"otherwise for {odd:,} of {len(rise):,}. Their z counts in the distance only. "
                    "For the model's heights, remove every z."
                )
            return
        mast = self._mast(rise)
        heights = mast + rise
        outside = (heights < _DEVICE_HEIGHT - 0.05) | (heights > _MOST_HEIGHT + 0.05)
        if self.aggregator_z is not None and abs(self.aggregator_z - site.height) > 0.05:
            yield (
                f"{self.name} was made for an aggregator {site.height:g} m above the ground, and "
                f"this one has a z of {self.aggregator_z:g} m. The ground is taken to be at "
                f"z = {self.aggregator_z - mast:g} m. Give each z as a height over the ground."
            )
        if outside.any():
            yield (
                f"{self.name} holds for devices from {_DEVICE_HEIGHT:g} to {_MOST_HEIGHT:g} m "
                f"above the ground. With the aggregator at {mast:g} m, {int(outside.sum()):,} of "
                f"{len(rise):,} are not, and count as the nearer of those, except in the distance."
            )


PathLoss = PowerLaw | Tr38901


def path_loss_of(shape: Topology, wrote_shadowing: bool = False) -> PathLoss:
    if shape.path_loss == "power-law":
        exponent = shape.path_loss_exponent
        reference = shape.reference_distance
        return PowerLaw(exponent, reference, shape.min_distance, shape.shadowing_db)
    written = shape.shadowing_db if wrote_shadowing else None
    return Tr38901(shape.path_loss, shape.carrier, shape.min_distance, written)
