"""The faults that netsim reports in one message, without a traceback."""

import importlib.util
import os
import shlex
import sys
import warnings

_on_command_line = False


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command exits with 2.

    `key` is the scenario key at fault, such as "channel.axes". It is None if the message already
    begins with the scenario's file and line, or if no key is at fault.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class RunError(RuntimeError):
    """A run could not go on, though its input was sound. The command exits with 1."""


class RunawayError(RunError):
    """A protocol has passed a limit on one round. That takes long, so it is not tried twice."""


def speak_of_flags() -> None:
    """From here on, messages name the command's flags, and not Python's arguments."""
    global _on_command_line
    _on_command_line = True


def worded(command: str, python: str) -> str:
    """Return the wording for the command line or for Python, whichever the caller uses."""
    return command if _on_command_line else python


def argument(name: str) -> str:
    return worded(f"--{name}", f"`{name}`")


def switch(name: str) -> str:
    return worded(f"--{name}", f"{name}=True")


def given(name: str, value: object) -> str:
    return worded(f"--{name} {value}", f"{name}={value!r}")


def typed(path: object) -> str:
    """A path as one word of a command."""
    return f'"{path}"' if os.name == "nt" else shlex.quote(str(path))


def resuming(folder: object) -> str:
    return worded(
        f"netsim run {typed(folder)} --resume", f"netsim.run({str(folder)!r}, resume=True)"
    )


def warn_caller(message: str) -> None:
    """Issue a Python warning that points at the line that called netsim."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and f"{frame.f_globals.get('__name__')}.".startswith("netsim."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, stacklevel=level)


def require_extra(extra: str, module: str, purpose: str, key: str | None = None) -> None:
    """Refuse, with the install command, when an extra's module is not installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f'In a clone of netsim, run: pip install ".[{extra}]"',
            key,
        )
