"""Turns a validated scenario into a `Setup`, by reading its files and settling every `auto`."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from netsim import learning
from netsim.digests import Digest
from netsim.energy import batteries
from netsim.engine import deadlines, footprint, forecast, sampling, scoring, trial
from netsim.engine.budget import physical
from netsim.engine.setup import Setup
from netsim.errors import InputError
from netsim.inputs.channels.reader import ChannelFile, read_channels
from netsim.inputs.pairing import paired
from netsim.inputs.topologies.graphs import read_topology
from netsim.learning.aggregation import AggregationError, Checked
from netsim.plugins import registry
from netsim.plugins.metrics import declared_metrics
from netsim.plugins.registry import AnyPlugin
from netsim.protocols import Protocol
from netsim.radio.fading import ChannelModel
from netsim.radio.layout import Layout, disc
from netsim.radio.path_loss import path_loss_of
from netsim.records import columns
from netsim.scenario import presets, rules, values
from netsim.scenario.loading import refuse
from netsim.scenario.schema import LogLevel, Scenario
from netsim.solvers.plugin import Solver

LOG_BUDGET_BYTES = 100e6
_QUICK_WAKINGS = 100_000  # of device processes in a whole run: about a second


@dataclass
class Preparer:
    """Prepares the scenarios of one study, and reads each of their files once."""

    plugins: Sequence[AnyPlugin] = ()
    log_budget_bytes: float = LOG_BUDGET_BYTES
    with_data: bool = True  # False prepares the signaling alone, as for a replay
    with_log: bool = True  # False where no log is written, whatever the scenario says
    _tried: dict[str, dict[str, float]] = field(default_factory=dict)
    _read: dict[tuple[Any, ...], tuple[Any, str, list[str]]] = field(default_factory=dict)

    def prepare(self, scenario: Scenario) -> Setup:
        try:
            setup = self._prepare(scenario)
        except InputError as error:
            error.args = (scenario.as_given(str(error)),)
            raise
        return replace(setup, warnings=[scenario.as_given(each) for each in setup.warnings])

    def _prepare(self, scenario: Scenario) -> Setup:
        warnings: list[str] = []
        inputs: dict[str, str] = {}
        try:
            plugins = {"plugin": registry.find(Protocol, scenario.protocol.name, self.plugins)[1]}
            plugins["channel model"] = self._channel_plugin(scenario)
            scenario, channels = self._with_channels(scenario, inputs, warnings)
            scenario, channels, layout = self._with_layout(scenario, channels, inputs, warnings)
            scenario = _resolved(scenario)
            data = None
            solver = scenario.protocol.solver_name()
            if solver:
                plugins["solver"] = registry.find(Solver, solver, self.plugins)[1]
            settings = scenario.learning
            parts = None
            summed_by, plugins["aggregation"] = self._aggregation(scenario)
            # Under train-first the signaling waits for the model, so it needs the model's length.
            if settings and (self.with_data or (settings.custom and settings.trains_first)):
                own, plugins["model"] = registry.find(learning.Model, settings.model, self.plugins)
                loaded, parts = learning.load(scenario, own, warnings.append)
                learning.check_sum(scenario, parts, summed_by, warnings.append)
                data = loaded if self.with_data else None
                inputs["data"] = loaded.digest
            elif settings and not settings.custom:
                parts = learning.model_parts(settings)
        except InputError as error:
            if error.key is None:
                raise
            raise InputError(scenario.locate(error.key, str(error))) from None
        refuse([scenario.locate(*broken) for broken in rules.oversized(scenario)])
        broken = [*scenario.protocol.refusals(scenario), *forecast.obstacles(scenario)]
        broken += deadlines.obstacles(scenario)
        broken += batteries.obstacles(scenario)
        refuse([scenario.locate(*each) for each in broken])
        matrices = None if channels is None else channels.matrices
        used = {role: plugin for role, plugin in plugins.items() if plugin}
        inputs |= {role + plugin.suffix: plugin.digest for role, plugin in used.items()}
        labels = None if layout.labels is None else [str(label) for label in layout.labels]
        if labels is None and channels is not None and channels.dropped:
            rows = set(range(layout.devices + len(channels.dropped))) - set(channels.dropped)
            labels = [str(row) for row in sorted(rows)]
        links = _disc(scenario) if scenario.network.topology.kind == "disc" else layout
        setup = Setup([*used.values()], scenario, links, matrices, data, labels, inputs, warnings)
        setup = _with_band_use(_with_declarations(replace(setup, parts=parts)))
        if scenario.channel.sampling == "lazy":
            setup = replace(setup, needs_matrix=trial.needs_matrix(setup))
        refuse([scenario.locate(*each) for each in sampling.obstacles(setup)])
        refuse([scenario.locate(*each) for each in footprint.obstacles(setup)])
        doubts = forecast.doubts(scenario, layout, sampling.sample(setup))
        warnings += [scenario.locate(*doubt) for doubt in doubts]
        warnings += [scenario.locate(*doubt) for doubt in deadlines.doubts(scenario, parts)]
        setup = self._sized(setup)
        doubt = _outgrown_log(setup)
        if doubt:
            warnings.append(scenario.locate("log.level", doubt))
        metrics = [name for name, column in setup.columns.items() if column is not str]
        if scenario.stop.metric not in (None, *metrics):
            hint = values.suggestion(scenario.stop.metric or "", metrics)
            refuse(
                [scenario.locate("stop.metric", f"is not a numeric column of rounds.csv.{hint}")]
            )
        return setup

    def _aggregation(self, scenario: Scenario) -> tuple[Any, AnyPlugin | None]:
        """Find the aggregation's class and plugin. Signaling alone mostly needs neither."""
        settings = scenario.learning
        if settings is None:
            return None, None
        try:
            return registry.find(learning.Aggregation, settings.aggregation, self.plugins)
        except InputError:
            if self.with_data or settings.trains_first:
                raise
            return None, None

    def _channel_plugin(self, scenario: Scenario) -> AnyPlugin | None:
        """Return the plugin that offers the scenario's channel model, or None for a built-in."""
        channel = scenario.channel
        kind, plugin = registry.find(ChannelModel, channel.model, self.plugins)
        if kind is not None and channel.doppler and kind.age is ChannelModel.age:
            raise InputError(
                f"the channel model {channel.model} has no method `age`, so its draw holds for "
                "the round. Add the method, or remove this key.",
                "channel.doppler",
            )
        return plugin

    def _cached(
        self, path: str | None, read: Any, *args: Any, **keys: Any
    ) -> tuple[Any, str, list[str]]:
        """What `read` gives for a file, with the file's digest and the reader's warnings."""
        key = (path, read, *args, *keys.values())
        if key not in self._read:
            warnings: list[str] = []
            content = read(Path(path or ""), *args, **keys, warn=warnings.append)
            self._read[key] = content, Digest.of(Path(path or "")), warnings
        return self._read[key]

    def _with_channels(
        self, scenario: Scenario, inputs: dict[str, str], warnings: list[str]
    ) -> tuple[Scenario, ChannelFile | None]:
        channel = scenario.channel
        network = scenario.network
        if channel.model != "file":
            return scenario, None
        content, inputs["channel"], noted = self._cached(
            channel.path,
            read_channels,
            **channel.model_dump(include={"variable", "axes", "columns", "normalize", "on_nan"}),
            on_zero=channel.on_zero,
            subcarriers=channel.subcarriers,
            devices=network.devices,
            antennas=network.antennas,
        )
        warnings += noted
        slices, devices, antennas = content.matrices.shape[:3]
        changes = {"network.devices": devices, "network.antennas": antennas}
        changes |= {"channel.variable": content.variable, "channel.axes": content.axes}
        if "subchannels" in content.axes:
            changes["link.subchannels"] = _subchannels(scenario, content)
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
    ) -> tuple[Scenario, ChannelFile | None, Layout]:
        shape = scenario.network.topology
        devices = scenario.network.devices
        path_loss = path_loss_of(shape, scenario.wrote("network.topology.shadowing_db"))
        if shape.path_loss != "power-law" and shape.kind != "star":
            if scenario.channel.sight_ratio:
                doubt = (
                    f"{scenario.channel.model} gives every device one K-factor, in "
                    f"{shape.path_loss}'s sight or not."
                )
                warnings.append(scenario.locate("channel.model", doubt))
            if channels and scenario.channel.normalize == "none":
                doubt = (
                    f"{shape.path_loss} comes on top of any path loss in the channel file. "
                    "To count it once, set channel.normalize to device."
                )
                warnings.append(scenario.locate("network.topology.path_loss", doubt))
        if shape.kind != "file":
            assert devices is not None
            if shape.kind == "star":
                return scenario, channels, Layout(devices)
            layout = _disc(scenario)()
            assert layout.positions is not None
            noted = list(path_loss.doubts(path_loss.distance(layout.positions)))
            warnings += [scenario.locate("network.topology.path_loss", each) for each in noted]
            return scenario, channels, layout
        layout, inputs["topology"], noted = self._cached(
            shape.path,
            read_topology,
            shape.aggregator,
            path_loss,
            scenario.seed,
            position=shape.aggregator_position,
            ignore_links=shape.ignore_links,
        )
        warnings += noted
        if channels:
            channels, layout = paired(channels, layout, warnings.append)
        if devices not in (None, layout.devices):
            raise InputError(
                f"the topology has {layout.devices:,} devices, but network.devices or the channel "
                f"file gives {devices:,}. Make them agree.",
                "network.topology.path",
            )
        return scenario.replaced({"network.devices": layout.devices}), channels, layout

    def _sized(self, setup: Setup) -> Setup:
        """Choose the cohort and the log's level by a trial, which the seeds of a sweep share."""
        if not self.with_log:
            setup = replace(setup, scenario=setup.scenario.replaced({"log.level": "off"}))
        scenario = setup.scenario
        changes = dict[str, Any]()
        if "auto" not in (scenario.engine.cohort, scenario.log.level):
            return setup
        key = repr(scenario.replaced({"seed": 0}))
        # A user's loop has a model of unknown size, and a sum in many blocks is slow to try.
        tried = setup if self.with_data else replace(setup, parts=None)
        amounts = self._tried[key] = self._tried.get(key) or trial.amounts(tried)
        if scenario.engine.cohort == "auto":
            devices = scenario.size[0] * scenario.network.cells
            wakings = devices * amounts["messages_down"] * scenario.rounds
            changes["engine.cohort"] = scenario.size[0]
            # One cohort is quickest, but a plugin may have been written for one device at a time.
            if not scenario.protocol._built_in and wakings <= _QUICK_WAKINGS:
                changes["engine.cohort"] = 1
        if scenario.log.level == "auto":
            most = self.log_budget_bytes / scenario.rounds
            changes["log.level"] = next(
                each for each in get_args(LogLevel) if amounts[each] <= most
            )
        return replace(setup, scenario=scenario.replaced(changes), amounts=amounts)


