"""From a validated scenario to all that a simulator needs: files read, every `auto` settled."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from netsim import learning
from netsim.arrays import Complexes
from netsim.engine import forecast
from netsim.errors import InputError
from netsim.protocols import registry
from netsim.protocols.base import Protocol
from netsim.protocols.registry import Plugin
from netsim.radio import topology
from netsim.radio.channel_file import ChannelFile, read_channels
from netsim.radio.topology import Layout
from netsim.records.table import COLUMNS
from netsim.scenario import rules, values
from netsim.scenario.loading import refuse
from netsim.scenario.schema import Link, LogLevel, Scenario

LOG_BUDGET_BYTES = 100e6
_QUICK_WAKINGS = 100_000  # of device processes in a whole run: about a second


@dataclass(frozen=True)
class Setup:
    """Holds its inputs' contents, so a worker needs no access to the user's disk."""

    scenario: Scenario
    layout: Layout
    matrices: Complexes | None
    plugin: Plugin | None
    data: "learning.Data | None"
    labels: list[str] | None  # each device's name or row in the input files
    inputs: dict[str, str]  # "channel", "topology", "plugin" or "data" -> its SHA-256
    warnings: list[str]

    def protocol(self) -> Protocol:
        plugins = [self.plugin] if self.plugin else []
        return registry.find(self.scenario.protocol.name, plugins)[0](self.scenario)

    def resuming(self, saved: Scenario) -> "Setup":
        """With what was left to `auto`, and changes no result, as the saved run settled it."""
        settled = {"log.level": saved.log.level, "engine.cohort": saved.engine.cohort}
        kept = {key: value for key, value in settled.items() if not self.scenario.wrote(key)}
        return replace(self, scenario=self.scenario.replaced(kept))

    @property
    def columns(self) -> dict[str, type]:
        return COLUMNS if self.scenario.learning is None else COLUMNS | learning.COLUMNS

    @property
    def log_level(self) -> LogLevel:
        assert self.scenario.log.level != "auto"
        return self.scenario.log.level

    @property
    def sequential(self) -> bool:
        """Whether a round needs the state that the one before it left."""
        return self.data is not None


@dataclass
class Preparer:
    """Prepares the scenarios of one study, and reads each of their files once."""

    plugins: Sequence[Plugin] = ()
    log_budget_bytes: float = LOG_BUDGET_BYTES
    with_data: bool = True  # False prepares the signaling alone, as for a replay
    _read: dict[tuple[Any, ...], tuple[Any, str, list[str]]] = field(default_factory=dict)

    def prepare(self, scenario: Scenario) -> Setup:
        warnings: list[str] = []
        inputs: dict[str, str] = {}
        try:
            kind, plugin = registry.find(scenario.protocol.name, self.plugins)
            scenario, channels = self._with_channels(scenario, inputs, warnings)
            scenario, layout = self._with_layout(scenario, channels, inputs, warnings)
            data = None
            if scenario.learning is not None and self.with_data:
                data = learning.load_data(scenario, warnings.append)
                inputs["data"] = data.digest
        except InputError as error:
            if error.key is None:
                raise
            raise InputError(scenario.locate(error.key, str(error))) from None
        refuse([scenario.locate(*broken) for broken in rules.oversized(scenario)])
        refuse([scenario.locate(*broken) for broken in forecast.obstacles(scenario)])
        scenario = self._settled(scenario, kind)
        matrices = None if channels is None else channels.matrices
        warnings += [
            scenario.locate(*doubt) for doubt in forecast.doubts(scenario, layout, matrices)
        ]
        if doubt := _outgrown_log(scenario, kind):
            warnings.append(scenario.locate("log.level", doubt))
        if plugin:
            inputs["plugin"] = plugin.digest
        labels = None if layout.labels is None else [str(label) for label in layout.labels]
        if labels is None and channels is not None and channels.dropped:
            rows = set(range(layout.devices + len(channels.dropped))) - set(channels.dropped)
            labels = [str(row) for row in sorted(rows)]
        setup = Setup(scenario, layout, matrices, plugin, data, labels, inputs, warnings)
        metrics = [name for name, column in setup.columns.items() if column is not str]
        if scenario.stop.metric not in (None, *metrics):
            hint = values.suggestion(scenario.stop.metric or "", metrics)
            refuse(
                [scenario.locate("stop.metric", f"is not a numeric column of rounds.csv.{hint}")]
            )
        return setup

    def _cached(
        self, path: str | None, read: Any, *args: Any, **keys: Any
    ) -> tuple[Any, str, list[str]]:
        """What `read` gives for a file, with the file's digest and the reader's warnings."""
        key = (path, read, *args, *keys.values())
        if key not in self._read:
            warnings: list[str] = []
            content = read(Path(path or ""), *args, **keys, warn=warnings.append)
            with Path(path or "").open("rb") as file:
                self._read[key] = content, hashlib.file_digest(file, "sha256").hexdigest(), warnings
        return self._read[key]

    def _with_channels(
        self, scenario: Scenario, inputs: dict[str, str], warnings: list[str]
    ) -> tuple[Scenario, ChannelFile | None]:
        channel, network = scenario.channel, scenario.network
        if channel.model != "file":
            return scenario, None
        content, inputs["channel"], noted = self._cached(
            channel.path,
            read_channels,
            **channel.model_dump(include={"variable", "axes", "columns", "normalize", "on_nan"}),
            devices=network.devices,
            antennas=network.antennas,
        )
        warnings += noted
        slices, devices, antennas = content.matrices.shape
        changes = {"network.devices": devices, "network.antennas": antennas}
        changes |= {"channel.variable": content.variable, "channel.axes": content.axes}
        if content.per_round and not scenario.wrote("rounds"):
            changes["rounds"] = slices
        elif content.per_round and scenario.rounds > slices:
            raise InputError(
                f"the channel file holds only {slices:,} rounds. Lower it, or remove it.", "rounds"
            )
        return scenario.replaced(changes), content

    def _with_layout(
        self,
        scenario: Scenario,
        channels: ChannelFile | None,
        inputs: dict[str, str],
        warnings: list[str],
    ) -> tuple[Scenario, Layout]:
        shape, devices = scenario.network.topology, scenario.network.devices
        path_loss = topology.PathLoss.of(shape)
        if shape.kind != "file":
            assert devices is not None
            if shape.kind == "star":
                return scenario, Layout(devices)
            key = (devices, shape.radius, path_loss, scenario.seed)
            if key not in self._read:
                self._read[key] = topology.disc(*key), "", []
            return scenario, self._read[key][0]
        layout, inputs["topology"], noted = self._cached(
            shape.path, topology.read_topology, shape.aggregator, path_loss, scenario.seed
        )
        warnings += noted
        if channels and channels.dropped and layout.devices - len(channels.dropped) == devices:
            layout = layout.without(channels.dropped)
        if devices not in (None, layout.devices):
            raise InputError(
                f"the graph has {layout.devices:,} devices, but network.devices or the channel "
                f"file gives {devices:,}. Make them agree.",
                "network.topology.path",
            )
        return scenario.replaced({"network.devices": layout.devices}), layout

    def _settled(self, scenario: Scenario, kind: type[Protocol]) -> Scenario:
        devices, protocol, shape = scenario.size[0], scenario.protocol, scenario.network.topology
        changes: dict[str, Any] = {}
        if protocol.train == "auto":
            changes["protocol.train"] = _train(scenario)
        if shape.export is None:
            changes["network.topology.export"] = shape.kind != "star" and devices <= 10_000
        if scenario.stop.ci95 is not None and scenario.stop.metric is None:
            changes["stop.metric"] = "mse" if scenario.objective.select else "selected"
        workload = kind(scenario.replaced(changes)).workload()
        if scenario.engine.cohort == "auto":
            wakings = devices * workload.broadcasts * scenario.rounds
            changes["engine.cohort"] = 1 if wakings <= _QUICK_WAKINGS else devices
        if scenario.log.level == "auto":
            sizes = forecast.log_bytes(scenario, workload)
            fits = (level for level, size in sizes.items() if size <= self.log_budget_bytes)
            changes["log.level"] = next(fits)
        return scenario.replaced(changes)


def _outgrown_log(scenario: Scenario, kind: type[Protocol]) -> str | None:
    """A warning if a base chose the log's level, and later keys have made that log huge."""
    chosen_in, level = scenario.source("log.level"), scenario.log.level
    if chosen_in is None or chosen_in.startswith("--set ") or level not in ("messages", "phases"):
        return None
    sized_in = {scenario.source(key) for key in ("rounds", "network.devices", "protocol.beams")}
    size = forecast.log_bytes(scenario, kind(scenario).workload())[level]
    if size < 10 * LOG_BUDGET_BYTES or sized_in <= {None, chosen_in}:
        return None
    return f"{level} takes about {size / 1e9:,.1f} GB at this size. For less, set it to auto."


def _train(scenario: Scenario) -> int:
    """Trains spare the engine an exchange a beam, which matters only for many small ones. They
    are chosen only on the default link, where they change nothing but some turnarounds."""
    plain = Link().model_dump(exclude={"gain_bits", "gain_range_db"})
    if (
        scenario.protocol.beams <= 100
        or scenario.link.model_dump(include=set(plain)) != plain
        or scenario.channel.doppler
        or scenario.network.topology.kind == "file"  # its links may lose messages
    ):
        return 1
    return max(min(64, 2**16 // scenario.size[0]), 1)
