"""Simulate and count the signaling that selects devices for over-the-air federated learning."""

import importlib
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, RunError

if TYPE_CHECKING:
    from netsim.api import Result, compare, load, run, theory
    from netsim.api import open as open
    from netsim.loop import rounds

__version__ = "0.4.0"
# Not `open`: `from netsim import *` must leave Python's own in place.
__all__ = ["InputError", "Result", "RunError", "compare", "load", "rounds", "run", "theory"]
_MODULES = ("plugins", "protocols")


def __getattr__(name: str) -> Any:
    """Import the engine on first use, so that the command starts quickly."""
    if name in ("Result", "compare", "load", "open", "run", "theory"):
        from netsim import api

        return getattr(api, name)
    if name == "rounds":
        from netsim.loop import rounds

        return rounds
    if name in _MODULES:
        return importlib.import_module(f"netsim.{name}")
    raise AttributeError(f"module 'netsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__, "open", *_MODULES]
