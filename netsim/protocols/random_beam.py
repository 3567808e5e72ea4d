"""The best of some random beams, as in "Random Aggregate Beamforming for Over-the-Air Federated
Learning in Large-Scale Networks", under any of the four feedback schemes."""

from netsim.link.messages import Threshold
from netsim.link.ports import AggregatorPort, DevicePort
from netsim.protocols.base import Decision, Process, Protocol, Workload
from netsim.protocols.everyone import Everyone
from netsim.protocols.feedback import Candidates, Scheme
from netsim.protocols.gated import Gated
from netsim.protocols.tally import Tallies
from netsim.protocols.timer import Timer
from netsim.radio.aircomp import random_beams
from netsim.scenario.schema import Scenario

_BATCH = 256  # beams drawn at once; the size changes no beam


def scheme_of(protocol: Protocol) -> Scheme:
    feedback = protocol.scenario.protocol.feedback
    if feedback == "all":
        return Everyone(protocol)
    if feedback == "tally" or protocol.select is None:  # under a limit, only counts matter
        return Tallies(protocol)
    return Gated(protocol) if feedback == "gated" else Timer(protocol)


class RandomBeam(Protocol):
    name = "random-beam"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.beams = scenario.protocol.beams
        self.scheme = scheme_of(self)

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        batches = (min(_BATCH, self.beams - first) for first in range(0, self.beams, _BATCH))
        beams = (beam for count in batches for beam in random_beams(air.rng, count, air.antennas))
        candidates = Candidates(self.beams, beams)
        return (yield from self.scheme.choose(air, candidates))

    def device(self, radio: DevicePort) -> Process[None]:
        answer = self.scheme.answerer(radio)
        while True:
            message = yield radio.listen()
            if message.kind == Threshold.kind:
                radio.join(radio.gain >= message.threshold)
            answer(message)

    def workload(self) -> Workload:
        return self.scheme.workload(self.beams)
