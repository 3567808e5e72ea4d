"""What stays the same about the link in every round."""

import functools
import math

import numpy as np

from netsim import limits
from netsim.arrays import Complexes, Floats, Ints
from netsim.errors import RunawayError
from netsim.link.costs import Cost, Direction, costs_of, whole_ns
from netsim.link.gain_code import gain_code
from netsim.link.messages import Sizes, Uplink
from netsim.link.sent import Slots
from netsim.radio import decoding
from netsim.radio.grid import Grid
from netsim.radio.layout import Layout
from netsim.scenario.schema import Scenario

_NEVER = 1e-15  # a frame that fails more rarely than this needs no draw
_SNRS = np.logspace(-12, 30, 421)


class Cell:
    def __init__(
        self, scenario: Scenario, layout: Layout, number: int = 0, grid: Grid | None = None
    ) -> None:
        """`number` identifies the cell on the air. Other cells reach it only with a `grid`."""
        self.number = number
        self.grid = grid
        self.protocol = scenario.protocol.name
        link = scenario.link
        radio = scenario.radio
        self.link = link
        self.sizes = Sizes(link.gain_bits, *scenario.size)
        self.costs = costs_of(link)
        _, repeats = scenario.protocol.abridged()  # its settings may ask for a very long round
        calls = limits.CALLS + limits.CALLS_EACH * scenario.size[0]
        self.most_calls = round(calls * max(repeats, 1))
        self.code = gain_code(link)
        self.power = radio.power
        self.downlink_power = radio.downlink_power
        self.sum_noise = radio.noise  # in one use of the updates' sum
        self.noise = radio.noise if radio.noisy_signaling else 0.0  # in one analog use
        self.analog_noise = functools.cache(scenario.analog_noise)
        # The SNR of a digital frame is this times ‖h‖²: combined over the antennas on the way
        # up, and spread evenly over them on the way down.
        up = radio.power / radio.noise
        self.snr = {
            "up": up,
            "down": up * 10 ** (radio.downlink_gain_db / 10) / self.sizes.antennas,
        }
        self.decodes = link.errors == "snr"
        self.phase_error = math.radians(radio.phase_error_deg)
        self.frequency_error = radio.frequency_error
        # Whether each device's channel can be asked for at a time of its own.
        self.revisits = scenario.channel.ageing == "clarke" and not scenario.channel.custom
        farthest_ns = 0 if layout.delay_ns is None else int(layout.delay_ns.max())
        self.delay_ns = link.propagation_delay + farthest_ns  # one way
        self._delays_ns = layout.delay_ns
        self.loss: dict[Direction, float | Floats | None] = {  # None: nothing is lost
            "down": _combined(link.downlink_loss, layout),
            "up": _combined(link.uplink_loss, layout),
        }
        nothing = np.broadcast_to(np.complex128(np.nan), self.sizes.devices)
        self.unmeasured: tuple[Floats, Complexes] = nothing.real, nothing  # gains, and signals
        self._one_use_ns = self.costs.analog(1).ns
        self._safe: dict[Cost, float] = {}

    @functools.cached_property
    def mean_losses(self) -> tuple[float, float]:
        """The mean chances that a request or its answer is dropped, and that the request is."""
        down, up = (0.0 if chance is None else chance for chance in self.loss.values())
        return float(np.mean(1 - (1 - down) * (1 - up))), float(np.mean(down))

    def runaway(self, deed: str) -> RunawayError:
        """Return the error for a protocol that has passed one of the limits on a round."""
        return RunawayError(
            f"the protocol {self.protocol} {deed}, which is the limit. "
            "Does one of its loops never end?"
        )

    def delays_ns(self, devices: Ints) -> int | Ints:
        """The propagation delays of some devices, one way."""
        if self._delays_ns is None:
            return self.link.propagation_delay
        return self.link.propagation_delay + self._delays_ns[devices]

    def unasked_cost(self, kind: type[Uplink]) -> Cost:
        """Return the cost of an unasked frame, which has to carry its device's address."""
        address_bits = self.costs.address_bits(self.sizes.devices)
        return self.costs.digital(kind.payload_bits(self.sizes) + address_bits, "up")

    def middle_ns(self, cost: Cost) -> int:
        """Return the time from the first use of a pilot or an analog slot to its middle use.

        A receiver averages over the uses, so it sees the channel and the phase of that moment.
        """
        return whole_ns((cost.ns - self._one_use_ns) / 2)

    def slots(self, cost: Cost, start_ns: Ints, lane: int | Ints = 0) -> Slots:
        """Place transmissions in time and frequency, each as wide as its uses need."""
        width = cost.uses * 1e9 / self.link.symbol_rate / cost.ns if cost.uses else 1.0
        lanes = np.broadcast_to(lane, start_ns.shape)
        return Slots(start_ns, lanes, max(whole_ns(cost.ns), 1), round(width, 9))

    def pilot_error(self, uses: int) -> float:
        return self.analog_noise(uses)[1]

    def failure(self, cost: Cost, snr: Floats) -> Floats:
        """The chance that any frame of a message is not decoded."""
        uncoded = self.link.preset == "ieee802154" and not cost.adaptive
        curve = decoding.oqpsk if uncoded else decoding.finite_blocklength
        success = np.ones_like(snr)
        for count, bits, uses in cost.frames:
            success *= (1 - curve(snr, bits, uses)) ** count if bits else 1
        return 1 - success

    def safe_snr(self, cost: Cost) -> float:
        """Return the SNR above which a message of this cost is as good as never lost."""
        if cost.adaptive:  # no two are alike, so there is nothing to gain by keeping it
            return math.inf
        if cost not in self._safe:
            safe = _SNRS[self.failure(cost, _SNRS) < _NEVER]
            self._safe[cost] = float(safe.min(initial=math.inf))
        return self._safe[cost]


def _combined(chance: float, layout: Layout) -> float | Floats | None:
    return (chance or None) if layout.loss is None else 1 - (1 - chance) * (1 - layout.loss)
