"""The league's cells, conditions and entries, as scenario keys.

A cell is a world and a number of devices. An entry is a protocol, and takes the link's settings of
its family, which `league_tuning.py` chose for that cell and wrote to `league_settings.json`.
"""

import json
from pathlib import Path
from typing import NamedTuple

SETTINGS = Path(__file__).with_name("league_settings.json")
SELECT = 10
UP = "link.bits_per_use"
DOWN = "link.downlink_bits_per_use"
BITS = "link.gain_bits"
PILOT = "link.pilot_uses"
CLOSING = "link.closing_pilot_uses"

BASE = {"network.antennas": 8, "link.errors": "snr", "link.sum_uses": 1, "log.level": "off"}
# Both codes of the gains span 120 dB, from 20 dB under the gain that equals the noise.
WORLDS = {
    "equal": {"radio.snr_db": 10, "link.gain_range_db": [-30, 90], CLOSING: 48},
    "urban": {
        "network.topology.kind": "disc",
        "network.topology.radius": 250,
        "network.topology.path_loss": "umi",
        "network.topology.export": False,
        "radio.power_dbm": 13.4,  # 10 dB for the median gain of −110.4 dB, over −107 dBm of noise
        "radio.noise_figure_db": 7,
        "radio.downlink_gain_db": 10,
        "link.gain_range_db": [-140, -20],
        CLOSING: 4,
    },
}
CONDITIONS = {
    "ideal": {},
    "rough": {"radio.phase_error_deg": 3, "radio.frequency_error": 10},
}

_SEARCH = {"objective.select": SELECT, "protocol.prior": "none"}
_STEERING = {"protocol.name": "steered-beam", "protocol.control": "power"}
_SOUNDING = {"protocol.name": "full-csi", "protocol.solver": "multistart"}
FAMILIES = {
    "reports": {"objective.select": SELECT},
    "reports, no header": {"objective.select": SELECT, "link.header_bits": 0},
    "fixed ζ": {},  # its objective is among its settings
    "gated": _SEARCH | {"protocol.feedback": "gated"},
    "timer": _SEARCH | {"protocol.feedback": "timer"},
    "tally": _SEARCH | {"protocol.feedback": "tally"},
    "ladder": _SEARCH | {"protocol.feedback": "ladder"},
    "steering": _SEARCH | _STEERING | {"protocol.feedback": "ladder"},
    "sounding": _SOUNDING | {"objective.select": SELECT, "protocol.candidates": 300},
}
_WARM = {"protocol.warm_start": True}
ENTRIES = {  # each entry's family, and its own keys
    "reports": ("reports", {}),
    "reports, no header": ("reports, no header", {}),
    "fixed ζ": ("fixed ζ", {}),
    **{
        f"{family}, {start}": (family, keys)
        for family in ("gated", "timer", "tally", "ladder", "steering")
        for start, keys in (("cold", {}), ("warm", _WARM))
    },
    "sounding": ("sounding", {}),
    "sounding, 4 uses": ("sounding", {PILOT: 4}),
}


class Cell(NamedTuple):
    world: str
    devices: int

    @property
    def name(self):
        return f"{self.world}-{self.devices}"

    @property
    def keys(self):
        return BASE | WORLDS[self.world] | {"network.devices": self.devices}


SMALL = Cell("equal", 100)
MIDDLE = Cell("equal", 1000)
LARGE = Cell("equal", 100_000)
URBAN = Cell("urban", 1000)


def entry_keys(cell, entry):
    """The whole scenario of an entry in a cell, but for its seed and its rounds."""
    family, own = ENTRIES[entry]
    settings = json.loads(SETTINGS.read_text("utf-8"))[cell.name][family]
    return cell.keys | FAMILIES[family] | settings | own
