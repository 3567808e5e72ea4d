"""Rules that join several keys: what is impossible, what is implied, and what goes unused."""

import math
from collections.abc import Iterator

from netsim.errors import worded
from netsim.scenario import presets
from netsim.scenario.channel import Channel
from netsim.scenario.layers import ALTERNATIVES
from netsim.scenario.link import Link, Radio
from netsim.scenario.schema import Scenario

OBJECTIVES = (
    "objective.select",
    "objective.mse_limit",
    "objective.mse_limit_db",
    "objective.min_snr_db",
)
# These keys say how reports are collected.
COLLECTING = ("link.retries", "link.access", "link.frame_slots")
_THERMAL_DBW_PER_HZ = -204
_MIN_DISTANCE = "network.topology.min_distance"


def implied(scenario: Scenario) -> Scenario:
    """The scenario with the defaults that depend on other keys."""
    radio = scenario.radio
    changes = dict[str, object]()
    power_db = radio.power_db if radio.power_dbm is None else radio.power_dbm - 30
    noise_db = radio.noise_db if radio.snr_db is None else power_db - radio.snr_db
    if radio.noise_dbm is not None:
        noise_db = radio.noise_dbm - 30
    if radio.noise_figure_db is not None:
        band_hz = presets.noise_band_hz(scenario.link.preset, scenario.link.symbol_rate)
        thermal_db = _THERMAL_DBW_PER_HZ + 10 * math.log10(band_hz)
        noise_db = thermal_db + radio.noise_figure_db
    changes |= {"radio.power_db": power_db, "radio.noise_db": noise_db}
    least_db = scenario.objective.min_snr_db
    if least_db is not None:
        changes["objective.mse_limit"] = 10 ** (-(noise_db + least_db) / 10)
    if scenario.link.errors == "snr" and not scenario.wrote("radio.noisy_signaling"):
        changes["radio.noisy_signaling"] = True
    if scenario.channel.path and not scenario.wrote("channel.model"):
        changes["channel.model"] = "file"
    if scenario.channel.tapped and not scenario.wrote("channel.ageing"):
        changes["channel.ageing"] = "clarke"
    if scenario.network.topology.path and not scenario.wrote("network.topology.kind"):
        changes["network.topology.kind"] = "file"
    if scenario.network.topology.path_loss == "inh" and not scenario.wrote(_MIN_DISTANCE):
        changes[_MIN_DISTANCE] = 1.0
    return scenario.replaced(changes)


