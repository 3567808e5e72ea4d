"""A scenario as written: dotted keys with raw values and places, gathered from a file, the
files that it extends, and overrides. Later layers win."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim import limits
from netsim.errors import InputError, worded
from netsim.scenario import attached, layers, moved, values, yaml_tree
from netsim.scenario.layers import VARIANTS, Entry, Layer, overlay, without_kinds
from netsim.scenario.schema import KEYS, SECTIONS
from netsim.scenario.settings import Catalog
from netsim.scenario.yaml_tree import Pairs
from netsim.text import exists, read_text

_OTHER_NAMES = {
    "k": "network.devices",
    "users": "network.devices",
    "n": "network.antennas",
    "s": "objective.select",
    "snr": "radio.snr_db",
    "loss": "link.uplink_loss",
    "file": "channel.path",
}
_ATTACHED = re.compile(
    rf"(sweep\.variants\..+\.|sweep\.|)({'|'.join(map(re.escape, attached.KEYS))})"
)
# `link: nr` is short for the key that names the section's kind.
_SHORTHAND = {
    "protocol": "name",
    "channel": "model",
    "link": "preset",
    "log": "level",
    "network.topology": "kind",
}


@dataclass
class Document:
    catalog: Catalog
    entries: Layer = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)  # of sections, and "" for the file
    problems: list[str] = field(default_factory=list)
    misspelt: set[str] = field(default_factory=set)  # keys that unknown ones seem to mean
    warnings: list[str] = field(default_factory=list)
    resolved: Layer = field(default_factory=dict)  # the base, if netsim wrote it
    files: list[attached.Attached] = field(default_factory=list)  # of a dict's arrays and graphs

    @cached_property
    def keys(self) -> dict[str, Any]:
        return KEYS | self.catalog.keys

    def flatten(self, tree: Pairs, folder: Path, prefix: str = "") -> Layer:
        """One layer of dotted keys. Paths in it are made absolute from `folder`."""
        layer: Layer = {}
        seen: dict[str, str] = {}
        for written, value, place in tree.items:
            key = prefix + _tidy(written, self.keys)
            if key in seen:
                self.problems.append(
                    f"{place}: {key}: is set twice, first at {seen[key]}. Remove one."
                )
                continue
            seen[key] = place
            for name, entry in self._expand(key, value, place, folder).items():
                if name in layer:
                    self.problems.append(
                        f"{entry.place}: {name}: is set twice, first at {layer[name].place}. "
                        "Remove one."
                    )
                layer[name] = entry
        return layer

    def _expand(self, key: str, value: Any, place: str, folder: Path) -> Layer:
        inner = key.removeprefix("sweep.")
        if key == VARIANTS:
            return {key: Entry(self._variants(value, place, folder), place)}
        if key == "$schema":
            return {}
        if inner in KEYS or key == "extends":
            value = yaml_tree.plain(value)
            return {key: Entry(_anchored(value, folder) if key.endswith(".path") else value, place)}
        if "options" in inner.split(".")[1:2] and ".".join(inner.split(".")[:2]) in KEYS:
            return {key: Entry(yaml_tree.plain(value), place)}  # a plugin's own
        if inner.startswith("protocol."):  # its keys are checked once its name is known
            if ":" in inner and value is None:  # YAML reads {beams:8} as one key with no value.
                self.warnings.append(f"{place}: {key}: has no effect. Put a space after the colon.")
            return {key: Entry(yaml_tree.plain(value), place)}
        if inner not in SECTIONS and key != "sweep":
            self.problems.append(f"{place}: {key}: unknown key.{self.hint(inner, self.keys)}")
            return {}
        self.places[key] = place
        if isinstance(value, Pairs) and key in ("learning", "energy") and not value.items:
            return {key: Entry({}, place)}  # it is on, with every default
        if isinstance(value, Pairs):
            return self.flatten(value, folder, key + ".")
        if value is None:
            return {key: Entry(None, place)}
        if inner in _SHORTHAND:
            return self._expand(f"{key}.{_SHORTHAND[inner]}", value, place, folder)
        self.misspelt.update(known for known in KEYS if known.startswith(key + "."))
        example = next((known for known in KEYS if known.startswith(key + ".")), "rounds")
        self.problems.append(
            f"{place}: {key}: expected keys under it, not {values.show(yaml_tree.plain(value))}. "
            f"Write it like {key}: {{{example.rpartition('.')[2]}: ...}}."
        )
        return {}

    def _variants(self, value: Any, place: str, folder: Path) -> dict[str, Layer] | None:
        if value is None:
            return None
        named = value.items if isinstance(value, Pairs) else []
        variants = {
            name: self.flatten(keys or Pairs([]), folder)
            for name, keys, _ in named
            if isinstance(keys, Pairs | None)
        }
        inner = [key for layer in variants.values() for key in layer]
        if not named or len(variants) != len(named) or any(map(_is_structural, inner)):
            self.problems.append(
                f"{place}: {VARIANTS}: give each variant its own name and plain keys, "
                "like {clean: {link.uplink_loss: 0}, lossy: {link.uplink_loss: 0.2}}."
            )
            return None
        return variants

    def hint(self, key: str, keys: Collection[str]) -> str:
        section, _, name = key.rpartition(".")
        if name[:1].isdecimal():
            self.misspelt.update(known for known in keys if known.rpartition(".")[0] == section)
            return " Inside {...} a comma ends a value. Write the number before it without one."
        everything = [*keys, *sorted(SECTIONS), "sweep", "extends"]
        siblings = {k.rpartition(".")[2]: k for k in everything if k.rpartition(".")[0] == section}
        anywhere = {k.rpartition(".")[2]: k for k in reversed(everything)} | _OTHER_NAMES
        dotted = {k: k for k in everything}
        meant = siblings.get(values.nearest(name, siblings, 0.85)) or anywhere.get(name)
        # A wrong guess misleads more than none, so a key of another section must be nearer.
        for known, likeness in ((siblings, 0.75), (anywhere, 0.85), (dotted, 0.85)):
            meant = meant or known.get(values.nearest(name, known, likeness))
        if meant is None:
            return f" The keys here are {', '.join(siblings or sorted(SECTIONS))}."
        self.misspelt.update(k for k in keys if k == meant or k.startswith(meant + "."))
        return f" Did you mean {meant}?"

    def override(self, assignment: str, folder: Path) -> None:
        """Apply one `key.path=value`. A value for a whole section replaces the section."""
        written, equals, text = _unquoted(assignment).partition("=")
        place = f"--set {assignment}"
        if not equals or not written.strip():
            self.problems.append(f"{place}: write it like --set network.devices=1000.")
            return
        key = _tidy(written, self.keys)
        if key == "extends":
            self.problems.append(f"{place}: extends can be set only in a file.")
            return
        is_text = key == "name" or (key.endswith(".path") and text != "null")
        is_text = is_text and not key.startswith("sweep.")
        if is_text and not exists(text):
            text = _unquoted(text)
        value = text if is_text else yaml_tree.parse(text, place, numbered=False)
        paths = value if isinstance(value, list) else [text]
        if key.endswith(".path") and all(exists(_anchored(str(p), Path.cwd())) for p in paths):
            folder = Path.cwd()
        layer = self.flatten(Pairs([(key, value, place)]), folder)
        if isinstance(value, Pairs):
            self.entries = overlay(self.entries, {key: Entry(None, place)}, swap_objective=False)
        for name in layer:  # a fixed value takes the place of a swept one
            self.entries.pop(f"sweep.{name}", None)
        self.entries = overlay(without_kinds(self.entries, layer), layer, swap_objective=False)
        variants = self.entries[VARIANTS].value if VARIANTS in self.entries else {}
        for name in overlay({}, layer):
            own = [v for v in variants if overlay(layer, variants[v]).get(name) is not layer[name]]
            if own:  # a variant that lost its key would be mislabelled
                self.warnings.append(
                    f"{place}: {name}: has no effect on the variants that set their own: "
                    f"{', '.join(own)}."
                )


def bundled() -> dict[str, Path]:
    """The scenarios that ship with netsim, by name."""
    package = Path(__file__).parents[1]
    folder = package / "scenarios"
    if not folder.is_dir():  # a wheel holds them inside the package, and a clone beside it
        folder = package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find(name: str | Path, folder: Path = Path()) -> Path:
    """A scenario file, the scenario of a run folder, or a bundled scenario."""
    path = Path(_anchored(str(name), folder)) if folder != Path() else Path(name)
    try:
        if path.is_dir() and str(name) not in bundled():
            path = path / "scenario.yaml"
        if path.exists() and not path.is_dir():
            return path
    except OSError as error:
        raise InputError(f"{values.show(str(name))} cannot be opened: {error.strerror}.") from None
    if str(name) in bundled():
        return bundled()[str(name)]
    raise InputError(
        f"{path}: no such file or bundled scenario.{values.suggestion(path.stem, bundled())} "
        + worded(
            "`netsim examples` lists the bundled ones.", f"Bundled are {', '.join(bundled())}."
        )
    )


def read(
    source: str | Path | Mapping[str, Any], overrides: Iterable[str], catalog: Catalog
) -> Document:
    document = Document(catalog)
    if isinstance(source, Mapping):
        folder = Path.cwd()
        place = "scenario"
        name = "scenario"
        tree = _pairs(source, 0, "", document)
        chain = list[Path]()
    elif not isinstance(source, str | PathLike):
        raise InputError(
            f"a scenario is a file, a name or a dict, not this {type(source).__name__}."
        )
    else:
        path = find(source)
        folder = path.parent
        place = str(path)
        name = path.stem
        tree = _read_tree(path, document)
        chain = [path.resolve()]
    document.entries = _extended(document, tree, folder, place, name, chain)
    document.places[""] = place
    for assignment in overrides:
        document.override(assignment, folder)
    base = document.resolved
    if base:
        document.entries = layers.reopened(
            base, document.entries, catalog, document.warnings.append
        )
    return document


def _extended(
    document: Document, tree: Pairs, folder: Path, place: str, name: str, chain: list[Path]
) -> Layer:
    """Return a tree's keys over those it extends. `chain` has the files so far, its own last."""
    layer = layers.marked(document.flatten(tree, folder))
    if chain and chain[-1].name == "scenario.yaml":
        layer = moved.Run(folder, document.warnings.append).followed(layer)
    if any(entry.resolved for entry in layer.values()):
        document.resolved = layer
    if "name" not in layer or layer["name"].value is None:
        layer["name"] = Entry(name, place)
    extends = layer.pop("extends", Entry(None, place))
    if extends.value is None:
        return overlay({}, layer)
    try:
        path = find(values.text(extends.value), folder.resolve())
        file = path.resolve()
        if file in chain:
            circle = " extends ".join(each.name for each in (*chain[chain.index(file) :], file))
            raise InputError(f"the files extend each other in a circle: {circle}. Remove one.")
        if len(chain) > limits.EXTENDS_DEPTH:
            raise InputError(f"the chain is over {limits.EXTENDS_DEPTH} files long. Merge some.")
    except ValueError as error:
        raise InputError(f"{extends.place}: extends: {error}") from None
    places = dict(document.places)
    base = _extended(document, _read_tree(path, document), path.parent, place, name, [*chain, file])
    document.places |= places
    for key in layer:
        base.pop(f"sweep.{key}", None)
    return overlay(without_kinds(base, layer), layer)


