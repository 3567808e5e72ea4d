"""Both sides of what precedes the signaling under `train-first`: the model, and the training.

A device that then has no update sits the round out. It is logged as offline if it missed the model,
and as still training otherwise.
"""

import numpy as np

from netsim.arrays import NOBODY, Bools, Ints
from netsim.learning.traffic import ModelTraffic
from netsim.link.model_port import ModelPort
from netsim.link.ports import DevicePort, Process


class Prelude:
    """One round's prelude. After it, `ready` says who has an update, and `late` who trains on."""

    def __init__(
        self, traffic: ModelTraffic, air: ModelPort, index: int, absent: Bools | None
    ) -> None:
        self._traffic = traffic
        self._stragglers = traffic.stragglers
        self._wait = traffic.stragglers and traffic.stragglers.wait(air)
        self._air = air
        self._index = index
        self._online = np.ones(air.devices, dtype=np.bool_) if absent is None else ~absent
        self.ready = self._online
        self.late: Ints = NOBODY
        self.sent_ns = 0  # when the model's broadcast ended

    def aggregator(self) -> Process[None]:
        air = self._air
        yield air.broadcast(self._traffic.model)
        self.sent_ns = air.now_ns
        if self._stragglers and self._wait:
            yield from self._wait.listen(air.devices)
            self.ready = self._wait.ready
            self.late = self._wait.late
            self._stragglers.release(self.ready, air.now_ns)
        else:
            yield air.wait(self._traffic.training_ns)

    def device(self, radio: DevicePort) -> Process[None]:
        yield radio.listen()
        self.ready = radio.heard
        if self._stragglers and self._wait:
            working, left_ns = self._stragglers.hand_out(self._index, radio.heard, radio.now_ns)
            self._wait.begin(radio, working & self._online, left_ns)  # the offline train on

    def trained_ns(self, span_ns: int) -> Ints:
        """How long each device trains in a round of this length."""
        if self._stragglers:
            return self._stragglers.trained_ns(span_ns)
        return self.ready * self._traffic.training_ns

    def log_late(self) -> None:
        if self._wait:
            self._wait.log("training")

    @property
    def missed(self) -> Bools:
        """The devices that are online, and have neither an update nor a model to train."""
        missed = self._online & ~self.ready
        missed[self.late] = False
        return missed
