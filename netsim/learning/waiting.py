"""The aggregator's wait for devices that train at different speeds.

    down  model     a device that hears it starts to train, and books its `finished`
    up    finished  an unasked frame with nothing but the device's address

The aggregator listens until all whom it awaits have answered, or until its limit. A frame that
collides or is lost therefore costs time, and never an update: the next broadcast shows every device
when the listening ended, and those that had finished by then take part.

A device starts one propagation delay after the aggregator has sent the model, and hears the next
broadcast just as late. So whether it has finished does not depend on its distance.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netsim.arrays import NOBODY, Bools, Ints
from netsim.link.costs import whole_ns
from netsim.link.messages import Sizes, Uplink
from netsim.link.model_port import ModelPort
from netsim.link.ports import DevicePort, Process


@dataclass(frozen=True, slots=True)
class Finished(Uplink):
    kind: ClassVar[str] = "finished"

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        return 0


class Wait:
    """One round's wait, which begins as the model's broadcast ends.

    Both sides know beforehand `wait_ns`, or without one the `longest_ns` of all training times.
    Once it has ended, `ready` says who has finished, and `late` lists those that still train.
    """

    ready: Bools

    def __init__(self, air: ModelPort, wait_ns: int | None, longest_ns: int) -> None:
        self._air = air
        cell = air.cell
        link = cell.link
        self._reaction_ns = link.turnaround + link.processing_delay
        self._answer_ns = 2 * cell.delay_ns + whole_ns(cell.unasked_cost(Finished).ns)
        if wait_ns is None:
            slowest_ns = self._reaction_ns + (link.slow_delay if link.slow else 0)
            wait_ns = max(longest_ns, slowest_ns) + self._answer_ns
        self._limit_ns = wait_ns
        self.late: Ints = NOBODY

    def begin(self, radio: DevicePort, working: Bools, left_ns: Ints) -> None:
        """Let the `working` devices book their frames for when their training will end.

        Those that finished before the model came answer in the order of their addresses.
        """
        self._working = working
        self._left_ns = left_ns
        turns_ns = self._reaction_ns + np.arange(len(left_ns)) * self._answer_ns
        after_ns = np.where(left_ns < 0, turns_ns, left_ns)
        radio.send(Finished(), working & (after_ns <= self._limit_ns), after=after_ns)

    def listen(self, awaited: int | None) -> Process[None]:
        """Wait for `awaited` devices, or for as long as is allowed if that is None."""
        air = self._air
        began_ns = air.now_ns
        yield air.await_frames(Finished, self._limit_ns, awaited)
        self._waited_ns = air.now_ns - began_ns
        self._left_ns = self._left_ns - self._waited_ns
        self.ready = self._working & (self._left_ns <= 0)
        self.late = np.flatnonzero(self._working & ~self.ready)

    @property
    def trained_ns(self) -> Ints:
        """How long each device trained during the wait, if it began with the wait."""
        return np.where(self._working, self._waited_ns + np.minimum(self._left_ns, 0), 0)

    def log(self, event: str) -> None:
        """List the devices that are still training, and the time that each of them needs yet."""
        if len(self.late):
            fields = {"kind": "training"} if event == "model" else {}
            listed = {"devices": self.late, "left_ns": self._left_ns[self.late]}
            self._air.note(event, fields | listed)
