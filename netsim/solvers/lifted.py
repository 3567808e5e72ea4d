"""The lifted variable M = mmᴴ, in which a gain is linear: |h_kᴴm|² = h_kᴴMh_k."""

import numpy as np

from netsim.arrays import Complexes, Floats
from netsim.solvers.beams import gaussian, strengths, unit

RANK_TOLERANCE = 1e-6  # M has rank one when less of its trace lies off the top eigenvector.
_MAX_STRENGTH = 1e6


def rescale(channels: Complexes, gain: float) -> Complexes:
    """Channels in units where `gain` is 1, with none more than 60 dB stronger than that.

    The cap keeps a program within the solver's precision. It only weakens a channel, so a beam
    that serves the capped channel serves the true one.
    """
    divisor = np.maximum(gain, strengths(channels) / _MAX_STRENGTH)
    return np.asarray(channels / np.sqrt(divisor)[:, None])


def lifted_gains(channels: Complexes, matrix: Complexes) -> Floats:
    """h_kᴴMh_k for each device."""
    return np.asarray(np.sum((channels.conj() @ matrix) * channels, axis=1).real)


def trace(matrix: Complexes) -> float:
    """Tr M, which is ‖m‖² at rank one."""
    return float(np.trace(matrix).real)


def principal(matrix: Complexes) -> Complexes:
    """u: the top eigenvector of M, which is the unit beam at rank one."""
    return np.asarray(np.linalg.eigh(matrix).eigenvectors[:, -1], dtype=np.complex128)


def rank_gap(matrix: Complexes) -> float:
    """Tr M − ‖M‖₂, which is zero just when M has rank one."""
    return float(np.linalg.eigvalsh(matrix)[:-1].sum())


def rank_penalty(beam: Complexes) -> Complexes:
    """I − uuᴴ. Tr((I − uuᴴ)M) bounds the rank gap above, and equals it if u is M's own."""
    return np.asarray(np.eye(len(beam)) - np.outer(beam, beam.conj()), dtype=np.complex128)


def sample_beams(matrix: Complexes, count: int, rng: np.random.Generator) -> Complexes:
    """Gaussian randomisation: `count` draws from CN(0, M), as unit rows."""
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T
    return unit(gaussian(rng, count, len(matrix)) @ root.T)
