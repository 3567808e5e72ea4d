"""Which model each device trains on and when it finishes, from one round to the next.

Under `train-first`, a device that hears the model's broadcast while it is idle starts on that
model. It is idle again after a signaling for which it was ready, whether or not it was selected.
A late device trains on, and keeps its finished update for the next signaling. It gives up as soon
as that update would be more than `max_staleness` rounds old.

Nothing here depends on what is learnt, so a replay of the signaling needs no training.
"""

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.learning.waiting import Wait
from netsim.link.memory import State
from netsim.link.model_port import ModelPort
from netsim.scenario.schema import Scenario
from netsim.scenario.training_times import training_ns

_IDLE = -1
_GIVEN = "training.given"
_FINISH = "training.finish_ns"


def discounts(staleness: Floats) -> Floats:
    """The weight (1 + τ)^(−½) of an update that is τ rounds old (Nguyen et al., 2022)."""
    return np.asarray(1 / np.sqrt(1 + staleness))


class Stragglers:
    """Tracks each device's training. `staleness` says how many rounds old its update is."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.learning is not None
        self._wait_ns = scenario.learning.wait
        self._most_stale = scenario.learning.staleness_limit
        self.times_ns = training_ns(scenario)
        self._longest_ns = int(self.times_ns.max())
        self.staleness: Ints = np.zeros(len(self.times_ns), dtype=np.int64)
        self.restore({})

    def restore(self, state: State) -> None:
        """Take up what `end_round` gave. An empty state is the start of the run."""
        devices = len(self.times_ns)
        self._given: Ints = state.get(_GIVEN, np.full(devices, _IDLE))  # the round of its model
        self._finish_ns: Ints = state.get(_FINISH, np.zeros(devices, dtype=np.int64))

    def end_round(self, span_ns: int) -> State:
        """Count the finishing times from the start of the next round, and return the state."""
        if not self._most_stale:
            return {}
        self._finish_ns = np.where(self._given == _IDLE, 0, self._finish_ns - span_ns)
        return {_GIVEN: self._given, _FINISH: self._finish_ns}

    def models_in_use(self) -> list[int]:
        """The rounds from whose models an update can still come."""
        return list(np.unique(self._given[self._given != _IDLE]).tolist())

    def wait(self, air: ModelPort) -> Wait:
        return Wait(air, self._wait_ns, self._longest_ns)

    def hand_out(self, index: int, heard: Bools, now_ns: int) -> tuple[Bools, Ints]:
        """Let the idle devices that heard the model start on it.

        Returns who trains or has an update, and the time that each needs yet.
        """
        starting = heard & (self._given == _IDLE)
        self._given = np.where(starting, index, self._given)
        self._finish_ns = np.where(starting, now_ns + self.times_ns, self._finish_ns)
        working = self._given != _IDLE
        self._working = working
        self._began_ns = starting * now_ns
        self.staleness = np.where(working, index - self._given, 0)
        return working, self._finish_ns - now_ns

    def release(self, ready: Bools, now_ns: int) -> None:
        """Make idle the devices that were ready, and those whose update would grow too old."""
        self._given = np.where(ready | (self.staleness >= self._most_stale), _IDLE, self._given)
        self._released_ns = now_ns

    def trained_ns(self, span_ns: int) -> Ints:
        """How long each device trains in this round. One that is not released trains on."""
        stops_ns = np.where(self._given == _IDLE, self._released_ns, span_ns)
        stops_ns = np.minimum(stops_ns, self._finish_ns)
        return np.where(self._working, np.maximum(stops_ns - self._began_ns, 0), 0)
