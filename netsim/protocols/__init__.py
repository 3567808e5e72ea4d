"""The protocols, and the interface on which a user writes another."""

from netsim.link.messages import Analog, Beam, Downlink, Feedback, Threshold, Uplink
from netsim.link.ports import AggregatorPort, DevicePort
from netsim.protocols.base import Decision, Protocol, Workload
from netsim.radio.aircomp import random_beams

__all__ = [
    "AggregatorPort",
    "Analog",
    "Beam",
    "Decision",
    "DevicePort",
    "Downlink",
    "Feedback",
    "Protocol",
    "Threshold",
    "Uplink",
    "Workload",
    "random_beams",
]
