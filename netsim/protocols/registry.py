"""Protocols and solvers by name: built in, in a user's plugin files, or installed."""

import hashlib
import inspect
import sys
import traceback
import types
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from netsim import limits, solvers
from netsim.errors import InputError
from netsim.protocols.base import Protocol
from netsim.scenario import loading, values
from netsim.scenario.schema import Scenario
from netsim.scenario.settings import Catalog, Settings
from netsim.solvers.plugin import Solver
from netsim.text import check_file

ENTRY_POINTS: dict[type, str] = {Protocol: "netsim.protocols", Solver: "netsim.solvers"}
_COPIES: Counter[str] = Counter()  # how often a file has been spoilt, by its digest
_FILES = (  # the first is the default
    "random_beam:RandomBeam",
    "steered_beam:SteeredBeam",
    "full_csi:FullCsi",
)
_BUILT_IN: dict[str, type[Protocol]] = {
    kind.name: kind for kind in (resolve_name(f"netsim.protocols.{name}") for name in _FILES)
}


@dataclass(frozen=True)
class Plugin:
    """A Python file that the user named on purpose. Its source travels to workers."""

    path: str
    source: bytes

    @classmethod
    def read(cls, path: str | Path) -> "Plugin":
        check_file(Path(path), limits.SCENARIO_BYTES)
        return cls(str(Path(path).resolve()), Path(path).read_bytes())

    def __setstate__(self, state: dict[str, object]) -> None:
        """Run the file on arrival, so that its settings can be unpickled after it."""
        vars(self).update(state)
        self.classes(Protocol)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    def spoil(self) -> None:
        """A run has changed the file's classes or globals, so later runs get a fresh copy."""
        _COPIES[self.digest] += 1

    def classes(self, base: type, fresh: bool = False) -> dict[str, Any]:
        """The file's named subclasses of `base`."""
        name = f"netsim_plugin_{self.digest[:16]}_{_COPIES[self.digest] * fresh}"
        if name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            module.__file__ = self.path
            try:
                exec(compile(self.source, self.path, "exec"), module.__dict__)
            except Exception as error:
                del sys.modules[name]
                frames = traceback.extract_tb(error.__traceback__)
                lines = [frame.lineno for frame in frames if frame.filename == self.path]
                line = lines[-1] if lines else getattr(error, "lineno", 1)
                raise InputError(f"{self.path}:{line}: {type(error).__name__}: {error}") from error
        found = [
            kind
            for kind in vars(sys.modules[name]).values()
            if isinstance(kind, type) and issubclass(kind, tuple(ENTRY_POINTS))
            if kind.__module__ == name and "name" in vars(kind) and not inspect.isabstract(kind)
        ]
        named = {vars(kind)["name"]: kind for kind in found if issubclass(kind, base)}
        if not found or named.keys() & _built_in(base).keys():
            raise InputError(
                f"{self.path}: define a subclass of netsim.protocols.Protocol with a `name` of "
                "its own, an `aggregator` and a `device`, or likewise one of netsim.plugins."
            )
        return named


def _built_in(base: type) -> dict[str, Any]:
    """Built-in solvers are functions, and have no class."""
    return _BUILT_IN if base is Protocol else dict.fromkeys(solvers.OBJECTIVES)


def find(base: type, name: str, plugins: Sequence[Plugin]) -> tuple[Any, Plugin | None]:
    """The protocol or solver of that name, and the plugin file that defines it, if one does."""
    known: dict[str, tuple[Any, Plugin | None]] = {}
    for plugin in plugins:
        known |= {own: (kind, plugin) for own, kind in plugin.classes(base, fresh=True).items()}
    known |= {own: (kind, None) for own, kind in _built_in(base).items()}
    if name in known:
        return known[name]
    installed = metadata.entry_points(group=ENTRY_POINTS[base])
    if name in installed.names:
        return installed[name].load(), None
    names, what = sorted({*known, *installed.names}), base.__name__.lower()
    raise InputError(
        f"{values.show(name)} is not one of {', '.join(names)}.{values.suggestion(name, names)} "
        f"A {what} of your own needs --plugin FILE.py.",
        "protocol.name" if base is Protocol else f"protocol.{what}",
    )


def catalog(plugins: Sequence[Plugin] = ()) -> Catalog:
    """The settings of the built-in protocols and of these plugins."""
    kinds = dict(_BUILT_IN)
    for plugin in plugins:
        kinds |= plugin.classes(Protocol)

    def installed(name: str) -> type[Settings] | None:
        found = metadata.entry_points(group=ENTRY_POINTS[Protocol])
        return _settings(found[name].load()) if name in found.names else None

    return Catalog({name: _settings(kind) for name, kind in kinds.items()}, _BUILT_IN, installed)


def load(
    source: loading.Source, overrides: Iterable[str] = (), plugins: Sequence[Plugin] = ()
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