def _subchannels(scenario: Scenario, content: ChannelFile) -> int:
    """The length of a file's subchannels axis, if the link allows it."""
    link = scenario.link
    count = content.matrices.shape[3] if content.matrices.ndim == 4 else 1
    if scenario.wrote("link.subchannels") and link.subchannels != count:
        raise InputError(
            f"is {link.subchannels:,}, but the channel file has {count:,}. "
            "Remove the key, and let the file set it.",
            "link.subchannels",
        )
    if link.preset == "nr" and count > presets.NR_MAX_BLOCKS:
        raise InputError(
            f"the channel file has {count:,} subchannels, and nr at most {presets.NR_MAX_BLOCKS} "
            f"blocks. Save one subcarrier of every {presets.NR_SUBCARRIERS}.",
            "channel.axes",
        )
    return count


def _disc(scenario: Scenario) -> Callable[[], Layout]:
    shape = scenario.network.topology
    devices = scenario.network.devices
    path_loss = path_loss_of(shape, scenario.wrote("network.topology.shadowing_db"))
    return partial(disc, devices, shape.radius, path_loss, scenario.seed)


def _with_declarations(setup: Setup) -> Setup:
    """Add the plugins' own columns to the setup, and note whether the protocol remembers.

    A plugin of 0.1.0 may have `remembers` for anything else, so what does not fit is passed over.
    """
    protocol = setup.protocol()
    remembers = False
    with contextlib.suppress(Exception):
        remembers = not callable(protocol.remembers) and bool(protocol.remembers)
    metrics = _own_columns(setup, "protocol.name", declared_metrics(protocol))
    setup = replace(setup, metrics=metrics, remembers=remembers)

    words = []
    # A replay may lack the aggregation, and a fault in making it is for the run to report.
    with contextlib.suppress(InputError, AggregationError):
        kind = setup.aggregation()
        if kind:
            words = Checked(setup.scenario, kind).metrics
    return replace(setup, aggregation_metrics=_own_columns(setup, "learning.aggregation", words))


