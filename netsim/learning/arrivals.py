"""The physics of one round's uploads: who arrived, how strongly, and in how much noise.

A device of weight w sends entries that are already multiplied by w. It precodes as if its level
were w² times the round's, and then divides by w. So its symbols arrive with the arrival weight 1 as
long as its power lasts, which for a light device is down to a lower gain.

Symbol j goes on subchannel j mod F. Here a flat band counts as one subchannel, whatever its width.
"""

from typing import NamedTuple

import numpy as np

from netsim.arrays import NOBODY, Complexes, Floats, Ints
from netsim.learning.vectors import in_turn
from netsim.link.access import Summed
from netsim.link.medium import Medium
from netsim.radio import aircomp
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario

SLACK = 1 + 1e-4  # on a mean square, for the rounding of 32 bits
_LOOKS = 16  # at the channel in a block. An error that grows as t² then comes out 0.1% low.


class _Block(NamedTuple):
    """Symbols that are sent on one measurement."""

    devices: Ints  # whose symbols arrived
    weights: Complexes  # (looks, subchannels, devices)
    first: int  # the number of its first symbol in the sum
    symbols: Ints  # that each look stands for
    drifted_ns: int  # from when the weights hold the oscillators' phases, to the first symbol

    def by_symbol(self, looks: Complexes) -> Complexes:
        """One device's weights (looks, subchannels), as one for each symbol."""
        firsts = self.first + np.cumsum(self.symbols) - self.symbols
        spans = zip(looks, firsts.tolist(), self.symbols.tolist(), strict=True)
        return np.concatenate(
            [in_turn(np.roll(look, -first), count) for look, first, count in spans]
        )


class _Sent(NamedTuple):
    """A block as its senders precoded it, whether or not it arrived."""

    symbols: range
    powers: dict[int, Floats]  # of each sender's precoder, on each subchannel


