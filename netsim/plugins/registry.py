"""Plugins of each base by name: built in, in a user's files or classes, or installed."""

import inspect
import re
import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import module_from_spec
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar

from netsim import limits, solvers, user_code
from netsim.digests import Digest
from netsim.errors import InputError, worded
from netsim.plugins import exits
from netsim.plugins.aggregation import Aggregation
from netsim.plugins.model import Model
from netsim.protocols.base import Protocol
from netsim.radio.fading import ChannelModel
from netsim.scenario import loading, values
from netsim.scenario.channel import CHANNEL_MODELS
from netsim.scenario.learning import AGGREGATIONS, MODELS
from netsim.scenario.schema import Scenario
from netsim.scenario.settings import Catalog, Settings
from netsim.solvers.plugin import Solver
from netsim.text import check_file

ENTRY_POINTS: dict[type, str] = {
    Protocol: "netsim.protocols",
    Solver: "netsim.solvers",
    Model: "netsim.models",
    ChannelModel: "netsim.channels",
    Aggregation: "netsim.aggregations",
}
KEYS: dict[type, str] = {  # that name one
    Protocol: "protocol.name",
    Solver: "protocol.solver",
    Model: "learning.model",
    ChannelModel: "channel.model",
    Aggregation: "learning.aggregation",
}
CLASS = " class"  # ends the role of such a plugin among a run's inputs
FILE_MODULE = "netsim_plugin_"  # starts the name of the module that a file is run as
_COPIES: Counter[str] = Counter()  # how often a file has been renewed, by its digest
_FILES = (  # the first is the default
    "random_beam:RandomBeam",
    "steered_beam:SteeredBeam",
    "full_csi:FullCsi",
)
_BUILT_IN: dict[str, type[Protocol]] = {
    kind.name: kind for kind in (resolve_name(f"netsim.protocols.{name}") for name in _FILES)
}
# Only the built-in protocols' classes are needed here.
BUILT_IN: dict[type, dict[str, Any]] = {
    Protocol: _BUILT_IN,
    Solver: dict.fromkeys(solvers.OBJECTIVES),
    Model: dict.fromkeys(MODELS),
    ChannelModel: dict.fromkeys(CHANNEL_MODELS),
    Aggregation: dict.fromkeys(AGGREGATIONS),
}


def _taken(base: type, name: str) -> bool:
    """Whether a scenario would read the name as a built-in's. Most may be spelt any way."""
    return (name if base in (Protocol, Solver) else values.squash(name)) in BUILT_IN[base]


@dataclass(frozen=True)
class Plugin:
    """A Python file that the user named on purpose. Its source travels to workers."""

    path: str
    source: bytes
    suffix: ClassVar[str] = ""

    @classmethod
    def read(cls, offered: "Offered") -> "AnyPlugin":
        if isinstance(offered, Plugin | PluginClass):
            return offered
        if not isinstance(offered, str | PathLike):
            return PluginClass.of(offered)
        path = Path(offered)
        check_file(path, limits.SCENARIO_BYTES)
        return cls(str(path.resolve()), path.read_bytes())

    def __setstate__(self, state: dict[str, object]) -> None:
        """Run the file as it is unpickled, so that its settings can be unpickled after it."""
        vars(self).update(state)
        self.classes(Protocol)

    @property
    def digest(self) -> str:
        return Digest.of(self.source)

    def renew(self) -> None:
        """Give later runs a fresh copy of the file's classes and globals."""
        _COPIES[self.digest] += 1

    def classes(self, base: type, fresh: bool = False) -> dict[str, Any]:
        """The file's named subclasses of `base`."""
        name = f"{FILE_MODULE}{self.digest[:16]}_{_COPIES[self.digest] * fresh}"
        if name not in sys.modules:
            spec = ModuleSpec(name, SourceFileLoader(name, self.path))  # Tracebacks ask for it.
            module = sys.modules[name] = module_from_spec(spec)
            module.__file__ = self.path
            try:
                exec(compile(self.source, self.path, "exec"), module.__dict__)
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                frames = traceback.extract_tb(error.__traceback__)
                lines = [frame.lineno for frame in frames if frame.filename == self.path]
                line = lines[-1] if lines else getattr(error, "lineno", 1)
                cause = f"{type(error).__name__}: {error}"
                if isinstance(error, SystemExit):
                    cause = "it calls sys.exit() as it is loaded. Remove that call."
                raise InputError(f"{self.path}:{line}: {cause}") from error
        found = [
            kind
            for kind in vars(sys.modules[name]).values()
            if isinstance(kind, type) and issubclass(kind, tuple(ENTRY_POINTS))
            if kind.__module__ == name and "name" in vars(kind) and not inspect.isabstract(kind)
        ]
        named = {vars(kind)["name"]: kind for kind in found if issubclass(kind, base)}
        if not found or any(_taken(base, own) for own in named):
            raise InputError(
                f"{self.path}: define a subclass of netsim.protocols.Protocol with a `name` of "
                "its own, an `aggregator` and a `device`, or likewise one of netsim.plugins."
            )
        return named


