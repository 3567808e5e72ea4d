"""Simulate and count the signaling that selects devices for over-the-air federated learning."""

from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, RunError

if TYPE_CHECKING:
    from netsim.api import load, run

__version__ = "0.2.0"
__all__ = ["InputError", "RunError", "load", "run"]


def __getattr__(name: str) -> Any:
    """Import the engine on first use, so that the command starts quickly."""
    if name in ("load", "run"):
        from netsim import api

        return getattr(api, name)
    raise AttributeError(f"module 'netsim' has no attribute {name!r}")
