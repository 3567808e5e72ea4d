"""Addressed randomness: every draw comes from a stream keyed by (seed, round, purpose)."""

import zlib

import numpy as np

_WORD = 2**32 - 1


def stream(seed: int, round_index: int, purpose: str, *parts: int) -> np.random.Generator:
    """A fresh generator for one purpose in one round, or for a numbered part of that purpose.

    Draws made once a run use round 0.
    """
    # SeedSequence(seed, spawn_key=address) makes these same 32-bit words, but takes twice as long.
    address = round_index, zlib.crc32(purpose.encode()), *parts
    words = np.array([seed & _WORD, seed >> 32 & _WORD, seed >> 64, 0, *address], dtype=np.uint32)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(words)))


def seed_of(seed: int, cell: int, link: int = 0) -> int:
    """The seed of another cell's draws, or of its links to a further cell. The centre's is `seed`.

    A scenario's seed has 63 bits, so no scenario can name one of these.
    """
    return seed + (cell << 64) + (link << 72)


class Streams(dict[str, np.random.Generator]):
    """One round's streams by purpose, each made when it is first used."""

    def __init__(self, seed: int, round_index: int) -> None:
        super().__init__()
        self._address = seed, round_index

    def __missing__(self, purpose: str) -> np.random.Generator:
        self[purpose] = self.once(purpose)
        return self[purpose]

    def once(self, purpose: str) -> np.random.Generator:
        """Return a fresh generator like that of `stream`, without keeping it."""
        return stream(*self._address, purpose)
