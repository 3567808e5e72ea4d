"""Arithmetic on beams that every solver shares. Row k of `channels`, shape (K, N), is h_k."""

import numpy as np

from netsim.arrays import Complexes, Floats, Ints


def gains(channels: Complexes, beams: Complexes) -> Floats:
    """|h_kᴴm|²: shape (K,) for one beam, and (B, K) for B beams given as rows."""
    return np.abs(channels.conj() @ beams.T).T ** 2


def strengths(channels: Complexes) -> Floats:
    """‖h_k‖²: the most gain that any unit beam can give each device."""
    return np.asarray(np.sum(np.abs(channels) ** 2, axis=1))


def unit(vectors: Complexes) -> Complexes:
    """Each vector along the last axis, scaled to length 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) entries."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))


def largest(values: Floats, count: int) -> Ints:
    """The sorted indices of the `count` largest values. A tie goes to the lower index."""
    return np.sort(np.argsort(-values, kind="stable")[:count])
