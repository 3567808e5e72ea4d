"""Tries the N beams of a DFT codebook, and keeps the one whose S-th gain is highest."""

import numpy as np

from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold


class DftCodebook(Protocol):
    name = "dft-codebook"
    metrics = ("codeword",)

    def aggregator(self, air):
        book, levels = np.fft.fft(np.eye(air.antennas), norm="ortho"), []
        for index, beam in enumerate(book):
            yield air.broadcast(Beam(beam, index, reply="feedback"))
            reports = yield air.collect(Feedback)
            levels.append(np.sort(reports.table("gain"))[-self.select])
        best = int(np.argmax(levels))
        threshold = levels[best] or np.inf
        yield air.broadcast(Beam(book[best], best))
        yield air.broadcast(Threshold(threshold))
        return Decision(book[best], threshold, metrics={"codeword": best})

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam) and message.reply:
                radio.send(Feedback(radio.gain))
            elif isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)
