"""Cells of known gains, and loops that send vectors through them."""

import numpy as np

import netsim
from netsim.learning.aggregations import BUILT_IN
from tests.support import channel_file, scenario

GAINS = np.array([0.1, 0.5, 1, 2])
WIDE_GAINS = np.array([[0.04, 2, 0.5], [3, 1, 0.25]])  # (devices, subchannels). ζ is 1.


def loop(learning, radio=(), **keys):
    tree = scenario(**keys) | {"learning": learning}
    tree.setdefault("radio", {}).update(radio)
    return netsim.rounds(tree)


def known_gains(folder, gains=GAINS):
    """Keys that select every device of a cell with one antenna."""
    return channel_file(folder, np.sqrt(gains)[:, None]) | {"select": len(gains)}


def energy_of_the_sum(row):
    """Without the statistics, each bit of which takes a microsecond at a power of 1."""
    return row["model_energy_up"] - row["model_bits_up"] * 1e-6


def cell(gains=WIDE_GAINS, learning=(), noise_db=-200, **keys):
    """Devices of these gains, which are all selected."""
    phases = np.exp(1j * np.arange(gains.size)).reshape(gains.shape)
    array = (np.sqrt(gains) * phases)[:, None]
    return {
        "rounds": 1,
        "channel": {"array": array, "axes": ["devices", "antennas", "subchannels"]},
        "objective": {"select": len(gains)},
        "radio": {"noise_db": noise_db},
        "learning": dict(learning),
    } | keys


def averaged(tree, vectors, plugins=(), **keys):
    current = next(netsim.rounds(tree, plugins=plugins))
    return current.average(vectors, **keys), current.row


def by_entry(values, entries):
    return values[..., np.arange(entries) // 2 % values.shape[-1]]


def derived(name, **members):
    return type("Twin", (BUILT_IN[name],), {"name": "twin", **members})
