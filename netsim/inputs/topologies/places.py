"""Nodes' positions as written, in metres or in degrees, and as metres from the aggregator."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from netsim.arrays import Floats
from netsim.errors import InputError, worded
from netsim.inputs.faults import quoted
from netsim.inputs.topologies import graph_values
from netsim.inputs.topologies.graph_values import Place, fault
from netsim.text import Warn

if TYPE_CHECKING:
    import networkx as nx

POSITION = "network.topology.aggregator_position"
_RADIUS_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84
# PROJ strings, well-known text, names, and the EPSG codes of the usual geographic systems.
_DEGREES = re.compile(
    r"proj\W+(?:longlat|latlong|lonlat|latlon)|^geog(?:cs|crs)\[|crs:?84|^wgs[ _-]?(?:19)?84$"
    r"|^deg(?:rees?)?$|(?:^|epsg\W+)(?:4326|4979|4258|4269|4267|4283|4490|4612|4617|4674|6668|7844)"
    r"\W*(?:$|no_defs)"
)
_PROJECTED = re.compile(r"^(?:projcs|projcrs)\[")
_MERCATOR = re.compile(r"\b(?:3857|900913|3395)\b|proj\W+(?:web)?merc")


@dataclass(frozen=True)
class Places:
    path: Path
    of: dict[str, Place]  # the nodes that have a position
    degrees: bool  # whether x is the longitude and y the latitude

    def written(self, place: tuple[float, ...]) -> tuple[float, ...]:
        """Convert a place to or from `aggregator_position`, which has the latitude first."""
        return (place[1], place[0], *place[2:]) if self.degrees else place

    def middle(self) -> str:
        """The setting that puts the aggregator amid the nodes."""
        places = np.array(list(self.of.values()))
        x, y, z = (places.min(axis=0) + places.max(axis=0)) / 2
        if self.degrees and np.ptp(places[:, 0]) > 180:  # across the date line
            x = places[0, 0]
        return setting(self.written((x, y, z) if places[:, 2].any() else (x, y)))

    def given(self, position: tuple[float, ...], warn: Warn) -> Place:
        """Convert `aggregator_position` to a place, and refuse one that cannot be meant."""
        x, y, z = (*self.written(position), 0.0)[:3]
        if len(position) == 2 and any(place[2] for place in self.of.values()):
            warn(f"{self.path} gives heights, and {POSITION} has none. It is taken as 0.")
        if self.degrees:
            near = _on_ellipsoid(np.array([next(iter(self.of.values())), (x, y, 0), (y, x, 0)]))
            straight, swapped = np.linalg.norm(near[1:] - near[0], axis=1)
            if abs(x) <= 90 and straight > max(10 * swapped, 1e5):
                cure = f"Its two numbers seem swapped: {setting((x, y, *position[2:]))}"
            elif abs(y) > 90 or abs(x) > 360 or straight > 3e6:
                cure = f"It is far from the devices. For their middle: {self.middle()}"
            else:
                return x, y, z
            raise InputError(
                f"{self.path} is in degrees, so this is [latitude, longitude]. {cure}", POSITION
            )
        return x, y, z

    def offsets(self, hub: str, labels: tuple[str, ...], warn: Warn) -> Floats:
        """Each device's (x, y, z) in metres from the aggregator, or NaNs. x points east."""
        if hub not in self.of and self.degrees:
            raise InputError(
                f"{self.path}: the aggregator {quoted(hub)} has no latitude and longitude. "
                f"Give them. For the middle of the devices: {self.middle()}",
                POSITION,
            )
        if hub not in self.of and self.of:
            warn(
                f"{self.path}: the aggregator {quoted(hub)} is taken to be at (0, 0). "
                "Give it x and y."
            )
        origin = np.array(self.of.get(hub, (0.0, 0.0, 0.0)))
        places = np.array([self.of.get(label, (np.nan,) * 3) for label in labels])
        offsets: Floats = places - origin
        if self.degrees:
            chords = _on_ellipsoid(places) - _on_ellipsoid(origin[None])
            lon, lat = np.radians(origin[:2])
            east = chords @ [-np.sin(lon), np.cos(lon), 0]
            north = chords @ [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
            bearing = np.arctan2(north, east)
            distance = np.linalg.norm(chords, axis=1)
            offsets[:, 0], offsets[:, 1] = distance * np.cos(bearing), distance * np.sin(bearing)
        elif _seem_degrees(places[:, :2], origin[:2]):
            warn(
                f"{self.path}: x and y are read as metres, so all devices stand within a metre of "
                "one spot. If they are degrees, name them longitude and latitude."
            )
        return offsets


def _seem_degrees(devices: Floats, hub: Floats) -> bool:
    """Whether the devices huddle about a point that could be a longitude and a latitude."""
    devices = devices[~np.isnan(devices[:, 0])]
    if not len(devices) or not 1 < abs(devices).max() <= 360:
        return False
    if np.all(abs(devices - hub) < 0.5):
        return True
    decimals = 2 if len(devices) > 1 else 3  # more than anyone gives of a metre
    return bool(np.all(np.ptp(devices, axis=0) < 1) and np.any(devices.round(decimals) != devices))


def setting(position: tuple[float, ...]) -> str:
    numbers = ", ".join(f"{each:.10g}" for each in position)
    return worded(f'--set "{POSITION}=[{numbers}]"', f'"{POSITION}": [{numbers}]')


def read_places(path: Path, graph: nx.MultiGraph[str], warn: Warn) -> Places:
    """Read the nodes' places from x and y if any has them, and else from longitude and latitude."""

    def read(axes: tuple[str, str]) -> dict[str, Place]:
        found = (
            (node, graph_values.position(f"{path}: node {quoted(node)}", values, axes))
            for node, values in graph.nodes.items()
        )
        return {node: place for node, place in found if place}

    crs = " ".join(graph_values.texts(graph.graph, "crs"))
    degrees = bool(_DEGREES.search(crs)) and not _PROJECTED.match(crs)
    if _MERCATOR.search(crs):
        warn(f"{path}: its crs is Mercator's, which stretches distances. Save it in degrees.")
    # Where the links give every gain, latitude and longitude only describe the site.
    with_gain = {end for *ends, v in graph.edges(data=True) if _has_gain(v) for end in ends}
    described = with_gain == set(graph)
    geographic = any(graph_values.given(v, *graph_values.DEGREES) for v in graph.nodes.values())
    metric = any(graph_values.given(v, *graph_values.METRES) for v in graph.nodes.values())
    if geographic and described and not metric:
        warn(f"{path}: latitude and longitude are ignored, as the links give every gain.")
    in_degrees = geographic and not (metric or described)
    places = read(("lon", "lat") if in_degrees else ("x", "y"))
    raised = [node for node, place in places.items() if place[2]]
    unknown = places.keys() - raised
    unknown = {n for n in unknown if not graph_values.given(graph.nodes[n], *graph_values.HEIGHTS)}
    if len(raised) > 1 and unknown:  # one height alone is the mast's
        warn(f"{path}: {len(unknown):,} of {len(places):,} nodes have no z, which is taken as 0.")
    degrees = bool(places) and (degrees or in_degrees)
    for node, (lon, lat, _) in places.items() if degrees else ():
        if abs(lat) > 90 or abs(lon) > 360:
            raise fault(
                f"{path}: node {quoted(node)}",
                f"latitude {lat:g} and longitude {lon:g} are not on the Earth. "
                "Give degrees, or x and y in metres without a crs of degrees.",
            )
    return Places(path, places, degrees)


def _has_gain(link: dict[str, object]) -> bool:
    return graph_values.given(link, "gain", "gaindb")


def _on_ellipsoid(places: Floats) -> Floats:
    """Earth-centred coordinates, in metres, of the ground at each longitude and latitude."""
    lon, lat = np.radians(places[:, :2]).T
    squeeze = (1 - _FLATTENING) ** 2
    normal = _RADIUS_M / np.sqrt(1 - (1 - squeeze) * np.sin(lat) ** 2)
    parts = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), squeeze * np.sin(lat)
    return np.column_stack([normal * part for part in parts])
