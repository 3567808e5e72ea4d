"""A user's channel matrices, from a NumPy, MATLAB or CSV file.

The steps are: list the file from its headers, choose the array, settle its axes, check the limits,
and only then load it. Whatever the file and the scenario leave open is refused with the choices.
"""

import functools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from netsim import limits
from netsim.arrays import Complexes
from netsim.errors import InputError
from netsim.inputs.channels.axes import Reading, given_reading, possible_readings, settle
from netsim.inputs.channels.csv_file import read_csv
from netsim.inputs.channels.mat5_file import list_mat5
from netsim.inputs.channels.mat73_file import list_mat73
from netsim.inputs.channels.numpy_file import list_npz, read_npy
from netsim.inputs.channels.stored import Contents, Stored, Variable, choose
from netsim.inputs.faults import file_fault, listing, quoted
from netsim.text import Warn, check_file

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "is a pickle, which is never loaded because it can run code. Save the array with np.save."
    ),
    (_HDF5,): "is HDF5 but not a MAT file. Save the array with np.save, or with save -v7.",
    (b"# Created by Octave",): "is in Octave's text format. Save it with save -v7.",
    (b"\x1f\x8b",): "is compressed with gzip. Unpack it first.",
    (b"\xd0\xcf\x11\xe0",): "is an Excel workbook. Save the sheet as CSV.",
    (b"version https://git-lfs",): "is a Git LFS pointer. Fetch the data with git lfs pull.",
}
_BINARY_SUFFIXES = {".npy": "np.save", ".npz": "np.savez", ".mat": "save -v7"}


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """A file's channels, and the `variable` and `axes` that read them again without a doubt."""

    matrices: Complexes  # (rounds, devices, antennas), C-contiguous
    per_round: bool  # the file has a rounds axis
    variable: Variable | None  # None for a format without names
    axes: tuple[str, ...]
    dropped: tuple[int, ...]  # the file's indices of the devices that were left out


def read_channels(
    path: Path,
    *,
    variable: Variable | None,
    axes: tuple[str, ...] | None,
    normalize: str,
    on_nan: str,
    devices: int | None,
    antennas: int | None,
    warn: Warn,
    columns: str = "auto",
) -> ChannelFile:
    """Read a channel file. The arguments are the scenario's keys, as docs/files.md gives them."""
    check_file(path, limits.CHANNEL_FILE_BYTES, "channel.path")
    contents = _open_binary(path)
    is_text = contents is None
    if contents is None:
        contents = read_csv(path, columns, warn)
    elif columns != "auto":
        warn(f"{path} is not a CSV file, so channel.columns has no effect. Remove the key.")
    if isinstance(contents, Stored):
        if variable is not None:
            warn(f"{path} has no named arrays, so channel.variable has no effect. Remove the key.")
        source, variable, stored = str(path), None, contents
    else:
        variable, stored = choose(path, contents, variable)
        source = f"{path}: {quoted(variable if isinstance(variable, str) else variable[0])}"
    stored = replace(stored, load=functools.cache(stored.load))
    _check_entries(source, stored, 1 if stored.is_complex or 2 not in stored.shape else 2)

    if axes is None:
        readings = possible_readings(source, stored, not (stored.is_complex or is_text))
    else:
        readings = [given_reading(source, stored, tuple(axes))]
    # Signalling NaNs and long doubles raise floating-point flags; the values are checked after.
    with np.errstate(all="ignore"):
        readings = _matching(source, stored, readings, devices, antennas, on_nan == "drop")
        reading = settle(source, readings, warn)
        _check_entries(source, stored, reading.size("parts"))
        _check_sizes(source, reading)
        matrices = np.require(reading.arrange(stored.load()), np.complex128, ["C", "A", "W"])
        per_round = "rounds" in reading.axes
        matrices, dropped = _finite(source, matrices, per_round, on_nan, warn)
        _scale(source, matrices, normalize, dropped, warn)
    if not (stored.is_complex or "parts" in reading.axes or (is_text and columns == "real")):
        warn(
            f"{source} holds real numbers, so the channels have no imaginary part. "
            "If it is one half of the data, see docs/files.md for the ways to give both."
        )
    return ChannelFile(matrices, per_round, variable, reading.axes, dropped)


