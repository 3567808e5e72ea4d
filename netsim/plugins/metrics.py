"""The columns that a protocol or an aggregation declares as its `metrics`."""

import contextlib
from typing import Any


def declared_metrics(plugin: Any) -> list[str]:
    """Return a plugin's `metrics`, or none if an older plugin uses that name for something else."""
    with contextlib.suppress(Exception):
        if isinstance(plugin.metrics, tuple | list):
            return [name for name in plugin.metrics if isinstance(name, str)]
    return []
