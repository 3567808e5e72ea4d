"""How much memory a run needs, which key is to blame for it, and how much there is.

The sizes are fitted to measured peaks. `benchmarks/speed.py` prints the two side by side.
"""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from netsim.engine import deadlines, sampling, trial
from netsim.engine.setup import Setup
from netsim.learning.aggregation import AggregationError, Checked
from netsim.radio.fading import clarke_series
from netsim.scenario.schema import Scenario

_PROGRAM_BYTES, _TORCH_BYTES = 100e6, 400e6
_DEVICE_BYTES = 100  # its signals, gains, slots and totals
_DISC_BYTES = 50  # its position, mean gain and delay
_SIGHT_BYTES = 80  # of a line of sight, under lazy sampling
_REPORT_BYTES = 50  # of each further answer in a train, and of a line that waits to be logged
_METER_BYTES = 60  # of a device's times in each state, its joules and its battery
_PROCESS_BYTES = 1700  # of a cohort
_BAND_BYTES = 115  # of each subchannel of each device that takes part
_MEASURED_BYTES = 25  # of each subchannel of every device, after a pilot on the whole band
_READ_BYTES = 20  # more, for a plugin that reads all those gains
_TAPS_BYTES = 1200  # of each subchannel of a delay profile
_FEW_GAINS = 1 << 20  # on a band. They fit even if every device takes part.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def needs(setup: Setup) -> dict[str, float]:
    """The bytes of one process at its peak, by the key that causes them."""
    scenario = setup.scenario
    channel = setup.scenario.channel
    devices, antennas = scenario.size
    protocol = scenario.protocol
    matrix = 16 * devices * antennas
    size_key = "network.antennas" if antennas**2 > devices else "network.devices"
    found = {size_key: _PROGRAM_BYTES + matrix * setup.needs_matrix + _DEVICE_BYTES * devices}
    if scenario.network.topology.kind == "disc":
        found[size_key] += _DISC_BYTES * devices
    if channel.sight_ratio:
        lazy = channel.sampling == "lazy"
        found["channel.model"] = _SIGHT_BYTES * devices if lazy else 1.5 * matrix
    subchannels = sampling.subchannels(setup)
    if subchannels > 1:
        each = _BAND_BYTES * _taking_part(setup) + 3 * 16 * antennas + _TAPS_BYTES * channel.tapped
        found["link.subchannels"] = (each + _seen_bytes(setup) * devices) * subchannels
    if setup.matrices is not None:
        found["channel.path"] = setup.matrices.nbytes
    if channel.custom:
        found["channel.model"] = _drawn_bytes(setup, subchannels)
    elif channel.doppler and channel.model != "file":
        stepped = (3 if channel.round_interval is None else 5) * matrix
        held = min(clarke_series.KEPT_BYTES, 17 * matrix)
        found["channel.doppler"] = held if channel.ageing == "clarke" else stepped
    if protocol.solver_name():
        found["protocol.name"] = 6 * matrix
    if "train" in protocol.own():
        train = min(getattr(protocol, "train", 1), getattr(protocol, "beams", 1))
        found["protocol.train"] = _REPORT_BYTES * devices * (train - 1)
    found["engine.cohort"] = _PROCESS_BYTES * math.ceil(devices / int(scenario.engine.cohort))
    found["energy"] = _METER_BYTES * devices * (scenario.energy is not None)
    neighbours = scenario.network.neighbours
    each_cell = sum(found.values()) - _PROGRAM_BYTES
    found["network.neighbours"] = neighbours * each_cell + 8 * devices * _linked_pairs(scenario)
    found["log.level"] = _REPORT_BYTES * devices * (scenario.log.level == "messages")
    found["learning"] = _TORCH_BYTES * (scenario.learning is not None)
    found["learning.max_staleness"] = deadlines.old_model_bytes(scenario, setup.parts)
    return found


