"""The keys of the cell: its devices and antennas, and where the devices stand."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from netsim import limits
from netsim.scenario import values
from netsim.scenario.fields import Choice, Flag, Metres, Number, Section, Text, setting, whole

Devices = Annotated[int, whole(1, limits.DEVICES)]
Coordinate = Annotated[float, Number(-(10**12), 10**12, values.METRES)]


def _place(value: object) -> list[object]:
    numbers = values.items(value)
    if len(numbers) not in (2, 3):
        raise ValueError(f"{values.show(value)} is not a position. Write it like [30, 40.5].")
    return numbers


class Topology(Section):
    kind: Annotated[Literal["star", "disc", "file"], Choice()] = setting(
        "star", "Equal links, devices scattered over a disc, or a file."
    )
    radius: Metres = setting(100, "The disc's radius, in metres.")
    path: Text | None = setting(
        None, "A table of positions, GraphML or node-link JSON, relative to the scenario."
    )
    aggregator: Text | None = setting(
        None, "The node that is the aggregator, if the file does not say."
    )
    aggregator_position: Annotated[tuple[Coordinate, ...], BeforeValidator(_place)] | None = (
        setting(
            None, "[x, y] or [x, y, z] in metres. For a file in degrees, [latitude, longitude]."
        )
    )
    ignore_links: Flag = setting(False, "Take a graph's positions, and leave out its links.")
    path_loss: Annotated[Literal["power-law", "uma", "umi", "inh"], Choice()] = setting(
        "power-law", "A power law, or TR 38.901's urban macro, urban micro or indoor office."
    )
    carrier: Annotated[float, Number(10**6, 10**12, values.HERTZ)] = setting(
        3.5e9, "The carrier frequency of uma, umi and inh, in Hz."
    )
    path_loss_exponent: Annotated[float, Number(0, 10)] = setting(3, "α in gain = (d/d₀)^−α.")
    reference_distance: Metres = setting(100, "d₀: the distance at which the mean gain is 1.")
    min_distance: Metres = setting(
        10,
        "The least distance for the disc and the path loss, in metres. Under inh the default is 1.",
    )
    shadowing_db: Annotated[float, Number(0, 50, values.DECIBELS)] = setting(
        0,
        "The deviation of log-normal shadowing. It replaces the values of TR 38.901.",
    )
    export: Flag | None = setting(
        None,
        "Write topology.graphml. By default it is written for a disc or a file "
        "of up to 10,000 devices, with those of any neighbours.",
    )


class Network(Section):
    devices: Devices | None = setting(
        None, "K: the number of devices. Required, unless a file sets it."
    )
    antennas: Annotated[int, whole(1, limits.ANTENNAS)] | None = setting(
        None, "N: the aggregator's antennas. Required, unless a channel file sets it."
    )
    neighbours: Annotated[int, whole(0, 18)] = setting(
        0, "The cells around this one that interfere with it: 0, 6 or 18."
    )
    spacing: Metres | None = setting(
        None, "The distance between aggregators, in metres. By default twice the disc's radius."
    )
    topology: Topology = Topology()

    @property
    def cells(self) -> int:
        return self.neighbours + 1

    @property
    def apart(self) -> float:
        """The spacing in metres, whether or not it is given."""
        return self.spacing or 2 * self.topology.radius
