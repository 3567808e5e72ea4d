"""The columns that a protocol or an aggregation declares as its `metrics`."""

import contextlib
from typing import Any


def declared_metrics(plugin: Any) -> list[str]:
    """A plugin of an earlier release may use that name for anything else, which is passed over."""
    with contextlib.suppress(Exception):
        if isinstance(plugin.metrics, tuple | list):
            return [name for name in plugin.metrics if isinstance(name, str)]
    return []