def impossible(scenario: Scenario, doubtful: set[str]) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each broken rule, but not for keys that are already `doubtful`."""
    network = scenario.network
    channel = scenario.channel
    link = scenario.link
    topology = network.topology
    given = [key for key in OBJECTIVES if scenario.wrote(key)]
    if len(given) > 1:
        given.sort(key=lambda key: (scenario.source(key) or "").startswith("--set "))
        yield (
            given[-1],
            f"a scenario has one objective, and {given[0]} is set too. "
            f"Remove one, or {worded(f'add --set {given[0]}=null', f'set {given[0]} to None')}.",
        )
    for quantity, keys in ALTERNATIVES.items():
        both = [key for key in keys if scenario.wrote(key)]
        if len(both) > 1:
            yield both[1], f"gives {quantity}, and so does {both[0]}. Remove one."
    if not given and doubtful.isdisjoint(OBJECTIVES):
        yield "objective", "is missing. Add objective: {select: 10}, or {mse_limit: 0.2}."
    if channel.model != "file" and doubtful.isdisjoint(("channel.model", "channel.path")):
        if (
            network.devices is None
            and topology.kind != "file"
            and "network.devices" not in doubtful
        ):
            yield "network.devices", "is missing. Add it under network, like devices: 100."
        if network.antennas is None and "network.antennas" not in doubtful:
            yield "network.antennas", "is missing. Add it under network, like antennas: 4."
    if channel.model == "file" and not channel.path and "channel.path" not in doubtful:
        yield "channel.path", "is missing. Name the channel file, like path: channels.npy."
    if channel.sampling == "lazy" and (reason := bars_lazy(channel)):
        yield "channel.sampling", f"lazy cannot apply, because {reason}. Set it to full."
    stepped = channel.ageing == "markov" and scenario.wrote("channel.ageing")
    if channel.tapped and channel.doppler and stepped:
        yield "channel.ageing", f"{channel.model} ages only by clarke. Remove the key."
    if topology.kind == "file" and not topology.path and "network.topology.path" not in doubtful:
        yield "network.topology.path", "is missing. Name the file, like path: site.graphml."
    if topology.kind == "disc" and topology.min_distance > topology.radius:
        yield (
            "network.topology.radius",
            f"is less than min_distance ({topology.min_distance:g} m). Raise it, or lower that.",
        )
    if link.preset == "nr" and link.subchannels > presets.NR_MAX_BLOCKS:
        yield "link.subchannels", f"nr has at most {presets.NR_MAX_BLOCKS} blocks. Lower it."
    if link.deadline == 0:
        yield "link.deadline", "a deadline of 0 admits nothing. Remove the key to have none."
    learning = scenario.learning
    if learning and learning.trains_first and learning.broadcast == "adaptive":
        yield (
            "learning.broadcast",
            "adaptive needs the final beam, and under train-first the model goes out before there "
            "is one. Set it to control, or learning.order to select-first.",
        )
    if network.neighbours:
        yield from _among_neighbours(scenario)
    yield from oversized(scenario)


def _among_neighbours(scenario: Scenario) -> Iterator[tuple[str, str]]:
    network = scenario.network
    topology = network.topology
    learning = scenario.learning
    key = "network.neighbours"
    if network.neighbours not in (6, 18):
        yield key, "must be 0, 6 or 18, which are whole rings of a hexagonal grid."
    elif scenario.channel.model == "file":
        yield key, "a channel file holds the channels of one cell only. Remove one of the two."
    elif topology.kind == "star":
        yield key, "a star has no distances to other cells. Set network.topology.kind to disc."
    elif topology.kind == "file":
        yield key, "a topology file places one cell only. Neighbours need a disc."
    elif network.spacing is not None and network.spacing < topology.radius:
        yield (
            "network.spacing",
            f"is less than the disc's radius of {topology.radius:g} m, so each cell would hold its "
            "neighbours' aggregators. Raise it.",
        )
    elif learning and (learning.trains_first or learning.straggles):
        yield (
            key,
            "neighbours do not train, so they cannot go with learning.order: train-first, with "
            "unequal training times, or with learning.wait. Remove one of the two.",
        )
    elif learning and learning.broadcast == "adaptive":
        yield (
            "learning.broadcast",
            "adaptive sets its rate by ζ, which says nothing of the neighbours' interference. "
            "Set it to control.",
        )


def oversized(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield (key, message) if S exceeds K. This is checked again once a file has set K."""
    devices = scenario.network.devices
    select = scenario.objective.select
    if devices is None:
        return
    if select and select > devices:
        yield (
            "objective.select",
            f"cannot select {select:,} of {devices:,} devices. "
            f"Lower it to at most {devices:,}, or raise network.devices.",
        )


def bars_lazy(channel: Channel) -> str | None:
    """Return why lazy sampling cannot apply to these channels, or None if it can."""
    if channel.model == "file":
        return "a file's channels are read, and not drawn"
    if channel.custom:
        return f"it draws only netsim's own models, and the model is {channel.model}"
    if channel.doppler:
        return "it draws only channels that stand still, and channel.doppler is above 0"
    return None


def masked_preset(scenario: Scenario) -> list[str]:
    """Keys that undo a preset which was chosen later, as on top of a resolved scenario."""
    link = scenario.link
    chosen_in = {scenario.source(key) for key in ("link.preset", "link.numerology")} - {None}
    pure = Link.model_validate({"preset": link.preset, "numerology": link.numerology})
    differing = [
        name
        for name in ("symbol_rate", "bits_per_use", "header_bits", "gain_bits", "turnaround")
        if getattr(link, name) != getattr(pure, name)
    ]
    written_in = {scenario.source(f"link.{name}") for name in ("symbol_rate", "bits_per_use")}
    return differing if None not in written_in and chosen_in - written_in else []


