"""Turns a file or a dict into validated scenarios, and reports all faults in one message."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML

from netsim.errors import InputError
from netsim.scenario import attached, rules, sweep, values
from netsim.scenario import document as documents
from netsim.scenario.document import Document
from netsim.scenario.layers import VARIANTS, Entry, Layer
from netsim.scenario.moved import ROLES
from netsim.scenario.schema import KEYS, Origins, Scenario
from netsim.scenario.settings import Catalog, Unknown

Source = str | Path | Mapping[str, Any]
_MOST_PROBLEMS = 40
_LISTS = (
    "link.gain_range_db",
    "channel.axes",
    "channel.variable",
    "network.topology.aggregator_position",
)
_OPTIONS = "protocol.options"


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    labels: dict[str, Any]  # swept key -> its value here


@dataclass(frozen=True)
class Sweep:
    """A scenario with a `sweep` block: its points, and the YAML that gives them again."""

    name: str
    points: tuple[Point, ...]
    text: str


def load(
    source: Source, overrides: Iterable[str], catalog: Catalog
) -> tuple[Scenario | Sweep, list[str]]:
    """The validated scenario or sweep, and warnings. Files that it names are not opened yet."""
    document = documents.read(source, overrides, catalog)
    swept = sweep.axes(document)
    points = []
    written: Counter[tuple[str, str]] = Counter()
    ignored: dict[tuple[str, str], list[str]] = {}
    for variant, layer in sweep.layers(document, swept):
        scenario = _validate(layer, document)
        if len(set(document.problems)) > _MOST_PROBLEMS:
            break
        reasons = rules.unused(scenario)
        for key, entry in layer.items():
            doubt = _misread(key, entry, scenario)
            if doubt and doubt not in document.warnings:
                document.warnings.append(doubt)
            written[entry.place, key] += 1
            reason = reasons.get(re.sub(r"(?<=\.options)\..*", "", key))
            if reason:
                ignored.setdefault((entry.place, key), []).append(reason)
        resolved = scenario.model_dump(mode="json") if swept else {}
        labels = {key: variant if key == sweep.VARIANT else _get(resolved, key) for key in swept}
        points.append(Point(scenario, attached.relative(labels)))
    refuse(document.problems)
    warnings = document.warnings + [
        f"{place}: {key}: has no effect, because {found[0]}."
        for (place, key), found in ignored.items()
        if len(found) == written[place, key]  # a sweep may use a key at some points only
    ]
    if not swept:
        return points[0].scenario, warnings
    name = str(document.entries.get("name", (points[0].scenario.name,))[0])
    text = _yaml(attached.relative(_unquoted(_nest(document.entries))))
    return Sweep(name, tuple(points), text), warnings


def refuse(problems: list[str]) -> None:
    """Raise one error that lists the problems, if there are any."""
    distinct = list(dict.fromkeys(problems))
    if len(distinct) > _MOST_PROBLEMS:
        distinct[_MOST_PROBLEMS:] = ["More problems follow these."]
    if distinct:
        raise InputError("\n".join(distinct))


def effective(scenario: Scenario) -> dict[str, Any]:
    """The value of every dotted key that has an effect."""
    tree = scenario.model_dump(mode="json")
    skipped = rules.unused(scenario)
    keys = list(KEYS)
    at = list(KEYS).index(_OPTIONS)
    keys[at:at] = [f"protocol.{name}" for name in scenario.protocol.own()]
    used = {key: _get(tree, key) for key in keys if key not in skipped}
    return {key: value for key, value in used.items() if value is not None}


def dump(scenario: Scenario, top: str | None = None) -> str:
    """YAML that loads as the same scenario. `top` leads from it to the folder of its run."""
    tree = _nest({key: (value,) for key, value in effective(scenario).items()})
    return _yaml(tree if top is None else attached.relative(tree, top))


def headline(scenario: Scenario) -> str:
    """The size, the objective and the protocol, in one line."""
    (devices, antennas), used = scenario.size, effective(scenario)
    objective = f"select {scenario.objective.select}"
    if scenario.objective.limit is not None:
        objective = f"MSE/σ² ≤ {scenario.objective.limit:.4g}"
    if scenario.objective.min_snr_db is not None:
        objective = f"SNR ≥ {scenario.objective.min_snr_db:g} dB"
    details = []
    fields = scenario.protocol.declared()
    for name in scenario.protocol.own():
        value = used.get(f"protocol.{name}")
        defaults = (value,) if isinstance(value, str) else (value, "auto")  # auto becomes a number
        usual = name in scenario.protocol.minor and fields[name].default in defaults
        if value is not None and not usual:
            details.append(name if value is True else f"{name} {value}")
    protocol = scenario.protocol.name + (f" ({', '.join(details)})" if details else "")
    size = f"K = {devices:,}, N = {antennas}"
    network = scenario.network
    if network.neighbours:
        size += f", {network.neighbours} neighbours {network.apart:,.6g} m apart"
    return f"{size}, {objective}, {protocol}"


def differences(first: Scenario, second: Scenario) -> list[str]:
    """The keys that differ. A log level that is still auto agrees with any.

    Paths are left out: a file may move, and its digest tells whether it is the same.
    """
    one = effective(first)
    other = effective(second)
    if "auto" in (first.log.level, second.log.level):
        one["log.level"] = other["log.level"]
    return [key for key in one | other if one.get(key) != other.get(key) and key not in ROLES]


def _misread(key: str, entry: Entry, scenario: Scenario) -> str | None:
    """A warning if the command line gave one number that may have been meant as several."""
    if not (entry.typed and isinstance(entry.value, str) and entry.place.endswith(entry.value)):
        return None
    if not re.search(r"\d[, ]\d", entry.value) or re.search(r"[, ]000$", entry.value):
        return None
    read = _get(scenario.model_dump(mode="json"), key)
    if key in _LISTS or key.endswith("name") or read == entry.value:  # a list, or text
        return None
    return f"{entry.place}: is read as the one value {read}.{_sweep_hint(key, entry)}"


def _sweep_hint(key: str, entry: Entry) -> str:
    items = entry.value
    if isinstance(items, str):
        items = re.split(r"\s*,\s*|(?<=\d) (?=\d)", items)
    if not entry.typed or not isinstance(items, list) or len(items) < 2:
        return ""
    return f" To run several, sweep them: --set 'sweep.{key}=[{', '.join(map(str, items))}]'."


def _validate(layer: Layer, document: Document) -> Scenario:
    """The scenario of one layer. Bad keys are noted and left out, so the rest is checked too."""
    places = document.places | {key: entry.place for key, entry in layer.items()}
    origins = Origins(places, tuple(document.files))
    keys = _protocol_keys(layer, document)
    doubtful = set(document.misspelt)
    while True:
        try:
            good = {key: entry for key, entry in layer.items() if key not in doubtful}
            tree: dict[str, Any] = {"protocol": {}} | _nest(good)
            scenario = Scenario.model_validate(tree, context=document.catalog)
            break
        except ValidationError as error:
            for fault in error.errors():
                path = ".".join(map(str, fault["loc"])) + "."
                key = next((key for key in keys if path.startswith(key + ".")), "protocol")
                message = fault["msg"].removeprefix("Value error, ").rstrip(".") + "."
                if key in layer and key not in _LISTS:
                    message += _sweep_hint(key, layer[key])
                document.problems.append(f"{origins.of(key)}: {key}: {message}".replace("?.", "?"))
                if key.startswith("protocol") and not any(k.startswith(key) for k in good):
                    refuse(document.problems)  # a plugin's default: leaving keys out cannot help
                doubtful.update([key], (name for name in layer if name.startswith(key + ".")))
    scenario._origins = origins
    scenario = rules.implied(scenario)
    document.problems += [
        scenario.locate(*broken) for broken in rules.impossible(scenario, doubtful)
    ]
    return scenario


def _protocol_keys(layer: Layer, document: Document) -> list[str]:
    """Every key that the layer may hold. Others in its `protocol` section are noted as unknown."""
    name = layer.get("protocol.name")
    kind = document.catalog.find(name and name.value)[1]
    keys = list(document.keys | {f"protocol.{name}": None for name in kind.declared()})
    for key, entry in layer.items():
        if kind is not Unknown and key not in keys and re.match(r"protocol\.(?!options\.)", key):
            document.problems.append(
                f"{entry.place}: {key}: unknown key.{document.hint(key, keys)}"
            )
            document.misspelt.add(key)
    return keys


def _nest(layer: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as nested dicts. A sweep's keys stay dotted."""
    tree: dict[str, Any] = {}
    # A key goes on top of a whole mapping that holds it, so it comes after.
    for key in sorted(layer, key=lambda key: key.rpartition(".")[0] in layer):
        value = layer[key][0]
        if key == VARIANTS:
            value = {name: {k: e.value for k, e in keys.items()} for name, keys in value.items()}
        *sections, name = key.split(".", 1 if key.startswith("sweep.") else 2)
        branch = tree
        for section in sections:
            inner = branch.get(section)
            branch[section] = branch = dict(inner) if isinstance(inner, dict) else {}
        branch[name] = value
    return tree


def _unquoted(value: Any) -> Any:
    """Text that spells a plain number as that number, so that YAML writes it without quotes."""
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    typed = values.untyped(value)
    return typed if str(typed) == value and not isinstance(typed, bool) else value


def _get(tree: Any, key: str) -> Any:
    for name in key.split(".", 2):
        tree = (tree or {}).get(name)
    return tree


def _yaml(tree: dict[str, Any]) -> str:
    writer = YAML(typ="safe", pure=True)
    writer.default_flow_style = False
    writer.width = 10_000
    writer.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    writer.dump(tree, text)
    return text.getvalue()
