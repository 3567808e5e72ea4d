"""The best of some random beams, as in "Random Aggregate Beamforming for Over-the-Air Federated
Learning in Large-Scale Networks", under any feedback scheme.

The aggregator draws N_m unit beams, and a `Selection` finds the best one and its ζ. The paper's own
exchange of messages is `feedback/everyone.py`.
"""

from collections.abc import Iterator
from typing import Any, Literal, Self

from netsim.protocols import (
    AggregatorPort,
    BandBeam,
    Beam,
    Decision,
    DevicePort,
    Process,
    Protocol,
    Scenario,
    random_beams,
    setting,
)
from netsim.protocols.feedback import SCHEMES, scheme_class
from netsim.protocols.feedback.scheme import Candidates
from netsim.protocols.feedback.selection import Selection
from netsim.protocols.searching import Searching

_BATCH = 256  # beams drawn at once; the size changes no beam
_TRIAL_BEAMS = 32
_MOST_BEAMS = 10**7
_MOST_GAINS = 1 << 28  # in one train
# Under `train: auto`:
_LONGEST_TRAIN = 64
_TRAIN_GAINS = 2**16
_FEW_BEAMS = 100  # that are sent one at a time


class RandomBeamSettings(Searching):
    minor = ("priority", "train", "measure", "warm_start", "prior")

    beams: int = setting(
        1, "The number of random beams to try, which is N_m in the paper.", within=(1, _MOST_BEAMS)
    )
    feedback: str = setting(
        "all", "How the aggregator finds ζ. steered-beam defaults to tally.", choices=SCHEMES
    )
    train: int | Literal["auto"] = setting(
        "auto",
        "How many beams are sent before the devices answer. auto normally means 1. With more than "
        "100 beams on the default link, it means up to 64.",
        within=(1, _MOST_BEAMS),
    )
    measure: Literal["centre", "band"] = setting(
        "centre",
        "Where the devices of a wide band measure a beam. Under band, a device's gain is that of "
        "its weakest subchannel.",
    )

    warm_start: bool = setting(
        False,
        "Begin a search, and steering, from what earlier rounds found.",
    )

    def resolved(self, scenario: Scenario) -> dict[str, Any]:
        """Settle `train: auto`. Trains speed the engine up only for many beams on few devices. They
        are chosen only where they change nothing but some turnarounds."""
        if self.train != "auto":
            return {}
        default_link = type(scenario.link)()
        changed = {key for key, _ in set(scenario.link) - set(default_link)}
        if (
            self.beams <= _FEW_BEAMS
            or self.measure == "band"
            or changed - {"gain_bits", "gain_range_db"}
            or scenario.channel.doppler
            or scenario.network.topology.kind == "file"  # its links may lose messages
        ):
            return {"train": 1}
        fitting = max(_TRAIN_GAINS // scenario.size[0], 1)
        return {"train": min(fitting, _LONGEST_TRAIN)}

    def by_weakest(self, scenario: Scenario) -> bool:
        return self.measure == "band" and scenario.may_be_wide

    def warms(self) -> bool:
        """Whether this feedback can make use of a warm start."""
        return self.feedback == "ladder" or (self.feedback != "all" and self.prior == "none")

    def unused(self, scenario: Scenario) -> dict[str, str]:
        reasons = scheme_class(self.feedback, scenario.objective.select).unused(self.feedback)
        if self.feedback == "all" or scenario.objective.select is None:
            reasons["protocol.warm_start"] = "nothing searches for ζ"
            reasons["protocol.prior"] = "nothing searches for ζ"
        elif not self.warms():
            reasons["protocol.warm_start"] = "only a ladder begins warm, except under prior: none"
        elif scenario.unit_gains and self.prior == "auto" and not self.by_weakest(scenario):
            reasons["protocol.warm_start"] = "on unit gains the ladder's prior is the better guess"
        if not (scenario.may_be_wide or scenario.channel.model == "file"):  # which may be unread
            reasons["protocol.measure"] = "the channels are the same on all subchannels"
        return reasons | super().unused(scenario)

    def refusals(self, scenario: Scenario) -> Iterator[tuple[str, str]]:
        yield from super().refusals(scenario)
        if min(int(self.train), self.beams) * max(scenario.size) > _MOST_GAINS:
            yield "protocol.train", f"train × devices is over {_MOST_GAINS:,}. Lower it."
        if min(int(self.train), self.beams) > 1 and self.by_weakest(scenario):
            yield "protocol.train", "measure: band sends one beam at a time. Remove this key."

    def abridged(self) -> tuple[Self, float]:
        beams = min(self.beams, _TRIAL_BEAMS)
        return self.model_copy(update={"beams": beams}), self.beams / beams


class RandomBeam(Protocol):
    name = "random-beam"
    settings: RandomBeamSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        settings = self.settings
        warm = settings.warm_start and settings.warms()
        self.selection = Selection(self, settings, settings.feedback, finishing=False, warm=warm)
        self.remembers = self.selection.remembers
        self._pilot = BandBeam if settings.by_weakest(scenario) else Beam

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        count = self.settings.beams
        batches = (min(_BATCH, count - first) for first in range(0, count, _BATCH))
        beams = (beam for size in batches for beam in random_beams(air.rng, size, air.antennas))
        candidates = Candidates(count, beams, train=int(self.settings.train), pilot=self._pilot)
        return (yield from self.selection.choose(air, candidates))

    def device(self, radio: DevicePort) -> Process[None]:
        responders = self.selection.responders(radio)
        while True:
            message = yield radio.listen()
            for responder in responders:
                responder.answer(message)
