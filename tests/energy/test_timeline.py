"""A part's times by state, against a walk through it one nanosecond at a time."""

import itertools
import math

import numpy as np
import pytest

from netsim.energy import timeline
from netsim.energy.timeline import Timeline

K = 5
BEGIN, END = 7, 120


def walked(busy, sends, leaves_ns, doze_ns):
    """One device's nanoseconds of sending and of listening, and its wakes."""
    states = []
    for t in range(BEGIN, END):
        if any(start <= t < end for start, end in sends):
            states.append("send")
        elif t >= leaves_ns:
            states.append("sleep")
        elif any(start <= t < end for start, end in busy):
            states.append("listen")
        else:
            states.append("free")
    stretches = [len(list(run)) for state, run in itertools.groupby(states) if state == "free"]
    short = [length for length in stretches if length <= doze_ns]
    return states.count("send"), states.count("listen") + sum(short), len(stretches) - len(short)


@pytest.mark.parametrize("doze_ns", [0, 4.5, 11, math.inf])
@pytest.mark.parametrize("chunk", [2, 1000])
def test_random_parts(monkeypatch, doze_ns, chunk):
    monkeypatch.setattr(timeline, "_CHUNK", chunk)
    monkeypatch.setattr(timeline, "_WORTH_SETTLING", chunk)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        asleep = rng.random(K) < 0.2 if seed % 2 else None
        part = Timeline(K, BEGIN, asleep, doze_ns)
        leaves_ns = np.full(K, END) if asleep is None else np.where(asleep, BEGIN, END)
        busy, sends = [], [[] for _ in range(K)]
        # Each epoch has a broadcast, and sends that may overlap it, each other and the next epoch.
        edges = [BEGIN - 2, *sorted(rng.integers(BEGIN, END, 4).tolist()), END]
        for first, past in itertools.pairwise(edges):
            if first == past:
                continue
            busy.append(sorted(rng.integers(first, past + 1, 2).tolist()))
            part.listen(*busy[-1])
            for _ in range(rng.integers(3)):
                devices = [
                    np.arange(K),
                    np.flatnonzero(rng.random(K) < 0.5),
                    rng.integers(K, size=6),
                ]
                devices = devices[rng.integers(3)]
                starts_ns = rng.integers(max(first, BEGIN), max(past, BEGIN + 1), len(devices))
                length_ns = int(rng.integers(1, 12))
                part.send(devices, starts_ns, length_ns)
                for device, start in zip(devices, starts_ns, strict=True):
                    sends[device].append((start, start + length_ns))
            part.catch_up()
            if rng.random() < 0.3:
                leaving = rng.random(K) < 0.4
                part.leave(leaving, past)
                leaves_ns[leaving] = np.minimum(leaves_ns[leaving], past)
        part.end(END)
        found = list(zip(part.send_ns, part.listen_ns, part.wakes, strict=True))
        assert found == [walked(busy, sends[k], leaves_ns[k], doze_ns) for k in range(K)], seed
