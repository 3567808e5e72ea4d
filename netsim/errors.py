"""The faults that netsim reports in one message, without a traceback."""

import importlib.util


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command exits with 2.

    `key` is the scenario key at fault, such as "channel.axes". Whoever knows the scenario's
    file puts its name and line in front of the message.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class RunError(RuntimeError):
    """A run could not go on, though its input was sound. The command exits with 1."""


def require_extra(extra: str, module: str, purpose: str, key: str | None = None) -> None:
    """Refuse, with the install command, when an extra's module is not installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f'In a clone of netsim, run: pip install ".[{extra}]"',
            key,
        )