def _open_binary(path: Path) -> Stored | Contents | None:
    """What a binary file holds, or None for text. The first bytes decide, and not the suffix."""
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return list_npz(path)
    if head[512:] == _HDF5 and head.startswith(b"MATLAB"):
        return list_mat73(path)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return list_mat5(path)
    for marks, fault in _FOREIGN.items():
        if head.startswith(marks):
            raise file_fault(f"{path} {fault}")
    if command := _BINARY_SUFFIXES.get(path.suffix.lower()):
        raise file_fault(
            f"{path} does not start as a {path.suffix} file does: it is damaged, or of another "
            f"format or an old version. Save it again with {command}."
        )
    return None


def _check_entries(source: str, stored: Stored, parts: int) -> None:
    entries = math.prod(stored.shape) // parts
    if not entries:
        raise file_fault(f"{source} is empty ({stored}). Save it with its values.")
    if entries > limits.CHANNEL_ENTRIES:
        raise file_fault(
            f"{source} ({stored}) is past the limit of {limits.CHANNEL_ENTRIES:,} entries. "
            "Save fewer rounds or devices."
        )


def _check_sizes(source: str, reading: Reading) -> None:
    for axis, most in (("devices", limits.DEVICES), ("antennas", limits.ANTENNAS)):
        if reading.size(axis) > most:
            raise InputError(
                f"{source}, read as {reading}, is past the limit of {most:,} {axis}. "
                f"Check channel.axes, or save fewer {axis}.",
                "channel.axes",
            )


def _matching(
    source: str,
    stored: Stored,
    readings: list[Reading],
    devices: int | None,
    antennas: int | None,
    drop: bool,
) -> list[Reading]:
    """The readings that give the scenario's sizes, with devices counted after dropping."""

    def count(reading: Reading) -> int:
        return reading.kept(stored.load()) if drop else reading.size("devices")

    key, wanted = "network.antennas", antennas
    fits = [reading for reading in readings if antennas in (None, reading.size("antennas"))]
    if fits and devices is not None:
        key, wanted, readings = "network.devices", devices, fits
        fits = [reading for reading in readings if count(reading) == devices]
    if fits:
        return fits
    counted = drop and key == "network.devices"
    options = (f"{r}, with {count(r)} left after dropping" if counted else str(r) for r in readings)
    raise InputError(
        f"{key} is {wanted}, but {source} reads as {' or '.join(options)}. "
        f"Correct {key}, or remove it and let the file set it.",
        key,
    )


def _finite(
    source: str, matrices: Complexes, per_round: bool, on_nan: str, warn: Warn
) -> tuple[Complexes, tuple[int, ...]]:
    """The devices whose values are all finite, and the indices of the others."""
    finite = np.isfinite(matrices)
    sound = np.all(finite, axis=(0, 2))
    dropped = tuple(np.flatnonzero(~sound).tolist())
    if not dropped:
        return matrices, ()
    first = np.unravel_index(finite.argmin(), finite.shape)
    what = "a NaN or a missing value" if np.isnan(matrices[first]) else "an infinity"
    when = f"round {first[0]}, " if per_round else ""
    fault = f"{source} has {what} at {when}device {first[1]}, antenna {first[2]} (counted from 0)."
    if len(dropped) == len(sound):
        raise file_fault(
            f"{fault} No device is free of such values. Mend the file, or check channel.axes."
        )
    which = f"{len(dropped):,} of {len(sound):,} devices ({listing(dropped)})"
    if on_nan != "drop":
        raise InputError(
            f"{fault} Mend the file, or set channel.on_nan to drop, which leaves out {which}.",
            "channel.on_nan",
        )
    warn(f"{fault} This drops {which}; the others are numbered from 0 in the file's order.")
    return np.ascontiguousarray(matrices[:, sound]), dropped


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
                f"{fault} Remove them, or set channel.normalize to mean.", "channel.normalize"
            )
        warn(f"{fault} No beam can reach them. Remove them if they are only padding.")
    if normalize != "none":
        parts /= np.sqrt(power[:, None] if normalize == "device" else power.mean())