def _read_tree(path: Path, document: Document) -> Pairs:
    text = read_text(path, limits.SCENARIO_BYTES, document.warnings.append)
    tree = yaml_tree.parse(text, str(path))
    if not isinstance(tree, Pairs):
        raise InputError(
            f"{path}:1: expected keys such as network and objective. "
            "`netsim examples tiny` prints a scenario to start from."
        )
    return tree


def _pairs(value: Any, depth: int, prefix: str, document: Document) -> Any:
    """A Python value in the form that the YAML reader gives. `prefix` is its dotted key."""
    if depth > limits.YAML_DEPTH:
        raise InputError(f"scenario: nested deeper than the limit of {limits.YAML_DEPTH} levels.")
    if isinstance(value, Mapping):
        items = []
        for name, item in value.items():
            name, key = str(name), prefix + str(name).strip().lower()
            found = _ATTACHED.fullmatch(key)
            if found:
                name = re.sub(r"[^.]*$", "path", name, count=1)
                item = _attach(found[2], item, found[1] == "sweep.", document)
                dataset = name.removesuffix("path") + "dataset"
                if found[2] == "learning.arrays" and isinstance(item, str) and dataset not in value:
                    items.append((dataset, "file", "scenario"))
            items.append((name, _pairs(item, depth + 1, key + ".", document), "scenario"))
        return Pairs(items)
    if prefix.endswith("training_time.") and getattr(value, "ndim", 0) > 0:
        value = _in_seconds(np.asarray(value))
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_pairs(item, depth + 1, prefix, document) for item in value]
    return str(value) if isinstance(value, Path) else value


