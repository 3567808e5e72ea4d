"""Turns a plugin's `sys.exit()` into an error, as it would else end a run without a word."""

import contextlib
import signal
import traceback
from collections.abc import Iterator

from netsim.errors import RunError


@contextlib.contextmanager
def refused() -> Iterator[None]:
    """Turn a plugin's `sys.exit()` into an error. A signal's handler may still end the program."""
    try:
        yield
    except SystemExit as error:
        first: BaseException = error
        while isinstance(first.__cause__, SystemExit):  # SimPy raises a copy.
            first = first.__cause__
        calls = list(traceback.walk_tb(first.__traceback__))
        handlers = [getattr(signal.getsignal(each), "__code__", None) for each in signal.Signals]
        if any(frame.f_code in handlers for frame, _ in calls):
            raise
        frame, line = calls[-1]
        if frame.f_globals.get("__name__") == "_sitebuiltins":  # It called the built-in `exit`.
            frame, line = calls[-2]
        arguments = ", ".join(map(repr, error.args))
        raise RunError(
            f"{frame.f_code.co_filename}:{line}: a plugin called sys.exit({arguments}), so the run "
            "is not finished. To end a run early, lower `rounds` or set `stop`."
        ) from first