@dataclass(frozen=True)
class PluginClass:
    """A class that the user handed over, as from a notebook. Its code travels to workers."""

    kind: Any
    digest: str
    suffix: ClassVar[str] = CLASS

    @classmethod
    def of(cls, kind: Any) -> "PluginClass":
        bases = [base for base in ENTRY_POINTS if isinstance(kind, type) and issubclass(kind, base)]
        if not bases:
            names = " or ".join(base.__name__ for base in ENTRY_POINTS)
            raise InputError(f"plugins: {kind!r} is neither a file nor a subclass of {names}.")
        name = getattr(kind, "name", None)
        if not isinstance(name, str) or _taken(bases[0], name):
            raise InputError(f"plugins: {kind.__name__} needs a `name` of its own.")
        lacking = sorted(getattr(kind, "__abstractmethods__", ()))
        if lacking:
            raise InputError(f"plugins: {kind.__name__} must define {' and '.join(lacking)}.")
        return cls(kind, user_code.digest(kind))

    def classes(self, base: type, fresh: bool = False) -> dict[str, Any]:
        return {self.kind.name: self.kind} if issubclass(self.kind, base) else {}


AnyPlugin = Plugin | PluginClass
Offered = str | Path | type | AnyPlugin


def read_all(offered: Iterable[Offered]) -> list[AnyPlugin]:
    """Read the offered plugins. A single one is taken as a list of one."""
    alone = isinstance(offered, str) or not isinstance(offered, Iterable)
    items: Iterable[Any] = [offered] if alone else offered
    return [Plugin.read(item) for item in items]


def find(base: type, name: str, plugins: Sequence[AnyPlugin]) -> tuple[Any, AnyPlugin | None]:
    """Return the subclass of `base` with this name, and the plugin that offers it, if any."""
    known: dict[str, tuple[Any, AnyPlugin | None]] = {}
    for plugin in plugins:
        known |= {own: (kind, plugin) for own, kind in plugin.classes(base, fresh=True).items()}
    known |= {own: (kind, None) for own, kind in BUILT_IN.get(base, {}).items()}
    if name in known:
        return known[name]
    installed = metadata.entry_points(group=ENTRY_POINTS[base])
    if name in installed.names:
        with exits.refused():
            return installed[name].load(), None
    names = sorted({*known, *installed.names})
    what = re.sub(r"\B(?=[A-Z])", " ", base.__name__).lower()
    article = "An" if base is Aggregation else "A"
    offer = worded("--plugin FILE.py", "plugins=[its class or file]")
    raise InputError(
        f"{values.show(name)} is not one of {', '.join(names)}.{values.suggestion(name, names)} "
        f"{article} {what} of your own needs {offer}.",
        KEYS.get(base),
    )


def as_told(scenario: Scenario) -> Scenario:
    """The scenario as its protocol gets it.

    A built-in one is not told the seed, nor the files, from which it could compute a channel. A
    plugin is told all that it was in 0.1.0, where `protocol.train` was always a number.
    """
    section = scenario.protocol
    if section._built_in:
        return scenario.for_roles()
    others = section.model_extra or {}
    if others.get("train") != "auto" or "beams" not in others:
        return scenario
    usual = _settings(_BUILT_IN["random-beam"]).model_validate({"beams": others["beams"]})
    return scenario.replaced({"protocol.train": usual.resolved(scenario)["train"]})


def catalog(plugins: Sequence[AnyPlugin] = ()) -> Catalog:
    """The settings of the built-in protocols and of these plugins."""
    kinds = dict(_BUILT_IN)
    for plugin in plugins:
        kinds |= plugin.classes(Protocol)

    def installed(name: str) -> type[Settings] | None:
        found = metadata.entry_points(group=ENTRY_POINTS[Protocol])
        return _settings(found[name].load()) if name in found.names else None

    return Catalog({name: _settings(kind) for name, kind in kinds.items()}, _BUILT_IN, installed)


@exits.refused()
def load(
    source: loading.Source, overrides: Iterable[str] = (), plugins: Sequence[AnyPlugin] = ()
) -> tuple[Scenario | loading.Sweep, list[str]]:
    """A scenario or a sweep whose `protocol` section its protocol has checked, and warnings."""
    return loading.load(source, overrides, catalog(plugins))


def _settings(kind: type[Protocol]) -> type[Settings]:
    """The class with which a protocol annotates `settings`."""
    owner = next(base for base in kind.__mro__ if "settings" in inspect.get_annotations(base))
    found = inspect.get_annotations(owner)["settings"]
    if isinstance(found, str):  # under `from __future__ import annotations`
        found = getattr(sys.modules[owner.__module__], found, None)
    return found if isinstance(found, type) and issubclass(found, Settings) else Settings
