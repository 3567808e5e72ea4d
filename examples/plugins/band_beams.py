"""Selects by each device's weakest gain, sounds those S, and gives every subchannel a beam."""

import numpy as np

from netsim.protocols import Assignment, BandBeam, BandSounding, Decision, Feedback, Protocol


def climb(channels, beam):
    """Beams (F, N) that raise the weakest gains of channels (S, N, F), and those gains (F,)."""
    beams = np.tile(beam, (channels.shape[2], 1))
    channels = channels.transpose(2, 0, 1)
    floor = 1e-3 * np.mean(abs(channels) ** 2)
    for step in range(20):
        signals = channels.conj() @ beams[..., None]
        turn = (channels * signals / (abs(signals) ** 2 + floor) ** 2).sum(axis=1)
        turn -= beams * np.vecdot(beams, turn)[:, None]
        beams += 0.5 / (1 + step / 3) * turn / (np.linalg.norm(turn, axis=1)[:, None] + 1e-300)
        beams /= np.linalg.norm(beams, axis=1)[:, None]
    return beams, (abs(channels.conj() @ beams[..., None]) ** 2).min(axis=(1, 2))


class BandBeams(Protocol):
    name = "band-beams"

    def aggregator(self, air):
        beam = air.rng.normal(size=(air.antennas, 2)) @ [1, 1j]
        beam /= np.linalg.norm(beam)
        yield air.broadcast(BandBeam(beam))
        reports = yield air.collect(Feedback)
        best = np.sort(reports.device[np.argsort(-reports.gain, kind="stable")[: self.select]])
        sounded = yield air.collect(BandSounding, among=best)  # The link polls them first.
        if not len(sounded):
            return Decision(beam, np.inf)
        beams, levels = climb(sounded.channel, beam)
        yield air.broadcast(Assignment(levels, sounded.device))
        return Decision(beams, levels, devices=sounded.device)

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, BandBeam):
                radio.send(Feedback(radio.gain))
                radio.send(BandSounding())
            else:  # The closing pilot will show them their beams.
                radio.join(radio.among(message.devices))
