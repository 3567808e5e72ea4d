"""The interface on which every protocol is written, the built-in ones too."""

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.link.gain_code import GainCode
from netsim.link.messages import (
    Analog,
    Assignment,
    BandBeam,
    BandSounding,
    Beam,
    Downlink,
    Feedback,
    Poll,
    Sizes,
    Sounding,
    Threshold,
    Uplink,
)
from netsim.link.ports import AggregatorPort, DevicePort, Process
from netsim.link.reports import Reports
from netsim.protocols.base import Decision, Protocol, Workload
from netsim.radio.aircomp import random_beams
from netsim.scenario.fields import Time, setting
from netsim.scenario.schema import Scenario
from netsim.scenario.settings import Settings
from netsim.solvers.solution import SolverError

__all__ = [
    "AggregatorPort",
    "Analog",
    "Assignment",
    "BandBeam",
    "BandSounding",
    "Beam",
    "Bools",
    "Complexes",
    "Decision",
    "DevicePort",
    "Downlink",
    "Feedback",
    "Floats",
    "GainCode",
    "Ints",
    "Poll",
    "Process",
    "Protocol",
    "Reports",
    "Scenario",
    "Settings",
    "Sizes",
    "SolverError",
    "Sounding",
    "Threshold",
    "Time",
    "Uplink",
    "Workload",
    "random_beams",
    "setting",
]
