"""The subcarriers of a capture: those that the scenario picks, and those that hold no channel.

A receiver reports every bin of its FFT. The guards and the carrier's own bin hold zeros or a
constant, and the bins are often in the FFT's order, which puts the guards in the middle.
"""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Complexes, Ints
from netsim.errors import InputError
from netsim.inputs.faults import listing
from netsim.text import Warn

Spans = Sequence[tuple[int, int]]  # each has its first and its last index
KEY = "channel.subcarriers"


def places(source: str, spans: Spans | None, count: int) -> Ints:
    """Return the indices that the spans pick from `count` subchannels, or all without spans."""
    if spans is None:
        return np.arange(count)
    highest = max(last for _, last in spans)
    if highest >= count:
        raise InputError(
            f"{source} has subchannels from 0 to {count - 1}, so {highest} is past them. "
            "Correct it, or name the right axis subchannels in channel.axes.",
            KEY,
        )
    return np.concatenate([np.arange(first, last + 1) for first, last in spans])


def warn_of_dead(
    source: str, matrices: Complexes, in_file: Ints, is_slice: bool, warn: Warn
) -> None:
    """Warn of subchannels without a channel. `in_file` has the file's index of each of the F."""
    dead = (matrices == matrices[:, :1]).all(axis=(0, 1, 2))
    if dead.all():  # which may be meant, if the whole file is like that
        if is_slice and matrices.shape[1] > 1:
            warn(f"{source}: all devices have the same channel here. Pick another subcarrier.")
        dead = ~matrices.any(axis=(0, 1, 2))
    if not dead.any():
        return
    centre = len(dead) // 2
    fault = f"subchannels {_spans(in_file[dead])} are zero or the same for all devices."
    if dead[centre]:
        fault += f" All signaling uses the centre, {in_file[centre]}, so the selection is void."
    cure = f"If they are guards, set {KEY} to {_spans(in_file[~dead])}."
    if np.array_equal(in_file, np.arange(len(dead))):
        shifted = np.fft.fftshift(in_file)
        cure += f" If the file is in the FFT's order, write {_spans(shifted[~dead[shifted]])}."
    warn(f"{source}: {fault} {cure}")


def _spans(indices: Ints) -> str:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return f"[{listing((f'{r[0]}-{r[-1]}' if len(r) > 1 else r[0] for r in runs), 32)}]"
