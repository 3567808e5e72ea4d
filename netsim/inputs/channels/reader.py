"""A user's channel matrices, from a NumPy, MATLAB, HDF5, NetCDF or CSV file.

The steps are: list the file from its headers, choose the array, settle its axes, check the limits,
and only then load it. Whatever the file and the scenario leave open is refused with the choices.
"""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim import limits
from netsim.arrays import Complexes, Ints
from netsim.errors import InputError
from netsim.inputs.channels import library_file
from netsim.inputs.channels import subcarriers as bins
from netsim.inputs.channels.axes import Reading, possible_readings, settle
from netsim.inputs.channels.csv_file import read_csv
from netsim.inputs.channels.formats import format_of
from netsim.inputs.channels.further_axes import advice, picked
from netsim.inputs.channels.names import Labels
from netsim.inputs.channels.numpy_file import list_npz, read_npy
from netsim.inputs.channels.stored import Axes, Contents, Notes, Stored, Variable, choose
from netsim.inputs.faults import file_fault, listing, quoted
from netsim.text import Warn, check_file


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """A file's channels, and the `variable` and `axes` that read them again without a doubt."""

    matrices: Complexes  # (rounds, devices, antennas), C-contiguous; a wide band adds subchannels
    per_round: bool  # the file has a rounds axis
    variable: Variable | None  # None for a format without names
    axes: Axes
    dropped: tuple[int, ...]  # the file's indices of the devices that were left out
    names: Labels | None = None  # of all the file's devices, where it has any
    _orders: dict[bytes, "ChannelFile"] = field(default_factory=dict, init=False)

    def in_order(self, order: Ints) -> "ChannelFile":
        """Return the file with its devices reordered. The points of a sweep share one copy."""
        key = order.tobytes()
        if key not in self._orders:
            self._orders[key] = replace(self, matrices=self.matrices.take(order, axis=1))
        return self._orders[key]


def read_channels(
    path: Path,
    *,
    variable: Variable | None,
    axes: Axes | None,
    normalize: str,
    on_nan: str,
    devices: int | None,
    antennas: int | None,
    warn: Warn,
    columns: str = "auto",
    on_zero: str = "keep",
    subcarriers: bins.Spans | None = None,
) -> ChannelFile:
    """Read a channel file. The arguments are the scenario's keys: see docs/channel-files.md."""
    notes = Notes()
    with _chosen(path, variable, axes, columns, notes, warn) as (source, variable, stored, is_text):

        def arranged(reading: Reading) -> NDArray[Any]:
            array = reading.arrange(stored.load())
            if subcarriers is None:
                return array
            count = reading.size("subchannels")
            band = array.reshape(*array.shape[:2], -1, count)
            return band[..., bins.places(source, subcarriers, count)].reshape(*array.shape[:2], -1)

        if axes is None:
            readings = possible_readings(source, stored, not (stored.is_complex or is_text))
        else:
            readings = [_written(axes, stored)]
        readings = _matching(source, arranged, readings, devices, antennas, on_nan, on_zero, notes)
        reading = settle(source, stored, readings, warn)
        conflicts = reading.conflicts(stored)
        if conflicts:
            warn(
                f"{source} is read as {reading}, which takes its {' and its '.join(conflicts)}. "
                "If the file's names are right, set channel.axes to follow them. A folder from "
                "before 0.3.0 may hold axes that were guessed: run your scenario file anew."
            )
        _check_entries(source, stored, reading.size("parts"))
        _check_sizes(source, reading)
        matrices = np.require(arranged(reading), np.complex128, ["C", "A", "W"])
        for doubt in notes.doubts:
            warn(f"{source}: {doubt}")
        per_round = "rounds" in reading.axes
        in_file = bins.places(source, subcarriers, reading.size("subchannels"))
        kept = _finite(source, matrices, per_round, in_file, on_nan, notes, warn)
        if on_zero == "drop":
            kept &= _audible(source, matrices, kept, warn)
        dropped = tuple(np.flatnonzero(~kept).tolist())
        matrices = np.ascontiguousarray(matrices[:, kept]) if dropped else matrices
        band = matrices.reshape(*matrices.shape[:2], -1, len(in_file))  # a view
        if matrices.any():
            is_slice = subcarriers or any(isinstance(axis, int) for axis in axes or ())
            bins.warn_of_dead(source, band, in_file, bool(is_slice), warn)
        _scale(source, matrices, normalize, dropped, warn)
        if len(in_file) > 1:
            matrices = band
        place = reading.places(stored).get("devices")
        names = None if place is None else stored.labels(place)
    if not (stored.is_complex or "parts" in reading.axes or (is_text and columns == "real")):
        warn(
            f"{source} holds real numbers, so the channels have no imaginary part. "
            "If it is one half of the data, see docs/channel-files.md for the ways to give both."
        )
    if names is not None and len(names) != len(kept):
        names = None
    return ChannelFile(matrices, per_round, variable, tuple(axes or reading.axes), dropped, names)


