"""Checks on the `Decision` that a protocol returns, which a plugin may have got wrong."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.arrays import Floats, Ints, as_array
from netsim.errors import RunError
from netsim.link.gain_code import GainCode, carried_each
from netsim.protocols.base import Decision


def checked(decision: object, protocol: str, antennas: int, subchannels: int) -> Decision:
    """Return the decision with its beam as an array, and its ζ as a number or an array (F,)."""
    if not isinstance(decision, Decision):
        raise RunError(f"the aggregator of {protocol} must end by returning a Decision.")

    def fault(field: str, wanted: str) -> RunError:
        given = getattr(decision, field)
        shown = f"{given!r:.40}"
        if isinstance(given, np.ndarray):
            shown = f"{given.dtype} of the shape {given.shape}"
        return RunError(f"in the Decision of {protocol}, {field} must be {wanted}, not {shown}.")

    if not isinstance(decision.threshold, float):
        threshold: Any = as_array(decision.threshold)
        if _is_number(threshold):
            threshold = float(threshold.item())
        elif threshold.shape == (subchannels,) and threshold.dtype.kind in "iuf":
            threshold = threshold.astype(np.float64)
        else:
            each = f", or one for each of the {subchannels} subchannels" * (subchannels > 1)
            raise fault("threshold", f"one real number{each}")
        decision = replace(decision, threshold=threshold)
    beam = as_array(decision.beam)
    if beam.shape not in ((antennas,), (subchannels, antennas)) or beam.dtype.kind not in "iufc":
        each = f", or a row of them for each of the {subchannels} subchannels" * (subchannels > 1)
        raise fault("beam", f"an array of {antennas} numbers, one for each antenna{each}")
    if beam.shape == (1, antennas):
        beam = beam[0]
    if decision.admits and not cmath.isfinite(np.vdot(beam, beam)):
        raise fault("beam", "finite")
    if decision.counted is not None and not _is_number(decision.counted):
        raise fault("counted", "a number of devices")
    if decision.failure and not isinstance(decision.failure, str):
        raise fault("failure", "text")
    if decision.detail and not isinstance(decision.detail, str):
        raise fault("detail", "text")
    if decision.metrics is not None and not isinstance(decision.metrics, Mapping):
        raise fault("metrics", "a dict with a number for each column")
    if beam is decision.beam:
        return decision
    return replace(decision, beam=beam)


def carried(decision: Decision, code: GainCode, subchannels: int) -> tuple[Decision, Floats]:
    """Return the decision with its least ζ alone, and the ζ (F,) that the devices received. The
    latter is infinite on a subchannel that admits nobody."""
    if isinstance(decision.threshold, float):
        if code.bits < 32:
            decision = replace(decision, threshold=code.carried(decision.threshold))
        return decision, np.array(
            [decision.threshold if decision.admits else math.inf] * subchannels
        )
    level = np.where(decision.threshold > 0, decision.threshold, math.inf)
    if code.bits < 32:
        level = carried_each(code, level)
    return replace(decision, threshold=float(level.min())), level


def _is_number(value: object) -> bool:
    array = as_array(value)
    return array.size == 1 and array.dtype.kind in "biuf"


def admitted(decision: Decision, population: int) -> tuple[Ints | None, Floats | None]:
    """Check and return a decision's `devices` and `gains`, which only power control reads."""
    if decision.devices is None:
        if decision.gains is not None:
            raise RunError("a Decision with gains must say whose they are. Add devices=.")
        return None, None
    devices = np.asarray(decision.devices)
    listed = devices.ndim == 1 and (devices.dtype.kind in "iu" or not devices.size)
    if not (listed and ((devices >= 0) & (devices < population)).all()):
        raise RunError(
            f"a Decision's devices must be a list of numbers from 0 to {population - 1}."
        )
    if len(np.unique(devices)) < len(devices):
        raise RunError("a Decision's devices must name each device once.")
    if decision.gains is None:
        return devices.astype(np.int64), None
    gains = np.asarray(decision.gains)
    real = gains.shape == devices.shape and gains.dtype.kind in "iuf"
    if not (real and np.isfinite(gains).all() and (gains >= 0).all()):
        raise RunError("a Decision's gains must be a finite number of 0 or more for each device.")
    return devices.astype(np.int64), gains.astype(np.float64)
