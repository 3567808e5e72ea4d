"""Protocols by name: the built-in ones, a user's plugin files, and installed entry points."""

import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name

from netsim import limits
from netsim.errors import InputError
from netsim.protocols.base import Protocol
from netsim.scenario import loading, values
from netsim.scenario.schema import Scenario
from netsim.scenario.settings import Catalog, Settings
from netsim.text import check_file

ENTRY_POINTS = "netsim.protocols"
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
        self.protocols()

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    def protocols(self) -> dict[str, type[Protocol]]:
        name = f"netsim_plugin_{self.digest[:16]}"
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
        found = {
            kind.name: kind
            for kind in vars(sys.modules[name]).values()
            if isinstance(kind, type) and issubclass(kind, Protocol) and kind.__module__ == name
            if "name" in vars(kind) and not inspect.isabstract(kind)
        }
        if not found or found.keys() & _BUILT_IN.keys():
            raise InputError(
                f"{self.path}: define a subclass of netsim.protocols.Protocol with a `name` of "
                "its own, an `aggregator` and a `device`."
            )
        return found


def find(name: str, plugins: Sequence[Plugin]) -> tuple[type[Protocol], Plugin | None]:
    """The protocol of that name, and the plugin file that defines it, if one does."""
    known: dict[str, tuple[type[Protocol], Plugin | None]] = {}
    for plugin in plugins:
        known |= {own: (kind, plugin) for own, kind in plugin.protocols().items()}
    known |= {own: (kind, None) for own, kind in _BUILT_IN.items()}
    if name in known:
        return known[name]
    installed = metadata.entry_points(group=ENTRY_POINTS)
    if name in installed.names:
        return installed[name].load(), None
    names = sorted({*known, *installed.names})
    raise InputError(
        f"{values.show(name)} is not one of {', '.join(names)}.{values.suggestion(name, names)} "
        "A protocol of your own needs --plugin FILE.py.",
        "protocol.name",
    )


def catalog(plugins: Sequence[Plugin] = ()) -> Catalog:
    """The settings of the built-in protocols and of these plugins."""
    kinds = dict(_BUILT_IN)
    for plugin in plugins:
        kinds |= plugin.protocols()

    def installed(name: str) -> type[Settings] | None:
        found = metadata.entry_points(group=ENTRY_POINTS)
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