def _own_columns(setup: Setup, key: str, words: list[str]) -> tuple[str, ...]:
    """Return the plugin's `metrics` that can be columns, and warn of each of the others."""
    netsims = columns.types("signaling", "training", "model", scenario=setup.scenario)
    found = []
    for name in words:
        if name in setup.metrics:
            cause = "The protocol has one of that name."
        elif name in netsims or not re.fullmatch(r"[^\W\d]\w*", name):
            cause = "For one, the name must be a word, and no column of netsim's."
        else:
            found.append(name)
            continue
        doubt = f"{name!r} in its `metrics` gets no column of its own. {cause}"
        setup.warnings.append(setup.scenario.locate(key, doubt))
    return tuple(found)


def _with_band_use(setup: Setup) -> Setup:
    """Note how the protocol uses the band, and add a column if its devices join by subchannel."""
    use = trial.band_use(setup)
    metrics = setup.metrics
    if use.by_subchannel and scoring.EACH not in metrics:
        metrics += (scoring.EACH,)
    return replace(setup, band_use=use, metrics=metrics)


def _resolved(scenario: Scenario) -> Scenario:
    """Fill in the defaults that depend on K or on other keys."""
    changes = {f"protocol.{k}": value for k, value in scenario.protocol.resolved(scenario).items()}
    shape = scenario.network.topology
    if shape.export is None:
        devices = scenario.size[0] * scenario.network.cells
        changes["network.topology.export"] = shape.kind != "star" and devices <= 10_000
    if scenario.stop.ci95 is not None and scenario.stop.metric is None:
        quality = "sum_snr_db" if physical(scenario) else "mse"
        changes["stop.metric"] = quality if scenario.objective.select else "selected"
    return scenario.replaced(changes)


def _outgrown_log(setup: Setup) -> str | None:
    """A warning if a base chose the log's level, and later keys have made that log huge."""
    scenario = setup.scenario
    chosen_in = scenario.source("log.level")
    level = scenario.log.level
    if chosen_in is None or chosen_in.startswith("--set ") or level not in ("messages", "phases"):
        return None
    keys = ("rounds", "network.devices", *(f"protocol.{name}" for name in scenario.protocol.own()))
    if set(map(scenario.source, keys)) <= {None, chosen_in}:
        return None
    size = trial.amounts(setup)[level] * scenario.rounds
    if size < 10 * LOG_BUDGET_BYTES:
        return None
    return f"{level} takes about {size / 1e9:,.1f} GB at this size. For less, set it to auto."