@contextmanager
def _chosen(
    path: Path, variable: Variable | None, axes: Axes | None, columns: str, notes: Notes, warn: Warn
) -> Iterator[tuple[str, Variable | None, Stored, bool]]:
    """Open the array, and yield its name in messages, its variable, its slice and `is_text`."""
    check_file(path, limits.CHANNEL_FILE_BYTES, "channel.path")
    kind = format_of(path)
    if columns != "auto" and kind != "csv":
        warn(f"{path} is not a CSV file, so channel.columns has no effect. Remove the key.")
    with ExitStack() as stack:
        contents: Stored | Contents
        if kind == "csv":
            contents = read_csv(path, columns, warn)
        elif kind in ("npy", "npz"):
            contents = read_npy(path) if kind == "npy" else list_npz(path)
        else:
            contents = stack.enter_context(library_file.opened(path, kind, variable, notes, warn))
        if isinstance(contents, Stored):
            if variable is not None:
                warn(f"{path} has no named arrays, so channel.variable has no effect. Remove it.")
            source = str(path)
            variable = None
            whole = contents
        else:
            advise = advice if axes is None else lambda _: ""
            variable, whole = choose(path, contents, variable, advise)
            source = f"{path}: {quoted(variable if isinstance(variable, str) else variable[0])}"
        if not whole.reads_slices or 0 in whole.shape:
            _check_entries(source, whole)
        stored = whole if axes is None else picked(source, whole, tuple(axes))
        hint = advice(whole) if len(stored.shape) > 2 and whole.reads_slices else ""
        _check_entries(source, stored, hint=hint)
        # Signalling NaNs and long doubles raise floating-point flags; the values are checked after.
        stack.enter_context(np.errstate(all="ignore"))
        yield source, variable, replace(stored, load=functools.cache(stored.load)), kind == "csv"


def _written(axes: Axes, stored: Stored) -> Reading:
    return Reading(tuple(axis for axis in axes if isinstance(axis, str)), stored.shape)


def _check_entries(source: str, stored: Stored, parts: int | None = None, hint: str = "") -> None:
    parts = parts or (1 if stored.is_complex or 2 not in stored.shape else 2)
    entries = math.prod(stored.shape) // parts
    if not entries:
        raise file_fault(f"{source} is empty ({stored}). Save it with its values.")
    if entries > limits.CHANNEL_ENTRIES:
        raise file_fault(
            f"{source} ({stored}) is past the limit of {limits.CHANNEL_ENTRIES:,} entries. "
            + (hint or "Save fewer rounds or devices.")
        )


def _check_sizes(source: str, reading: Reading) -> None:
    sizes = {"devices": limits.DEVICES, "antennas": limits.ANTENNAS}
    for axis, most in (sizes | {"subchannels": limits.SUBCHANNELS}).items():
        if reading.size(axis) > most:
            raise InputError(
                f"{source}, read as {reading}, is past the limit of {most:,} {axis}. "
                f"Check channel.axes, or save fewer {axis}.",
                "channel.axes",
            )


