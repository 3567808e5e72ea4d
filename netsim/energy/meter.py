"""The joules that one round draws, by state and by device.

A round has up to three parts: under `train-first` the model and the training, then the signaling,
then the model traffic. Each has a `Timeline`, and is booked to the account that was open in it.

What the amplifiers draw is not booked here. It is read from the accounts' radiated energy whenever
it is asked for, so it follows an analog sum's bill, which is corrected after the training.
"""

import math
from collections import defaultdict
from typing import NamedTuple, Protocol

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.energy.timeline import Timeline
from netsim.scenario.schema import Scenario

STATES = ("listen", "send", "sleep", "wake", "compute")


class Account(Protocol):
    """The signaling or the model traffic, with the energy that the devices radiated in it."""

    @property
    def energy_up(self) -> float: ...

    def radiated(self) -> float | Floats: ...


class Drawn(NamedTuple):
    """A whole round's joules."""

    by_device: Floats
    by_state: Floats  # in the order of STATES


def _no_joules() -> dict[str, float]:
    return dict.fromkeys(STATES, 0.0)


class Meter:
    timeline: Timeline  # of the part that has begun

    def __init__(self, scenario: Scenario, battery: Floats | None, last: Account) -> None:
        """The rest of a `round_interval` is booked to `last`, the account of the last part."""
        assert scenario.energy is not None
        self._draws = scenario.energy
        self._interval_ns = scenario.channel.round_interval or 0
        self._devices = scenario.size[0]
        self.battery = battery  # at the round's start
        self.drained: Bools | None = None  # These draw nothing, and None stands for nobody.
        self.alive = self._devices
        if battery is not None and not battery.all():
            self.drained = battery == 0
            self.alive = int(np.count_nonzero(battery))
        self._woken = False
        self._last = last
        self._now_ns = 0
        self._each: Floats = np.zeros(self._devices)
        self._joules: defaultdict[Account, dict[str, float]] = defaultdict(_no_joules)
        self._joules[last] = _no_joules()

    def begin(self, asleep: Bools | None) -> None:
        """Begin a part where the last one ended. Devices must wake only for the round's first."""
        self.timeline = Timeline(self._devices, self._now_ns, asleep, self._doze_ns())
        if not self._woken:
            self._woken = True
            self.timeline.wake_up(asleep)

    def _doze_ns(self) -> float:
        """Return the length of a sleep that saves as much energy as a wake costs."""
        draws = self._draws
        if draws.wake is None or draws.listen <= draws.sleep:
            return math.inf
        return draws.wake / (draws.listen - draws.sleep) * 1e9

    def end(self, account: Account, end_ns: int) -> None:
        """End the part, and book what the radios drew in it to the account."""
        draws = self._draws
        timeline = self.timeline
        del self.timeline
        timeline.end(end_ns)
        self._book(account, "listen", draws.listen * 1e-9, timeline.listen_ns)
        self._book(account, "send", draws.send * 1e-9, timeline.send_ns)
        self._book(account, "wake", draws.wake or 0, timeline.wakes)
        if draws.sleep:
            sleep_ns = end_ns - self._now_ns - timeline.listen_ns
            sleep_ns -= timeline.send_ns
            self._book(account, "sleep", draws.sleep * 1e-9, self._of_the_alive(sleep_ns))
        self._now_ns = end_ns

    def train(self, account: Account, trained_ns: Ints) -> None:
        """Book the time for which each device has trained in this round."""
        self._book(account, "compute", self._draws.compute * 1e-9, self._of_the_alive(trained_ns))

    def _of_the_alive(self, amounts: Ints) -> Ints:
        if self.drained is None:
            return amounts
        return amounts * ~self.drained

    def _book(self, account: Account, state: str, price: float, amounts: Ints) -> None:
        joules = self._joules[account]
        if price:
            each = price * amounts
            self._each += each
            joules[state] += float(each.sum())

    @property
    def _rest(self) -> float:
        """What one device draws while it sleeps from now until the next round."""
        return self._draws.sleep * max(self._interval_ns - self._now_ns, 0) * 1e-9

    def _by_state(self, account: Account) -> list[float]:
        joules = self._joules[account].copy()
        joules["send"] += account.energy_up / self._draws.efficiency
        if account is self._last:
            joules["sleep"] += self.alive * self._rest
        return list(joules.values())

    def total(self, account: Account) -> float:
        """What all devices have drawn on an account, if the round ends here."""
        return math.fsum(self._by_state(account))

    def cells(self, signaling: Account) -> dict[str, float]:
        """Return the row's cells as the signaling ends. Model traffic replaces its own later."""
        cells = {"energy_drawn": self.total(signaling)}
        if self.battery is not None:
            cells["devices_alive"] = self.alive
        if self._last is not signaling:
            cells["model_energy_drawn"] = self.total(self._last)
        return cells

    def drawn(self) -> Drawn:
        """What the whole round has drawn."""
        each = self._each + self._rest
        if self.drained is not None:
            each[self.drained] = 0
        for account in self._joules:
            each += account.radiated() / self._draws.efficiency
        return Drawn(each, np.sum([self._by_state(account) for account in self._joules], axis=0))
