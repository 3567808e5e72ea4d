"""The setting that a protocol hands to the channel model, such as the phases of a surface.

It travels by wire, so it takes time and no air. Like the beam, the last setting is a part of the
round's decision: the round is scored under it. What devices measured earlier stays as it was.
"""

import numpy as np

from netsim.arrays import as_array
from netsim.errors import RunError
from netsim.link.air import Process
from netsim.link.medium import Medium
from netsim.radio.fading.base import Setting

_TYPES = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}


def checked_setting(given: object, protocol: str) -> Setting:
    """Return a checked, read-only copy of a setting, as the protocol may reuse its array."""
    subject = f"the protocol {protocol} gave air.configure"
    array = as_array(given)
    if array.dtype.kind not in _TYPES:
        raise RunError(f"{subject} a {type(given).__name__} that is no array of numbers.")
    setting: Setting = np.array(array, dtype=_TYPES[array.dtype.kind], order="C")
    if not np.isfinite(setting).all():
        raise RunError(f"{subject} a NaN or an infinity. A setting holds finite numbers.")
    setting.flags.writeable = False
    return setting


def configure(medium: Medium, setting: Setting, ns: int) -> Process[None]:
    """Log the setting, wait for `ns`, and then change the channels."""
    medium.ledger.note("configure", medium.now_ns, {"ns": ns, "setting": setting})
    yield medium.wait_until(medium.now_ns + ns)
    medium.configure(setting)
