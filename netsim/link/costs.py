"""What one transmission costs in bits, channel uses and time."""

import math
from typing import Literal, NamedTuple

from netsim.scenario.presets import NR_SUBCARRIERS
from netsim.scenario.schema import Link

Direction = Literal["down", "up"]


class Cost(NamedTuple):
    bits: int
    uses: int
    ns: float  # exact, so that rounding does not add up over a million slots
    lanes: int  # how many such slots fit side by side on the uplink


def whole_ns(ns: float) -> int:
    return math.floor(ns + 1e-3)


def _ceil(amount: float) -> int:
    return math.ceil(amount - 1e-9)


class Costs:
    """A header plus the payload, at `bits_per_use`."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._use_ns = 1e9 / link.symbol_rate
        self._priced: dict[tuple[int, Direction], Cost] = {}
        self.pilot = self.timed(0, link.pilot_uses, "up")

    def digital(self, payload_bits: int, direction: Direction) -> Cost:
        """A message in as many frames as the link's frame limit needs."""
        key = payload_bits, direction
        if key not in self._priced:
            self._priced[key] = self._price(*key)
        return self._priced[key]

    def _price(self, payload_bits: int, direction: Direction) -> Cost:
        most = self._frame_limit(direction) or max(payload_bits, 1)
        full, rest = divmod(payload_bits, most)
        frames = [(full, most), (int(rest > 0 or not full), rest)]
        priced = [(count, *self._frame(size, direction)) for count, size in frames]
        bits = sum(count * frame_bits for count, frame_bits, _ in priced)
        uses = sum(count * frame_uses for count, _, frame_uses in priced)
        return self.timed(bits, uses, direction)

    def block(self, symbols: int) -> Cost:
        """Many analog symbols, spread over every subchannel."""
        return Cost(
            0, symbols, self.timed(0, math.ceil(symbols / self._link.subchannels), "up").ns, 1
        )

    def _frame_limit(self, direction: Direction) -> int | None:
        return self._link.max_payload_bits

    def _frame(self, payload_bits: int, direction: Direction) -> tuple[int, int]:
        bits = self._link.header_bits + payload_bits
        return bits, _ceil(bits / self._link.bits_per_use)

    def timed(self, bits: int, uses: int, direction: Direction) -> Cost:
        return Cost(bits, uses, uses * self._use_ns, self._link.subchannels)


class Ieee802154Costs(Costs):
    """Payloads fill whole bytes."""

    def _frame(self, payload_bits: int, direction: Direction) -> tuple[int, int]:
        return super()._frame(8 * math.ceil(payload_bits / 8), direction)


class NrCosts(Costs):
    """PUCCH format 2 up and PDCCH down, in resource elements, reference signals included."""

    _ELEMENT_USES = 6 * NR_SUBCARRIERS  # a PDCCH element: 54 for data, which carry 108 coded bits
    _DOWNLINK_PAYLOAD_BITS = 140

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._block_bits = link.bits_per_use * NR_SUBCARRIERS  # of 16 coded bits
        sharing = max(NR_SUBCARRIERS // link.pilot_uses, 1)  # pilots in one block and symbol
        self.pilot = self.pilot._replace(lanes=sharing * link.subchannels)

    def _frame_limit(self, direction: Direction) -> int | None:
        default = self._DOWNLINK_PAYLOAD_BITS if direction == "down" else None
        return self._link.max_payload_bits or default

    def _frame(self, payload_bits: int, direction: Direction) -> tuple[int, int]:
        bits = self._link.header_bits + payload_bits
        if direction == "up":
            bits += 0 if bits < 12 else 6 if bits < 20 else 11
            return bits, NR_SUBCARRIERS * max(_ceil(bits / self._block_bits), 1)
        bits += 24
        elements = _ceil(bits / (108 * self._block_bits / 16))
        return bits, self._ELEMENT_USES * 2 ** (elements - 1).bit_length()  # aggregation level

    def timed(self, bits: int, uses: int, direction: Direction) -> Cost:
        blocks = self._link.subchannels if direction == "down" else 1
        symbols = math.ceil(uses / (NR_SUBCARRIERS * blocks))
        return Cost(bits, uses, symbols * NR_SUBCARRIERS * self._use_ns, self._link.subchannels)


def costs_of(link: Link) -> Costs:
    return {"nr": NrCosts, "ieee802154": Ieee802154Costs}.get(link.preset, Costs)(link)
