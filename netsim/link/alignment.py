"""The sum: who takes part in it, what they have measured, and the levels for which they precode.

A member measures z = hᴴm on each subchannel, and precodes so that its symbols arrive with the
weight 1 once the aggregator has divided by √(P·level). Its real weight differs from 1 if its
measurement is noisy or stale, if it knows another level, if its power does not reach the level, or
if its phase has turned. `radio/aircomp.py` has that arithmetic.

A round's sum passes through these steps:

    made            from the roster, with each subchannel's ζ as its level
    measure         after each closing pilot, and after the pilot of each block of the updates
    announce_level  under optimal power control
    settle          as the signaling ends, which fixes the weights that the round is scored on
    weigh, arrive   in the model traffic

Arrays are shaped (F, members). A flat band has F = 1, however many subchannels the link has. On a
subchannel that it has not joined, a member keeps no measurement, so it sends nothing there.
"""

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.link.cell import Cell
from netsim.link.impairments import Oscillators
from netsim.link.messages import Rows
from netsim.link.pilots import Pilots
from netsim.link.roster import Roster
from netsim.radio import aircomp
from netsim.radio.fading import Band


class Alignment:
    def __init__(
        self,
        cell: Cell,
        band: Band,
        pilots: Pilots,
        oscillators: Oscillators,
        roster: Roster,
        ages: bool,
    ) -> None:
        """The members begin with what they measured in the signaling."""
        self._cell = cell
        self._band = band
        self._pilots = pilots
        self._oscillators = oscillators
        self.roster = roster
        self.members = members = roster.members
        self.beam = beam = roster.beam
        self.subchannels = band.subchannels
        # A wide band always has one, as most protocols show the members only the centre.
        self.has_closing_pilot = bool(cell.link.closing_pilot_uses) or band.subchannels > 1
        self.level: Floats = roster.level  # by which the aggregator scales

        # The levels as each member knows them. Nobody is where that is infinite, so any will do.
        known = roster.level
        if roster.uses_band:
            known = np.where(known < np.inf, known, 1)
        self._levels: Floats = known[:, None].repeat(len(members), axis=1)
        self._measured = self._on_joined(pilots.measured_on(members))  # 0 where it has nothing
        self._measured_ns = np.full(len(members), pilots.t_ns)

        # Channels that age cannot always be asked for an earlier time, so the budget keeps the
        # true signals of the selection, and those of each member's last measurement.
        self._ages = ages
        if ages:
            self._selected_on = pilots.truth_on(beam, members)
            self._measured_on = self._selected_on.copy()
        self._misled = bool(cell.noise) or not pilots.went_through(beam)

        self.settled_ns = 0
        self._rise: Floats | None = None
        self._signals = self._weights = self._measured[:, :0]  # the true ones, once it has settled

    # What the members learn

    def measure(self, heard: Bools | None) -> None:
        """Take in the pilot that has just gone out on all subchannels.

        `heard` has an entry for every device. A member that missed the pilot keeps what it had.
        """
        measured = self._on_joined(self._pilots.measured_on(self.members))
        places = self._among_members(heard)
        self._measured[:, places] = measured[:, places]
        self._measured_ns[places] = self._pilots.t_ns
        if self._ages:
            truth = self._pilots.truth_on(self.beam, self.members)
            self._measured_on[:, places] = truth[:, places]

    def _on_joined(self, signals: Complexes) -> Complexes:
        if self.roster.by_subchannel:
            signals[~self.roster.joined] = 0
        return signals

    def announce_level(self, level: Floats, heard: Bools | None) -> None:
        """Scale the sum by a level (F,). A member that missed it precodes for the earlier one."""
        self.level = level
        self._levels[:, self._among_members(heard)] = level[:, None]

    def weigh(self, devices: Ints, weights: Floats, level: Floats | None) -> None:
        """Let some members send entries that are multiplied by weights, perhaps at a new level.

        A member of weight w precodes as if its level were w² times the round's, and then divides by
        w. So it stays aligned as long as its power lasts, which is down to a lower gain.
        """
        if level is None and (weights == 1).all():
            return
        places = self._places(devices)
        before = self._amplitudes()
        if level is not None:
            self.level = level
            self._levels[:, places] = level[:, None]
        self._levels[:, places] *= weights**2
        after = self._amplitudes()
        self._weights = self._weights * np.divide(after, before, out=after, where=before > 0)

    def _amplitudes(self) -> Floats:
        return np.asarray(abs(self.precoders(self.members)) / np.sqrt(self.level[:, None]))

    def _among_members(self, heard: Bools | None) -> Bools | slice:
        return slice(None) if heard is None else heard[self.members]

    def _places(self, devices: Ints) -> Ints | slice:
        return slice(None) if devices is self.members else np.searchsorted(self.members, devices)

    # What some of the members know, shaped (F, devices)

    def joined(self, devices: Ints) -> Bools:
        """Return whether each device has joined each subchannel."""
        return self.roster.joined[:, self._places(devices)]

    def gains(self, devices: Ints) -> Floats:
        """Return the gain that each device has measured on each subchannel."""
        return aircomp.gain_of(self._measured[:, self._places(devices)])

    def reported_gains(self) -> Rows:
        """All members' gains as a message carries them, with a row for each member."""
        code = self._cell.code
        return Rows(self.members, code.levels(code.codes(self.gains(self.members))).T)

    def levels(self, devices: Ints) -> Floats:
        """Return the level that each device precodes for on each subchannel."""
        return self._levels[:, self._places(devices)].copy()

    def precoders(self, devices: Ints) -> Complexes:
        """Return each device's factor on its symbols, which is 0 where it measured nothing."""
        places = self._places(devices)
        measured = self._measured[:, places]
        return aircomp.precoder(measured, self._cell.power, self._levels[:, places])

    def powers(self, devices: Ints) -> Floats:
        """Return the power at which each device sends symbols with a mean square of 1."""
        return aircomp.gain_of(self.precoders(devices))

    # How the symbols truly arrive, which neither side knows

    def settle(self, t_ns: int, rise: Floats | None) -> None:
        """Fix the weights with which the members' symbols would arrive at this time.

        `rise` says how far the neighbours' sums raise the noise on each subchannel.
        """
        self._rise = rise
        self.settled_ns = t_ns
        self._signals = self._band.signals(t_ns, self.beam, self.members)
        self._weights = self._arriving(self._signals, self.members, t_ns)
        if not self._ages:
            self._selected_on = self._measured_on = self._signals

    def settled(self, devices: Ints) -> Complexes:
        """Some members' weights as `settle` fixed them, shaped (F, devices)."""
        return self._weights[:, self._places(devices)]

    def arrive(self, devices: Ints, start_ns: int, times_ns: list[int]) -> Complexes:
        """Some members' weights (times, F, devices) during a block that starts at `start_ns`.

        The oscillators' phases are those of the start. `drift` says how they turn from there.
        """
        signals = np.array([self._band.signals(t_ns, self.beam, devices) for t_ns in times_ns])
        return self._arriving(signals, devices, start_ns)

    def drift(self, device: int) -> float:
        """A device's frequency error, in radians a nanosecond."""
        return float(self._oscillators.drift[device])

    def _arriving(self, signals: Complexes, devices: Ints, t_ns: int) -> Complexes:
        elapsed_ns = t_ns - self._measured_ns[self._places(devices)]
        precoders = self._oscillators.turned(self.precoders(devices), devices, elapsed_ns)
        return aircomp.arrival_weights(signals, precoders, self._cell.power, self.level[:, None])

    # The sum's quality

    @property
    def noise(self) -> Floats:
        """The variance that the sum adds to a symbol on each subchannel."""
        return self._cell.sum_noise / (self._cell.power * self.level)

    @property
    def true_gains(self) -> Floats:
        """The members' gains when the sum settled."""
        return aircomp.gain_of(self._signals)

    def noise_error(self) -> float:
        """The part of the MSE/σ² that is noise, as a mean over the subchannels."""
        return _mean(1 / (self._cell.power * self.level))

    def error(self) -> float:
        """The settled sum's MSE/σ², for independent symbols of unit variance."""
        noise = self.noise_error()
        if self._rise is not None:
            noise = _mean(self._rise / (self._cell.power * self.level))
        return noise + self._misalignment(aircomp.gain_of(self._weights - 1))

    def _misalignment(self, squared_errors: Floats) -> float:
        if self.roster.by_subchannel:  # a subchannel owes the sum only those who joined it
            squared_errors = squared_errors * self.roster.joined
        return _mean(np.add.reduce(squared_errors, axis=1)) / self._cell.sum_noise

    # Where its quality went

    def causes(self) -> list[str]:
        """The causes of loss that are at work, in the order in which the budget turns them on."""
        wanted = np.count_nonzero(self.roster.joined)
        at_work = {
            "level": True,
            "band": self.subchannels > 1,
            "pilot": self._misled or np.count_nonzero(self._measured) < wanted,
            "ageing": self._ages,
            "phase": not self._oscillators.exact,
            "interference": self._rise is not None,
        }
        return [cause for cause, works in at_work.items() if works]

    def error_through(self, cause: str) -> float:
        """The settled sum's MSE/σ², if only this cause and those before it were real.

        The members, the beam and the levels stay as they were decided. Where the protocol used the
        band, the ideal is already that of every subchannel, and `band` adds nothing to `level`.
        """
        power = self._cell.power
        level = self.level[:, None]
        if cause in ("level", "band"):  # the measurements are exact, so every weight is real
            used = slice(None)
            if cause == "level" and not self.roster.uses_band:
                used = slice(self._band.centre, self._band.centre + 1)
            reached = np.minimum(aircomp.gain_of(self._selected_on[used]), self._levels[used])
            errors = np.square(np.sqrt(reached / level[used]) - 1)
            return _mean(1 / (power * self.level[used])) + self._misalignment(errors)
        if cause == "phase":
            return self.noise_error() + self._misalignment(aircomp.gain_of(self._weights - 1))
        signals = self._signals
        measured = self._measured
        if cause == "pilot" and self._ages:  # the same errors, on the channels of the selection
            signals = self._selected_on
            measured = np.where(measured != 0, measured - self._measured_on + signals, 0)
        precoders = aircomp.precoder(measured, power, self._levels)
        weights = aircomp.arrival_weights(signals, precoders, power, level)
        return self.noise_error() + self._misalignment(aircomp.gain_of(weights - 1))


def _mean(values: Floats) -> float:
    return float(np.add.reduce(values)) / len(values)  # several times quicker than mean()