def _matching(
    source: str,
    arranged: Callable[[Reading], NDArray[Any]],
    readings: list[Reading],
    devices: int | None,
    antennas: int | None,
    on_nan: str,
    on_zero: str,
    notes: Notes,
) -> list[Reading]:
    """The readings that give the scenario's sizes, with devices counted after dropping."""

    drop = "drop" in (on_nan, on_zero)

    def count(reading: Reading) -> int:
        if not drop:
            return reading.size("devices")
        matrices = arranged(reading)
        sound = np.isfinite(matrices).all(axis=(0, 2)) | (on_nan != "drop")
        return int(np.sum(sound & (matrices.any(axis=(0, 2)) | (on_zero != "drop"))))

    key = "network.antennas"
    wanted = antennas
    fits = [reading for reading in readings if antennas in (None, reading.size("antennas"))]
    if fits and devices is not None:
        key = "network.devices"
        wanted = devices
        readings = fits
        fits = [reading for reading in readings if count(reading) == devices]
    if fits:
        return fits
    counted = drop and key == "network.devices"
    options = (f"{r}, with {count(r)} left after dropping" if counted else str(r) for r in readings)
    raise InputError(
        f"{key} is {wanted}, but {source} reads as {' or '.join(options)}. "
        f"Correct {key}, or remove it and let the file set it.{notes.on_gaps()}",
        key,
    )


def _finite(
    source: str,
    matrices: Complexes,
    per_round: bool,
    subchannels: Ints,
    on_nan: str,
    notes: Notes,
    warn: Warn,
) -> NDArray[np.bool_]:
    """Return which devices have only finite values. Refuse the others, or warn of their drop."""
    finite = np.isfinite(matrices)
    sound = np.asarray(finite.all(axis=(0, 2)))
    dropped = tuple(np.flatnonzero(~sound).tolist())
    if not dropped:
        return sound
    first = np.unravel_index(finite.argmin(), finite.shape)
    what = "a NaN or a missing value" if np.isnan(matrices[first]) else "an infinity"
    when = f"round {first[0]}, " if per_round else ""
    antenna, place = divmod(int(first[2]), len(subchannels))
    where = f"antenna {antenna}" + f", subchannel {subchannels[place]}" * (len(subchannels) > 1)
    fault = f"{source} has {what} at {when}device {first[1]}, {where} (counted from 0)."
    fault += notes.on_gaps()
    if len(dropped) == len(sound):
        raise file_fault(
            f"{fault} No device is free of such values. Mend the file, or check channel.axes."
            + f" To leave out subchannels, set {bins.KEY}." * (len(subchannels) > 1)
        )
    which = f"{len(dropped):,} of {len(sound):,} devices ({listing(dropped)})"
    if on_nan != "drop":
        raise InputError(
            f"{fault} Mend the file, or set channel.on_nan to drop, which leaves out {which}.",
            "channel.on_nan",
        )
    warn(f"{fault} This drops {which}; the others are numbered from 0 in the file's order.")
    return sound


def _audible(
    source: str, matrices: Complexes, kept: NDArray[np.bool_], warn: Warn
) -> NDArray[np.bool_]:
    """Whether each device has a value other than zero."""
    audible = np.asarray(matrices.any(axis=(0, 2)))
    if not np.any(audible & kept):
        raise file_fault(f"{source} holds only zeros. Check channel.axes, and how it was saved.")
    silent = np.flatnonzero(~audible).tolist()
    if silent:
        warn(
            f"{source}: {len(silent):,} of {len(audible):,} devices have a channel of zero and are "
            f"dropped ({listing(silent)}); the others are numbered from 0 in the file's order."
        )
    return audible


def _scale(
    source: str, matrices: Complexes, normalize: str, dropped: tuple[int, ...], warn: Warn
) -> None:
    """Check that the squared magnitudes are usable, and normalize in place."""
    rounds, devices, antennas = matrices.shape
    parts = matrices.view(np.float64)
    energy = np.einsum("rkn,rkn->k", parts, parts)
    in_file = np.delete(np.arange(devices + len(dropped)), dropped)
    if not np.isfinite(energy.sum()):
        raise file_fault(
            f"{source}: device {in_file[energy.argmax()]} has values so large that their squares "
            "overflow. Scale the file down, or check that it was saved in the right byte order."
        )
    power = energy / (rounds * antennas)
    silent = in_file[power < np.finfo(np.float64).tiny].tolist()
    if len(silent) == devices:
        raise file_fault(
            f"{source} holds only zeros, or values too small to square. Check how it was saved."
        )
    if silent:
        fault = f"{source}: these devices have a channel of zero: {listing(silent)}."
        if normalize == "device":
            raise InputError(
                f"{fault} Set channel.on_zero to drop, or channel.normalize to mean.",
                "channel.normalize",
            )
        warn(f"{fault} No beam can reach them. To leave them out, set channel.on_zero to drop.")
    if normalize != "none":
        parts /= np.sqrt(power[:, None] if normalize == "device" else power.mean())
