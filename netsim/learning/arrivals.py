"""What became of one round's uploads: who sent, who arrived, how strongly, and in how much noise.

The `Alignment` gives the weights of the symbols as they are sent. They are kept here until the
devices have trained, and their real entries are known. A device of weight w sends entries that are
already multiplied by w.

Symbol j goes on subchannel j mod F.
"""

from typing import NamedTuple

import numpy as np

from netsim.arrays import NOBODY, Bools, Complexes, Floats, Ints
from netsim.learning.traffic import Call
from netsim.learning.vectors import in_turn
from netsim.link.access import Summed
from netsim.link.alignment import Alignment
from netsim.link.model_port import ModelPort
from netsim.scenario.learning import Learning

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
        """Spread one device's weights (looks, subchannels) into one weight for each symbol."""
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
    def __init__(self, settings: Learning, air: ModelPort, alignment: Alignment) -> None:
        self._air = air
        self._cell = air.cell
        self._alignment = alignment
        aged = settings.waits_after_pilot and air.ageing
        self._holds = settings.block_uses is None and not aged  # the signaling's last channels
        self._blocks: list[_Block] = []
        self._weights: Floats = np.zeros(0)  # of the counted
        self._gains: Floats = np.zeros(0)  # (subchannels, counted), as they measured them
        self._levels: Floats = np.zeros(0)  # as they heard them
        self._sent: list[_Sent] = []
        self._rise = np.ones(alignment.subchannels)  # of the noise, as a mean over the blocks
        self.subchannels = alignment.subchannels
        self.by_subchannel = alignment.roster.by_subchannel and alignment.subchannels > 1
        self.stream = air.stream
        self.counted: Ints = NOBODY  # whose statistics arrived
        self.told: set[int] = set()  # those of them that heard the call to send
        self.whole: Ints = NOBODY  # those whose update arrived whole

    # As the traffic goes

    def call(self, call: Call, told: Bools) -> None:
        """Note that the counted devices are called to send, and that those `told` heard it."""
        alignment = self._alignment
        self.counted = self.whole = call.devices
        self.told = set(np.flatnonzero(told).tolist())
        self._weights = call.weights
        self._gains = alignment.gains(call.devices)
        self._levels = alignment.levels(call.devices)
        if call.level is not None:
            self._levels[:] = call.level[:, None]
        alignment.weigh(call.devices, call.weights, call.level)

    def send(self, senders: Ints, symbols: range) -> Floats:
        """Note that some devices send a block of these symbols. Returns their mean powers."""
        powers = self._alignment.powers(senders)
        self._sent.append(_Sent(symbols, dict(zip(senders.tolist(), powers.T, strict=True))))
        shares = _symbols_on_each(symbols, self.subchannels) / len(symbols)
        return np.asarray((shares[:, None] * powers).sum(axis=0))

    def keep_only(self, arrived: Ints) -> None:
        """Note that a part of the other devices' updates is lost."""
        self.whole = np.intersect1d(self.whole, arrived)

    def observe(self, summed: Summed, symbols: range) -> None:
        """Note how a block of these symbols has just arrived."""
        alignment = self._alignment
        devices, start_ns, rise = summed
        self.keep_only(devices)
        count = len(symbols)
        self._rise += (rise - self._rise) * count / symbols.stop
        if self._holds:
            weights = alignment.settled(devices)[None]
            drifted_ns = start_ns - alignment.settled_ns
            self._blocks.append(_Block(devices, weights, 0, np.array([count]), drifted_ns))
            return
        looks = min(_LOOKS, count) if self._air.ageing else 1
        edges = np.arange(looks + 1) * count // looks
        middles_ns = (self._offsets_ns(edges[:-1]) + self._offsets_ns(edges[1:] - 1)) / 2
        origin_ns = self._air.origin_ns
        since_origin_ns = start_ns - origin_ns + middles_ns
        times_ns = [origin_ns + round(t_ns) for t_ns in since_origin_ns.tolist()]
        weights = alignment.arrive(devices, start_ns, times_ns)
        self._blocks.append(_Block(devices, weights, symbols.start, np.diff(edges), 0))

    def _offsets_ns(self, places: Ints) -> Floats:
        """Return when these symbols of a block are sent, counted from the block's start."""
        link = self._cell.link
        return places // link.subchannels * 1e9 / link.symbol_rate

    # Once it is over

    @property
    def silent(self) -> bool:
        """Whether not one symbol of any update arrived."""
        return not len(self.whole) and not any(len(block.devices) for block in self._blocks)

    @property
    def noise(self) -> Floats:
        """The variance that the sum adds to a symbol, and so to an entry, on each subchannel."""
        return self._alignment.noise * self._rise

    def weights(self, devices: Ints) -> Floats:
        """Return the weight of each of these counted devices' updates."""
        return self._weights[np.searchsorted(self.counted, devices)]

    def joined(self, devices: Ints) -> Bools:
        """The subchannels (devices, F) that some counted devices are on."""
        return self._alignment.joined(devices).T

    def _weight(self, device: int) -> float:
        return float(self._weights[np.searchsorted(self.counted, device)])

    def known_to(self, device: int) -> tuple[Floats, Floats]:
        """A counted device's measured gain, and the level that it heard, on each subchannel."""
        place = np.searchsorted(self.counted, device)
        return self._gains[:, place], self._levels[:, place]

    def of_symbols(self, device: int) -> Complexes:
        """Return a device's arrival weight for each symbol (0 if lost), or one if all agree."""
        drifts = self._cell.frequency_error
        weight = self._weight(device)
        runs = []
        for block in self._blocks:
            looks = block.weights[..., block.devices == device].sum(axis=-1) / (weight or 1)
            run = looks.ravel()
            if drifts or len(self._blocks) > 1 or len(run) > 1:
                run = block.by_symbol(looks)
            if drifts:
                elapsed_ns = block.drifted_ns + self._offsets_ns(np.arange(len(run)))
                run = run * np.exp(1j * self._alignment.drift(device) * elapsed_ns)
            runs.append(run)
        return np.concatenate(runs)

    def power_shares(self, device: int) -> Floats:
        """The share of P that a device's entries take on each subchannel, at a mean square of 1."""
        powers = [sent.powers[device] for sent in self._sent if device in sent.powers]
        peak = np.max([np.zeros(self.subchannels), *powers], axis=0)
        return np.asarray(peak / self._cell.power / (self._weight(device) ** 2 or 1))

    def largest_mean_square(self, device: int) -> float:
        """Return the most mean square that a device's power allows its entries, up to 1."""
        return 1 / max(float(self.power_shares(device).max()), 1.0)

    def energy_of_symbols(self, device: int) -> Floats:
        """Return a device's energy for each symbol of magnitude 1, or one value if all agree."""
        weight = self._weight(device)
        return self._charged(device) / (weight**2 or 1)

    def _charged(self, device: int) -> Floats:
        """Return the traffic's charge for each symbol, which assumed the device's weight."""
        seconds = self._cell.costs.block(1).lit_ns * 1e-9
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
        sent_ns = self._cell.costs.block(symbols).lit_ns
        excess = energy - float(self._charged(device).mean()) * symbols
        self._air.account.spend(np.array([device]), sent_ns, excess / (sent_ns * 1e-9))


def _symbols_on_each(symbols: range, subchannels: int) -> Ints:
    """How many of these symbols of the sum each subchannel carries."""
    whole, rest = divmod(len(symbols), subchannels)
    return whole + ((np.arange(subchannels) - symbols.start) % subchannels < rest)
