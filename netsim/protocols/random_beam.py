"""The best of some random beams, as in "Random Aggregate Beamforming for Over-the-Air Federated
Learning in Large-Scale Networks", under any feedback scheme."""

from collections.abc import Iterator
from typing import Any, Literal, Self

from netsim.protocols import (
    AggregatorPort,
    Decision,
    DevicePort,
    Process,
    Protocol,
    Scenario,
    Settings,
    Threshold,
    random_beams,
    setting,
)
from netsim.protocols.feedback import SCHEMES, scheme_class, scheme_of
from netsim.protocols.feedback.scheme import Candidates

_BATCH = 256  # beams drawn at once; the size changes no beam
_TRIAL_BEAMS = 32
_MOST_BEAMS = 10**7
_MOST_GAINS = 1 << 28  # in one train
_LONGEST_TRAIN, _TRAIN_GAINS, _FEW_BEAMS = 64, 2**16, 100  # of `train: auto`


class RandomBeamSettings(Settings):
    minor = ("train",)

    beams: int = setting(1, "Random beams to try: N_m.", within=(1, _MOST_BEAMS))
    feedback: str = setting(
        "all", "How the aggregator finds ζ. steered-beam defaults to tally.", choices=SCHEMES
    )
    train: int | Literal["auto"] = setting(
        "auto",
        "Beams before each collection. auto is 1, or on the default link up to 64 past 100 beams.",
        within=(1, _MOST_BEAMS),
    )

    def resolved(self, scenario: Scenario) -> dict[str, Any]:
        """Trains spare the engine an exchange a beam, which matters only for many small ones.
        They are chosen only where they change nothing but some turnarounds."""
        if self.train != "auto":
            return {}
        changed = set(scenario.link) - set(type(scenario.link)())
        if (
            self.beams <= _FEW_BEAMS
            or {key for key, _ in changed} - {"gain_bits", "gain_range_db"}
            or scenario.channel.doppler
            or scenario.network.topology.kind == "file"  # its links may lose messages
        ):
            return {"train": 1}
        return {"train": max(min(_LONGEST_TRAIN, _TRAIN_GAINS // scenario.size[0]), 1)}

    def unused(self, scenario: Scenario) -> dict[str, str]:
        return scheme_class(self.feedback, scenario.objective.select).unused(self.feedback)

    def refusals(self, scenario: Scenario) -> Iterator[tuple[str, str]]:
        if min(int(self.train), self.beams) * max(scenario.size) > _MOST_GAINS:
            yield "protocol.train", f"train × devices is over {_MOST_GAINS:,}. Lower it."

    def abridged(self) -> tuple[Self, float]:
        beams = min(self.beams, _TRIAL_BEAMS)
        return self.model_copy(update={"beams": beams}), self.beams / beams


class RandomBeam(Protocol):
    name = "random-beam"
    settings: RandomBeamSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.scheme = scheme_of(self, self.settings.feedback)

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        count = self.settings.beams
        batches = (min(_BATCH, count - first) for first in range(0, count, _BATCH))
        beams = (beam for size in batches for beam in random_beams(air.rng, size, air.antennas))
        candidates = Candidates(count, beams, train=int(self.settings.train))
        return (yield from self.scheme.choose(air, candidates))

    def device(self, radio: DevicePort) -> Process[None]:
        answer = self.scheme.answerer(radio)
        while True:
            message = yield radio.listen()
            if message.kind == Threshold.kind:
                radio.join(radio.gain >= message.threshold)
            answer(message)