def mixed_units(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield (key, message) where a level in dBW stands beside one in dBm, and may be 30 dB off."""
    radio = scenario.radio
    if radio.power_dbm is not None and not _derives_noise(radio):
        if scenario.wrote("radio.noise_db"):
            yield (
                "radio.noise_db",
                "is in dBW, though power_dbm is in dBm. If you mean dBm, which is 30 dB less "
                "noise, write noise_dbm.",
            )
        else:
            yield (
                "radio.power_dbm",
                f"no noise is given, so it is the default of {radio.noise_db + 30:g} dBm, far "
                "above a receiver's. Add noise_dbm, noise_figure_db or snr_db.",
            )
    if radio.noise_dbm is not None and radio.power_dbm is None and radio.power_db > 0:
        yield (
            "radio.power_db",
            "is in dBW, though noise_dbm is in dBm. If you mean dBm, which is 30 dB less power, "
            "write power_dbm.",
        )


def _derives_noise(radio: Radio) -> bool:
    """Whether another key stands in place of noise_db."""
    return (radio.noise_dbm, radio.snr_db, radio.noise_figure_db) != (None, None, None)


def unused(scenario: Scenario) -> dict[str, str]:
    """The keys that have no effect in this scenario, each with the reason."""
    reasons: dict[str, str] = {}

    def drop(condition: bool, section: str, names: str, reason: str) -> None:
        if condition:
            reasons.update({f"{section}.{name}": reason for name in names.split()})

    protocol = scenario.protocol
    link = scenario.link
    channel = scenario.channel
    kind = scenario.network.topology.kind
    model = scenario.network.topology.path_loss
    power_law = "path_loss_exponent reference_distance"
    power_law += " shadowing_db" * (not scenario.wrote("network.topology.shadowing_db"))
    drop(model != "power-law", "network.topology", power_law, f"the path loss is {model}")
    drop(model == "power-law", "network.topology", "carrier", "a power law has no carrier")
    geometry = "path_loss carrier path_loss_exponent reference_distance min_distance shadowing_db"
    drop(kind == "star", "network.topology", geometry, "a star has no geometry")
    drop(kind != "disc", "network.topology", "radius", "the topology is not a disc")
    drop(not scenario.network.neighbours, "network", "spacing", "network.neighbours is 0")
    of_a_file = "path aggregator aggregator_position ignore_links"
    drop(kind != "file", "network.topology", of_a_file, "the topology is not a file")
    from_file = channel.model == "file"
    file_keys = "path variable axes subcarriers columns normalize on_nan on_zero"
    drop(not from_file, "channel", file_keys, "channel.model is not file")
    drop(channel.model != "rician", "channel", "k_factor_db", "channel.model is not rician")
    drop(not channel.tapped, "channel", "delay_spread", "channel.model is no tdl model")
    drop(channel.tapped and not scenario.wide, "channel", "delay_spread", "link.subchannels is 1")
    interval = " round_interval" * (scenario.energy is None)  # in which devices sleep
    drop(channel.doppler == 0, "channel", f"ageing{interval}", "channel.doppler is 0")
    drop(not channel.custom, "channel", "options", "channel.model is no plugin")
    drop(channel.custom, "channel", f"ageing{interval}", "a plugin ages its own channels")
    drop(from_file, "channel", f"doppler ageing{interval}", "channels from a file do not age")

    radio = scenario.radio
    drop(radio.power_dbm is not None, "radio", "power_db", "power_dbm gives it")
    drop(_derives_noise(radio), "radio", "noise_db", "another key gives it")
    drop(scenario.objective.min_snr_db is not None, "objective", "mse_limit", "min_snr_db gives it")
    quiet = not radio.noisy_signaling and link.errors == "none"
    quiet &= not scenario.network.neighbours  # Their broadcasts can overlap the updates' sum.
    adaptive = scenario.learning is not None and scenario.learning.broadcast == "adaptive"
    drop(quiet and not adaptive, "radio", "downlink_gain_db", "the signaling meets no noise")
    drop(link.access != "aloha", "link", "frame_slots", "link.access is not aloha")
    drop(link.preset != "nr", "link", "numerology", "link.preset is not nr")
    drop(link.gain_bits == 32, "link", "gain_range_db", "at 32 bits a gain is a float32")
    drop(link.slow == 0, "link", "slow_delay", "link.slow is 0")
    drop(scenario.stop.ci95 is None, "stop", "metric min_rounds", "stop.ci95 is not set")
    trains = scenario.learning is not None and scenario.learning.training_time
    drop(not trains, "energy", "compute", "no learning.training_time is set")
    if scenario.learning is not None:
        reasons |= scenario.learning.unused()
    others = {*(protocol.model_extra or ())} - {*protocol.own()}
    if protocol._built_in:
        others.add("options")
    drop(True, "protocol", " ".join(others), f"{protocol.name} does not use it")
    return _unused_by_protocol(scenario) | reasons


def _unused_by_protocol(scenario: Scenario) -> dict[str, str]:
    """The keys that the protocol has no use for, unless something else may collect reports.

    Optimal power control does that, and so may a plugin that derives from a built-in protocol.
    """
    protocol = scenario.protocol
    reasons = protocol.unused(scenario)
    if protocol._built_in and scenario.radio.power_control != "optimal":
        return reasons
    return {key: reason for key, reason in reasons.items() if key not in COLLECTING}