def _linked_pairs(scenario: Scenario) -> int:
    """Count the pairs of cells whose cross gains are drawn. A score needs only the centre's."""
    network = scenario.network
    if scenario.radio.noisy_signaling or scenario.link.errors == "snr" or scenario.learning:
        return network.neighbours * network.cells
    return network.neighbours


def _seen_bytes(setup: Setup) -> int:
    """Return the bytes for each device and subchannel that a look beyond the centre takes."""
    scenario = setup.scenario
    use = setup.band_use
    measured = _MEASURED_BYTES + _READ_BYTES * (not scenario.protocol._built_in)
    sounded = 3 * 16 * scenario.size[1]  # the channels, their noise and the estimates
    return measured * use.measures + sounded * use.sounds_all


def _taking_part(setup: Setup) -> float:
    scenario = setup.scenario
    devices = scenario.size[0]
    if scenario.objective.select and setup.band_use.by_subchannel:
        return min(scenario.objective.select * scenario.link.subchannels, devices)
    if scenario.objective.select:
        return scenario.objective.select
    if devices * scenario.link.subchannels <= _FEW_GAINS:
        return devices
    return trial.amounts(setup).get("selected", 0)


def _drawn_bytes(setup: Setup, subchannels: int) -> int:
    """Return the bytes of a channel plugin's array and of netsim's copy, doubled if they age."""
    scenario = setup.scenario
    copies = 4 if scenario.channel.doppler else 2
    return copies * 16 * math.prod(scenario.size) * subchannels


def obstacles(setup: Setup) -> Iterator[tuple[str, str]]:
    """Yield (key, message) if a channel plugin cannot be tried, as one draw would not fit."""
    if not setup.scenario.channel.custom:
        return
    drawn = _drawn_bytes(setup, sampling.subchannels(setup)) * setup.scenario.network.cells
    room = available()
    if drawn > room:
        yield (
            "channel.model",
            f"a round's channels need about {drawn / 1e9:,.1f} GB of memory, and there is "
            f"{room / 1e9:,.1f} GB. Use fewer devices, antennas or subchannels.",
        )


def remembered_bytes(setup: Setup) -> int:
    """Return the most bytes that an aggregation's `device.memory` can take by the run's end.

    No run is refused for it, because far fewer devices may ever be selected.
    """
    kind = setup.aggregation()
    if kind is None or not setup.parts:
        return 0
    scenario = setup.scenario
    try:
        each = Checked(scenario, kind).lengths(setup.parts).remembered_bytes
    except AggregationError:  # the plugin's own check reports it
        return 0
    devices = scenario.size[0]
    return each * min(devices, scenario.rounds * (scenario.objective.select or devices))


def available() -> float:
    """The least of the machine's memory, its container's limit, and this process's."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def excess(setup: Setup) -> str | None:
    """A message that names the key to blame, if the run cannot fit here."""
    found = needs(setup)
    room = available()
    total = sum(found.values())
    if total <= room:
        return None
    key = max(found, key=lambda name: found[name])
    cures = {
        "channel.doppler": "Set channel.ageing: clarke, or use fewer devices or antennas.",
        "engine.cohort": "Raise it, or remove it: it changes no result.",
        "protocol.train": "Lower it.",
        "network.neighbours": "Each is a whole cell, so use fewer of them, or fewer devices.",
        "link.subchannels": "Each selected device needs them all, so lower it, or select fewer.",
        "channel.path": "Save fewer rounds, devices or subchannels.",
        "learning.max_staleness": "Lower it: one old model is kept for each round of it.",
    }
    return setup.scenario.locate(
        key,
        f"the run needs about {total / 1e9:,.1f} GB of memory, {found[key] / 1e9:,.1f} GB of it "
        f"for this key, and there is {room / 1e9:,.1f} GB. "
        + (cures.get(key) or sampling.suggestion(setup) or "Use fewer devices or antennas."),
    )
