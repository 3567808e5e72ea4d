"""Sounds every channel, and serves the S devices of the largest ‖h‖."""

import numpy as np

from netsim.protocols import Assignment, Beam, Decision, Poll, Protocol, Sounding


class TopNorm(Protocol):
    name = "top-norm"

    def aggregator(self, air):
        yield air.broadcast(Poll(np.arange(air.devices)))
        reports = yield air.collect(Sounding)
        norms = np.linalg.norm(reports.channel, axis=1)
        rows = np.sort(np.argsort(-norms, kind="stable")[: self.select])
        beam, threshold = np.eye(air.antennas, dtype=complex)[0], np.inf
        if len(rows):
            beam, _ = air.solve(reports.channel[rows], select=len(rows))
            threshold = air.code.admitting((np.abs(reports.channel[rows].conj() @ beam) ** 2).min())
        yield air.broadcast(Beam(beam))
        yield air.broadcast(Assignment(threshold, reports.device[rows]))
        return Decision(beam, threshold)

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Poll):
                radio.send(Sounding())
            elif isinstance(message, Assignment):
                radio.join(radio.among(message.devices) & (radio.gain > 0))
