"""The latest pilot: what the devices have measured of it, and the truth that no protocol sees."""

import math

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link.cell import Cell
from netsim.link.costs import Cost, offsets_ns, whole_ns
from netsim.link.interference import Interference
from netsim.link.messages import Beam
from netsim.link.sent import lanes_of
from netsim.radio import aircomp
from netsim.radio.fading import Band, Channels
from netsim.streams import Streams


class Pilots:
    """`signal` is each device's z = hᴴm, and `gain` its encoded |z|². Both are NaN if it missed
    the pilot. They are shaped (K,), or (T, K) after a train of pilots."""

    def __init__(
        self, cell: Cell, channels: Channels, streams: Streams, interference: Interference | None
    ) -> None:
        self._interference = interference
        self._cell = cell
        self._channels = channels
        self._streams = streams
        self.latest: Beam | None = None
        self.gain, self.signal = cell.unmeasured
        self._amplitude = 1.0  # at which it was sent
        self._error = 0.0  # the variance of a measurement
        self._true_gain = self.gain
        self._true_signal: Complexes | None = None  # kept only if it cannot be asked for later
        self.t_ns = 0

    @property
    def index(self) -> int:
        """The number of the latest pilot's beam."""
        return self.latest.index if self.latest else 0

    def date(self, t_ns: int) -> None:
        """Take this time as that of the latest measurement."""
        self.t_ns = t_ns
        self._project_then = self._channels.projector(t_ns)

    def measure(
        self, pilot: Beam, start_ns: int, cost: Cost, power: float, heard: Bools | None
    ) -> None:
        """Let the devices that heard a pilot, or a train of them, measure it on the centre."""
        cell = self._cell
        signal = self._project(pilot.beam, start_ns + cell.middle_ns(cost), cost)
        gain = aircomp.gain_of(signal)
        self.latest = pilot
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
                rise = self._interference.at_devices(cell.slots(cost, starts_ns))
                noise *= np.sqrt(rise).reshape(signal.shape)
            signal += noise
            gain = aircomp.gain_of(signal)
        gain = cell.code.encode(gain)
        if heard is not None:
            signal[~heard] = np.nan
            gain[~heard] = np.nan
        self.signal = signal
        self.gain = gain

    def _noise(self, purpose: str, shape: tuple[int, ...]) -> Complexes:
        return aircomp.complex_normal(self._streams[purpose], shape, self._error)

    def _project(self, beams: Complexes, first_ns: int, cost: Cost) -> Complexes:
        """The true signals, each at the time of its own pilot."""
        antennas = self._cell.sizes.antennas
        lengths = np.vecdot(beams, beams).real
        off = abs(lengths - 1).max() if lengths.ndim else abs(float(lengths) - 1)
        if beams.shape[-1] != antennas or not off < 1e-6:
            raise RunError(f"a beam must be a unit vector of {antennas} entries.")
        if self._channels.ages and beams.ndim == 2:
            times_ns = (first_ns + whole_ns(index * cost.ns) for index in range(len(beams)))
            signal = np.array([*map(self._channels.project, times_ns, beams)])
        else:
            signal = self._channels.project(first_ns, beams)
        self.date(first_ns + whole_ns((lengths.size - 1) * cost.ns))
        return signal

    def last_gains(self) -> Floats:
        """Every device's encoded gain under the last pilot of a train, or under the only one."""
        return self.gain[-1] if self.gain.ndim > 1 else self.gain

    def measured_by(self, devices: Ints) -> Complexes:
        """Some devices' z under that pilot, scaled to full power. It is 0 if they missed it."""
        signal: Complexes = np.atleast_2d(self.signal)[-1, devices]
        signal[np.isnan(signal)] = 0
        if self._amplitude != 1:
            signal /= self._amplitude
        return signal

    def measured_on(self, band: Band, devices: Ints) -> Complexes:
        """The same on all subchannels, if the pilot went out on all: (F, devices).

        Only the sum's members need the whole band, so only they measure it.
        """
        assert self.latest is not None
        centre = self.measured_by(devices)
        signals = self._around(centre, band, self.latest.beam, devices)
        if self._error:
            noise = self._noise("band_noise", signals.shape)
            if self._interference:
                start_ns, cost = self._sent
                lanes = lanes_of(band.subchannels)
                slots = self._cell.slots(cost, np.full(len(lanes), start_ns), lanes)
                noise *= np.sqrt(self._interference.at_devices(slots, devices))
            signals += noise
            signals[band.centre] = centre
        return signals

    def went_through(self, beam: Complexes) -> bool:
        """Whether the latest pilot was a single one, under this beam."""
        latest = self.latest
        return latest is not None and (latest.beam is beam or np.array_equal(latest.beam, beam))

    def true_gains(self, beam: Complexes) -> Floats:
        """Every device's gain under a beam, at the time of the last pilot."""
        if self.went_through(beam):
            return self._true_gain
        return aircomp.gain_of(self._project_then(beam))

    def truth_on(self, band: Band, beam: Complexes, devices: Ints) -> Complexes:
        """Some devices' true z (F, devices) at that time, on channels that age."""
        centre = self._true_signal
        if centre is None or not self.went_through(beam):
            centre = self._project_then(beam)
        return self._around(centre[devices], band, beam, devices)

    def _around(self, centre: Complexes, band: Band, beam: Complexes, devices: Ints) -> Complexes:
        """The given signals of the centre, amid the true ones of any other subchannels."""
        signals = np.empty((1, len(devices)), dtype=np.complex128)
        if band.subchannels > 1:
            signals = band.signals(self.t_ns, beam, devices)
        signals[band.centre] = centre
        return signals