def _in_seconds(times: NDArray[Any]) -> NDArray[Any]:
    """Mark an array's numbers as seconds, however large they are, since it cannot hold units."""
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    if times.dtype.kind not in "iuf":
        return times
    return np.char.add(times.astype(str), " s")


def _attach(key: str, value: Any, swept: bool, document: Document) -> Any:
    """The path of a file that holds the value, or one for each value of a sweep."""
    if swept:
        if not isinstance(value, list | tuple):
            raise InputError(f"scenario: sweep.{key}: give a list, with one for each point.")
        return [_attach(key, each, False, document) for each in value]
    if value is None:
        return None
    document.files.append(attached.Attached(key, value))
    return document.files[-1].path


def _tidy(key: str, keys: Iterable[str]) -> str:
    """A key in lower case with underscores. A plugin's option keeps its spelling."""
    tidy = re.sub(r"[\s-]+", "_", key.strip().lower())
    option = re.fullmatch(r"((?:sweep\.)?\w+\.options\.)(.*)", key.strip(), re.IGNORECASE)
    if option:
        return option[1].lower() + option[2]
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", key.strip()).lower()  # gainBits
    return words if any(known.endswith("." + words) for known in keys) else tidy


def _unquoted(text: str) -> str:
    """Remove the quotes that a shell has left around a text, as cmd leaves single ones."""
    found = re.fullmatch(r"""'([^']*)'|"([^"]*)"|‘(.*)’|“(.*)”""", text.strip())
    return "".join(found.groups("")) if found else text.strip()


def _is_structural(key: str) -> bool:
    return key.partition(".")[0] in ("sweep", "extends")


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if not isinstance(value, str):
        return value
    try:
        path = folder / Path(value).expanduser()
        if "\\" in value and not path.exists():  # written on Windows
            path = folder / value.replace("\\", "/")
        return str(path.resolve())
    except (OSError, ValueError, RuntimeError):  # the reader reports it, with its key
        return value
