"""What one transmission costs in bits, channel uses and time."""

import math
from typing import Literal, NamedTuple

import numpy as np

from netsim.arrays import Ints
from netsim.link.messages import index_bits
from netsim.scenario.link import Link
from netsim.scenario.presets import NR_SUBCARRIERS

Direction = Literal["down", "up"]


class Cost(NamedTuple):
    bits: int
    uses: int
    ns: float  # exact, so that rounding does not add up over a million slots
    lanes: int  # how many such slots fit side by side on the uplink
    lit_ns: float  # its sender's time at power, added up over subchannels
    gap_ns: float = 0.0  # the silence that must follow
    frames: tuple[tuple[int, int, int], ...] = ()  # (count, bits, uses) of a digital message
    adaptive: bool = False  # whether its code was chosen for the channel, whatever the preset


def whole_ns(ns: float) -> int:
    return math.floor(ns + 1e-3)


def offsets_ns(count: int, cost: Cost) -> Ints:
    """Return the start of each of `count` transmissions in a row, counted from the first."""
    return (np.arange(count) * cost.ns + 1e-3).astype(np.int64)


def _ceil(amount: float) -> int:
    return math.ceil(amount - 1e-9)


class Costs:
    """The generic link's prices: a message is a header and a payload, at `bits_per_use`."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._use_ns = 1e9 / link.symbol_rate
        self._priced: dict[tuple[int, Direction], Cost] = {}
        self._rate = {
            "up": link.bits_per_use,
            "down": link.downlink_bits_per_use or link.bits_per_use,
        }
        self.pilot = self.analog(link.pilot_uses)
        self.sum = self.analog(link.sum_uses or link.pilot_uses)

    def analog(self, uses: int) -> Cost:
        """Return the cost of a pilot, or of one slot of a sum."""
        return self._timed(0, uses, "up")

    def digital(self, payload_bits: int, direction: Direction) -> Cost:
        """Return the cost of a message, in as many frames as the link's frame limit needs."""
        key = payload_bits, direction
        if key not in self._priced:
            self._priced[key] = self._price(*key)
        return self._priced[key]

    def address_bits(self, devices: int, pilots: int = 1) -> int:
        """Return the bits that name the device, and the pilot it answers, in a shared slot."""
        return index_bits(devices * pilots)

    def block(self, symbols: int) -> Cost:
        """Return the cost of a block of analog symbols that is spread over all subchannels."""
        rows = math.ceil(symbols / self._link.subchannels)
        return Cost(0, symbols, self._timed(0, rows, "up").ns, 1, symbols * self._use_ns)

    def air_ns(self, uses: int, direction: Direction) -> float:
        """Return how long a digital message of this many uses is on the air."""
        return self._timed(0, uses, direction).ns

    def _price(self, payload_bits: int, direction: Direction) -> Cost:
        most = self._frame_limit(direction) or max(payload_bits, 1)
        full, rest = divmod(payload_bits, most)
        sizes = [(full, most), (int(rest > 0 or not full), rest)]
        return self._joined(
            [(n, self._frame(size, direction)) for n, size in sizes if n], direction
        )

    def _joined(self, frames: list[tuple[int, Cost]], direction: Direction) -> Cost:
        """Return the cost of frames sent in a row, which are given as pairs (count, frame)."""
        bits = sum(count * frame.bits for count, frame in frames)
        uses = sum(count * frame.uses for count, frame in frames)
        gap_ns = frames[-1][1].gap_ns
        pauses_ns = sum(count * frame.gap_ns for count, frame in frames) - gap_ns
        cost = self._timed(bits, uses, direction)
        sizes = tuple((count, frame.bits, frame.uses) for count, frame in frames)
        return cost._replace(ns=cost.ns + pauses_ns, gap_ns=gap_ns, frames=sizes)

    def _frame_limit(self, direction: Direction) -> int | None:
        return self._link.max_payload_bits

    def _frame(self, payload_bits: int, direction: Direction) -> Cost:
        bits = self._link.header_bits + payload_bits
        return self._timed(bits, _ceil(bits / self._rate[direction]), direction)

    def _timed(self, bits: int, uses: int, direction: Direction) -> Cost:
        return Cost(bits, uses, uses * self._use_ns, self._link.subchannels, uses * self._use_ns)


class Ieee802154Costs(Costs):
    """Payloads fill whole bytes, the header holds an address, and a gap follows each frame."""

    _SHORT_FRAME_BITS = 8 * (6 + 18)  # the PHY header, and a MAC frame of 18 bytes
    _SHORT_GAP, _LONG_GAP = 12, 40  # symbols

    def address_bits(self, devices: int, pilots: int = 1) -> int:
        return index_bits(pilots)

    def _frame(self, payload_bits: int, direction: Direction) -> Cost:
        frame = super()._frame(8 * math.ceil(payload_bits / 8), direction)
        gap = self._SHORT_GAP if frame.bits <= self._SHORT_FRAME_BITS else self._LONG_GAP
        return frame._replace(gap_ns=gap * self._use_ns)