class Arrivals:
    """`held` are the selected devices' arrival weights at the end of the signaling."""

    def __init__(
        self, scenario: Scenario, medium: Medium, beam: Complexes, held: Complexes
    ) -> None:
        self._scenario = scenario
        self._medium = medium
        self._beam = beam
        settings = scenario.learning or Learning()
        aged = settings.waits_after_pilot and medium.channels.ages
        self._holds = settings.block_uses is None and not aged  # the signaling's last channels
        self._selected = np.flatnonzero(medium.devices.joined)
        self._held = held
        self._held_ns = medium.finished_ns()
        self._blocks: list[_Block] = []
        self._weights: Floats = np.zeros(0)  # of the counted
        self._gains: Floats = np.zeros(0)  # (subchannels, counted), as they measured them
        self._levels: Floats = np.zeros(0)  # as they heard them
        self._sent: list[_Sent] = []
        self.subchannels = 1 if medium.band is None else medium.band.subchannels
        self.stream = medium.streams.once
        self.counted: Ints = NOBODY  # whose statistics arrived
        self.told: set[int] = set()  # those of them that heard the call to send
        self.whole: Ints = NOBODY  # those whose update arrived whole

    # As the traffic goes

    def count(self, devices: Ints, weights: Floats, level: float | Floats | None) -> None:
        """The counted devices have been told their weights, and any new level."""
        medium = self._medium
        heard = medium.devices.heard
        self.counted = self.whole = devices
        self.told = set((devices if heard is None else devices[heard[devices]]).tolist())
        self._weights = weights
        self._gains = np.atleast_2d(medium.pilots.measured_gains(devices))
        levels = medium.pilots.levels(devices)
        if level is not None:
            levels[:] = level
        self._levels = np.atleast_2d(levels)
        if level is not None or (weights != 1).any():
            self._precode_anew(levels, medium.level if level is None else level)

    def _precode_anew(self, levels: Floats, level: float | Floats) -> None:
        medium = self._medium
        before = abs(medium.pilots.precoders(self._selected)) / np.sqrt(medium.level)
        medium.pilots.set_levels(self.counted, levels * self._weights**2)
        medium.level = level
        after = abs(medium.pilots.precoders(self._selected)) / np.sqrt(level)
        self._held = self._held * np.divide(after, before, out=after, where=before > 0)

    def observe(self, summed: Summed, symbols: range) -> None:
        """Note how a block of these symbols has just arrived."""
        medium = self._medium
        devices, start_ns = summed
        self.whole = np.intersect1d(self.whole, devices)
        self._note_power(symbols)
        count = len(symbols)
        if self._holds:
            held = np.atleast_2d(self._held)[None, :, np.searchsorted(self._selected, devices)]
            drifted_ns = start_ns - self._held_ns
            self._blocks.append(_Block(devices, held, 0, np.array([count]), drifted_ns))
            return
        looks = min(_LOOKS, count) if medium.channels.ages else 1
        edges = np.arange(looks + 1) * count // looks
        middles_ns = (self._offsets_ns(edges[:-1]) + self._offsets_ns(edges[1:] - 1)) / 2
        origin_ns = medium.origin_ns
        times_ns = [
            origin_ns + round(t_ns) for t_ns in (start_ns - origin_ns + middles_ns).tolist()
        ]
        signal = np.array([medium.pilots.signals(t_ns, self._beam, devices) for t_ns in times_ns])
        precoders = medium.pilots.precoders(devices)
        precoders = medium.pilots.oscillators.turned(precoders, devices, start_ns)
        weights = aircomp.arrival_weights(signal, precoders, medium.cell.power, medium.level)
        weights = weights.reshape(looks, self.subchannels, len(devices))
        self._blocks.append(_Block(devices, weights, symbols.start, np.diff(edges), 0))

    def _note_power(self, symbols: range) -> None:
        medium = self._medium
        heard = medium.devices.heard
        senders = [device for device in self.told if heard is None or heard[device]]
        precoders = medium.pilots.precoders(np.array(senders, dtype=np.int64))
        powers = np.atleast_2d(aircomp.gain_of(precoders))
        self._sent.append(_Sent(symbols, dict(zip(senders, powers.T, strict=True))))

    def _offsets_ns(self, places: Ints) -> Floats:
        """When these symbols of a block are sent, from its start."""
        link = self._scenario.link
        return places // link.subchannels * 1e9 / link.symbol_rate

    # Once it is over

    @property
    def silent(self) -> bool:
        """Whether not one symbol of any update arrived."""
        return not len(self.whole) and not any(len(block.devices) for block in self._blocks)

    @property
    def noise(self) -> Floats:
        """The variance that the sum adds to a symbol, and so to an entry, on each subchannel."""
        radio = self._scenario.radio
        return np.ravel(radio.noise / (radio.power * self._medium.level))

    def weights(self, devices: Ints) -> Floats:
        """Of some counted devices' updates."""
        return self._weights[np.searchsorted(self.counted, devices)]

    def _weight(self, device: int) -> float:
        return float(self._weights[np.searchsorted(self.counted, device)])

    def known_to(self, device: int) -> tuple[Floats, Floats]:
        """A counted device's measured gain, and the level that it heard, on each subchannel."""
        place = np.searchsorted(self.counted, device)
        return self._gains[:, place], self._levels[:, place]

    def of_symbols(self, device: int) -> Complexes:
        """A device's arrival weights, 0 where they never arrive. One stands for all that agree."""
        drifts = self._scenario.radio.frequency_error
        weight = self._weight(device)
        runs = []
        for block in self._blocks:
            looks = block.weights[..., block.devices == device].sum(axis=-1) / (weight or 1)
            run = looks.ravel()
            if drifts or len(self._blocks) > 1 or len(run) > 1:
                run = block.by_symbol(looks)
            if drifts:
                elapsed_ns = block.drifted_ns + self._offsets_ns(np.arange(len(run)))
                run = run * np.exp(1j * self._medium.pilots.oscillators.drift[device] * elapsed_ns)
            runs.append(run)
        return np.concatenate(runs)

    def largest_mean_square(self, device: int) -> float:
        """Of a device's entries: 1, unless its precoder leaves it the power only for less."""
        powers = [sent.powers[device].max() for sent in self._sent if device in sent.powers]
        peak = float(max(powers, default=0)) / self._medium.cell.power
        return min(self._weight(device) ** 2 / peak, 1.0) if peak else 1.0

    def energy_of_symbols(self, device: int) -> Floats:
        """What each symbol costs a device at a magnitude of 1. One stands for all that agree."""
        weight = self._weight(device)
        return self._charged(device) / (weight**2 or 1)

    def _charged(self, device: int) -> Floats:
        """What the traffic charged a device for each symbol, whose magnitude it took for w."""
        seconds = self._medium.cell.costs.block(1).lit_ns * 1e-9
        silence = np.zeros(self.subchannels)
        if len(self._sent) == self.subchannels == 1:
            return self._sent[0].powers.get(device, silence) * seconds
        runs = [
            in_turn(np.roll(powers.get(device, silence), -symbols.start), len(symbols))
            for symbols, powers in self._sent
        ]
        return np.concatenate(runs) * seconds

    def charge(self, device: int, energy: float) -> None:
        """Put the real energy of a device's update in the place of the traffic's charge."""
        symbols = self._sent[-1].symbols.stop
        correction = energy - float(self._charged(device).mean()) * symbols
        account = self._medium.ledger.model
        account.energy_up += correction
        account.spend(np.array([device]), correction, self._medium.devices.count)
