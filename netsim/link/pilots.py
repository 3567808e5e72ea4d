"""The latest pilot: what the devices have measured of it, and the truth that no protocol sees."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link import band_pilot
from netsim.link.band_pilot import BandPilot
from netsim.link.cell import Cell
from netsim.link.costs import Cost, offsets_ns, whole_ns
from netsim.link.interference import Interference
from netsim.link.messages import BandBeam, Beam, Spread, train_of
from netsim.link.sent import lanes_of
from netsim.radio import aircomp
from netsim.radio.fading import Band, Channels
from netsim.radio.fading.band import centre_beam
from netsim.streams import Streams

_Number = TypeVar("_Number", np.float64, np.complex128)


class Pilots:
    """`signal` is each device's z = hᴴm, and `gain` its encoded |z|². Both are NaN if it missed
    the pilot. They are shaped (K,), or (T, K) after a train of pilots. Both are of the centre,
    but after a `BandBeam` the gain is the weakest of those that `on_band` holds."""

    def __init__(
        self,
        cell: Cell,
        channels: Channels,
        band: Band,
        streams: Streams,
        interference: Interference | None,
    ) -> None:
        self._band = band
        self._interference = interference
        self._cell = cell
        self._channels = channels
        self._streams = streams
        self.latest: Beam | None = None
        self.on_band: BandPilot | None = None
        self.gain, self.signal = cell.unmeasured
        self.rise: Floats | None = None  # of each device's noise (T, K), by any neighbours
        self._amplitude = 1.0  # at which it was sent
        self._error = 0.0  # the variance of a measurement
        self._true_gain = self.gain
        self._true_signal: Complexes | None = None  # kept only if it cannot be asked for later
        self._outdated = False  # whether the channels have had a new setting since
        self._reached_all = False
        self.t_ns = 0
        self._spread_truth: tuple[Ints, Complexes] | None = None  # some devices' z, (F, devices)

    @property
    def index(self) -> int:
        """The number of the latest pilot's beam."""
        return self.latest.index if self.latest else 0

    def date(self, t_ns: int) -> None:
        """Take this time as that of the latest measurement."""
        self.t_ns = t_ns
        self._spread_truth = None
        self._project_then = self._channels.projector(t_ns)

    def outdate(self) -> None:
        """Note that the channels have a new setting, which leaves all measurements stale."""
        self._outdated = True
        self.date(self.t_ns)

    def measure(
        self, pilot: Beam, start_ns: int, cost: Cost, power: float, heard: Bools | None
    ) -> None:
        """Let the devices that heard a pilot, or a train of them, measure it."""
        cell = self._cell
        beams = pilot.beam
        if isinstance(pilot, Spread):
            self._check_spread(beams)
            beams = centre_beam(beams)
        signal = self._project(beams, start_ns + cell.middle_ns(cost), cost)
        gain = aircomp.gain_of(signal)
        self.latest = pilot
        self._outdated = False
        self._reached_all = heard is None
        self._amplitude = math.sqrt(power)
        self._true_gain = gain
        if self._channels.ages:
            self._true_signal = signal
            if cell.noise or heard is not None:
                signal = signal.copy()
        if power != 1:
            signal = signal * self._amplitude
            gain = gain * power
        if cell.noise:
            self._error = cell.pilot_error(cost.uses)
            self._sent = start_ns, cost
            noise = self._noise("pilot_noise", signal.shape)
            if self._interference:
                starts_ns = start_ns + offsets_ns(len(np.atleast_2d(signal)), cost)
                self.rise = self._interference.at_devices(cell.slots(cost, starts_ns))
                noise *= np.sqrt(self.rise).reshape(signal.shape)
            signal += noise
            gain = aircomp.gain_of(signal)
        self.on_band = None  # before the next is made, as it may be the round's largest array
        if isinstance(pilot, BandBeam):
            gain = self._measure_band(pilot.beam, signal, heard)
        gain = cell.code.encode(gain)
        if heard is not None:
            signal[~heard] = np.nan
            gain[~heard] = np.nan
        self.signal = signal
        self.gain = gain

    def _check_spread(self, beams: Complexes) -> None:
        antennas = self._cell.sizes.antennas
        shapes = (antennas,), (self._band.subchannels, antennas)
        if beams.shape not in shapes:
            raise RunError(
                "a BandBeam's beam must be {} or {}, not {}.".format(*shapes, beams.shape)
            )
        if beams.ndim == 2:
            self._check_unit(beams)

    def _check_unit(self, beams: Complexes) -> None:
        antennas = self._cell.sizes.antennas
        lengths = np.vecdot(beams, beams).real
        off = abs(lengths - 1).max() if lengths.ndim else abs(float(lengths) - 1)
        if beams.shape[-1] != antennas or not off < 1e-6:
            raise RunError(f"a beam must be a unit vector of {antennas} entries.")

    def _measure_band(self, beam: Complexes, centre: Complexes, heard: Bools | None) -> Floats:
        """Let all devices measure the other subchannels too. Returns their weakest gains."""

        def noise(part: slice) -> Complexes:
            devices = np.arange(part.start, part.stop)
            drawn = self._noise("band_pilot_noise", (len(devices), self._band.subchannels))
            return self._raised(drawn.T, devices).T

        self.on_band = BandPilot(self._band, self._true_gain, centre)
        met = noise if self._error else None
        return self.on_band.measure(self.t_ns, beam, self._amplitude, met, heard)

    def _raised(self, noise: Complexes, devices: Ints) -> Complexes:
        """Scale the devices' noise (F, devices) up by what neighbours add on each subchannel."""
        if self._interference:
            start_ns, cost = self._sent
            lanes = lanes_of(self._band.subchannels)
            slots = self._cell.slots(cost, np.full(len(lanes), start_ns), lanes)
            noise *= np.sqrt(self._interference.at_devices(slots, devices))
        return noise

    def _noise(self, purpose: str, shape: tuple[int, ...]) -> Complexes:
        return aircomp.complex_normal(self._streams[purpose], shape, self._error)

    def _project(self, beams: Complexes, first_ns: int, cost: Cost) -> Complexes:
        """Return every device's true signal under each beam, at the time of that beam's pilot."""
        self._check_unit(beams)
        if self._channels.ages and beams.ndim == 2:
            times_ns = (first_ns + whole_ns(index * cost.ns) for index in range(len(beams)))
            signal = np.array([*map(self._channels.project, times_ns, beams)])
        else:
            signal = self._channels.project(first_ns, beams)
        self.date(first_ns + whole_ns((beams[..., 0].size - 1) * cost.ns))
        return signal

    def last_gains(self) -> Floats:
        """Every device's encoded gain under the last pilot of a train, or under the only one."""
        return _last(self.gain)

    def measured_by(self, devices: Ints) -> Complexes:
        """Return the devices' z under the last pilot, at full power, or 0 if they missed it."""
        signal = _last(self.signal)[devices]
        if not self._reached_all:
            signal[np.isnan(signal)] = 0
        if self._amplitude != 1:
            signal /= self._amplitude
        return signal

    def measured_on(self, devices: Ints) -> Complexes:
        """Return the devices' measured z (F, devices), with 0 where the pilot was not sent.

        Only the sum's members need the link's own pilots on the whole band, so only they get it.
        """
        band = self._band
        centre = self.measured_by(devices)
        signals = np.zeros((band.subchannels, len(devices)), dtype=np.complex128)
        if self.on_band:
            signals[:] = np.nan_to_num(self.on_band.signals[devices].T) / self._amplitude
        elif isinstance(self.latest, Spread) and band.subchannels > 1:
            signals = band.signals(self.t_ns, self.latest.beam, devices)
            self._spread_truth = devices, signals.copy()  # An ageing band is slow to draw again.
            if self._error:
                signals += self._raised(self._noise("band_noise", signals.shape), devices)
        signals[band.centre] = centre
        return signals

    def went_through(self, beam: Complexes) -> bool:
        """Whether the latest pilot was a single one, under this beam and the present setting."""
        latest = self.latest
        if latest is None or self._outdated or train_of(latest):
            return False
        return latest.beam is beam or bool((latest.beam == beam).all())

    def true_gains(self, beam: Complexes) -> Floats:
        """Every device's gain on the centre under a beam (N,), at the time of the last pilot."""
        if self.went_through(beam):
            return self._true_gain
        return aircomp.gain_of(self._project_then(beam))

    def true_band_gains(self, beam: Complexes) -> Floats:
        """Return every device's true gains (K, F), under one beam or one for each subchannel."""
        if self.on_band and self.went_through(beam):
            return self.on_band.true_gains
        gains = band_pilot.true_gains(self._band, self.t_ns, beam, self._cell.sizes.devices)
        gains[:, self._band.centre] = self.true_gains(centre_beam(beam))
        return gains

    def truth_on(self, beam: Complexes, devices: Ints) -> Complexes:
        """Return the devices' true z (F, devices) at the last pilot, on channels that age."""
        band = self._band
        centre = self._true_signal
        if centre is None or not self.went_through(beam):
            centre = self._project_then(centre_beam(beam))
        signals = np.empty((1, len(devices)), dtype=np.complex128)
        kept = self._spread_truth
        if kept and kept[0] is devices and self.went_through(beam):
            signals = kept[1].copy()
        elif band.subchannels > 1:
            signals = band.signals(self.t_ns, beam, devices)
        signals[band.centre] = centre[devices]
        return signals


def _last(measured: NDArray[_Number]) -> NDArray[_Number]:
    """Return the measurements of a train's last pilot, or of the only pilot."""
    return measured[-1] if measured.ndim > 1 else measured