class NrCosts(Costs):
    """PUCCH format 2 up and PDCCH down, in resource elements, reference signals included.

    A tile is one resource block for one symbol. It holds 16 coded bits of PUCCH.
    """

    _PUCCH_SYMBOLS = 2
    _PUCCH_BLOCKS = 16
    _PUCCH_LEAST_BITS = 3
    _PDCCH_LEAST_BITS = 12
    _PDCCH_MOST_BITS = 140
    _PDCCH_CRC_BITS = 24
    _MOST_ELEMENTS = 16  # the highest aggregation level, in TS 38.211, Table 7.3.2.1-1
    _ELEMENT_USES = 6 * NR_SUBCARRIERS  # a PDCCH element: 54 for data, which carry 108 coded bits

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._tile_bits = link.bits_per_use * NR_SUBCARRIERS
        self._element_bits = 108 * (self._rate["down"] * NR_SUBCARRIERS) / 16
        self._widest = min(self._PUCCH_BLOCKS, link.subchannels)

    def analog(self, uses: int) -> Cost:
        sharing = max(NR_SUBCARRIERS // uses, 1)  # in one tile
        return super().analog(uses)._replace(lanes=sharing * self._link.subchannels)

    def _frame_limit(self, direction: Direction) -> int | None:
        if direction == "down":
            room = math.floor(self._MOST_ELEMENTS * self._element_bits + 1e-9)
            most = max(room - self._PDCCH_CRC_BITS - self._link.header_bits, self._PDCCH_LEAST_BITS)
            return min(most, self._link.max_payload_bits or self._PDCCH_MOST_BITS)
        room = math.floor(self._PUCCH_SYMBOLS * self._widest * self._tile_bits + 1e-9)
        fitting = (bits for bits in range(room, 0, -1) if bits + _crc_bits(bits) <= room)
        most = max(next(fitting, 0) - self._link.header_bits, self._PUCCH_LEAST_BITS)
        return min(most, self._link.max_payload_bits or most)

    def _frame(self, payload_bits: int, direction: Direction) -> Cost:
        bits = self._link.header_bits + payload_bits
        if direction == "down":
            bits = max(bits, self._PDCCH_LEAST_BITS) + self._PDCCH_CRC_BITS
            elements = _ceil(bits / self._element_bits)
            level = min(2 ** (elements - 1).bit_length(), self._MOST_ELEMENTS)  # of aggregation
            repetitions = math.ceil(elements / level)  # over 1 only if the least payload overflows
            return self._timed(bits, self._ELEMENT_USES * level * repetitions, direction)
        bits = max(bits, self._PUCCH_LEAST_BITS)
        bits += _crc_bits(bits)
        return self._laid_out(bits, _ceil(bits / self._tile_bits))

    def air_ns(self, uses: int, direction: Direction) -> float:
        if direction == "down":
            return super().air_ns(uses, direction)
        most = self._PUCCH_SYMBOLS * self._widest
        full, rest = divmod(uses // NR_SUBCARRIERS, most)
        return full * self._laid_out(0, most).ns + (rest and self._laid_out(0, rest).ns)

    def _laid_out(self, bits: int, tiles: int) -> Cost:
        # An odd number of tiles wastes none in one symbol. Only a rate too low for the least
        # payload takes more than two, as repetitions would.
        symbols = max(self._PUCCH_SYMBOLS - tiles % 2, math.ceil(tiles / self._widest))
        blocks = math.ceil(tiles / symbols)
        ns = symbols * NR_SUBCARRIERS * self._use_ns
        lanes = self._link.subchannels // blocks
        return Cost(bits, NR_SUBCARRIERS * symbols * blocks, ns, lanes, ns * blocks)

    def _joined(self, frames: list[tuple[int, Cost]], direction: Direction) -> Cost:
        cost = super()._joined(frames, direction)
        if direction == "down":  # its frames lie side by side
            return cost
        ns = sum(count * frame.ns for count, frame in frames)
        return cost._replace(ns=ns, lanes=min(frame.lanes for _, frame in frames))

    def _timed(self, bits: int, uses: int, direction: Direction) -> Cost:
        blocks = self._link.subchannels if direction == "down" else 1
        symbols = math.ceil(uses / (NR_SUBCARRIERS * blocks))
        ns = symbols * NR_SUBCARRIERS * self._use_ns
        return Cost(bits, uses, ns, self._link.subchannels, ns)


def _crc_bits(bits: int) -> int:
    """Return the length of the CRC that NR adds to uplink control of this many bits."""
    return 0 if bits < 12 else 6 if bits < 20 else 11


def costs_of(link: Link) -> Costs:
    return {"nr": NrCosts, "ieee802154": Ieee802154Costs}.get(link.preset, Costs)(link)
