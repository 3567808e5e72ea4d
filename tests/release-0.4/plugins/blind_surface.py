"""Sets the phases of examples/channels/surface.py without measuring any channel.

It scores some `tries` of random phases by the ζ that `protocol.feedback` finds. The `rule` best
keeps the best try, and mean gives each element the phase under which ζ was highest on average.
"""

import numpy as np

from netsim.plugins import built_in
from netsim.protocols import Beam


def conditional_mean(choices, scores):
    taken = choices[..., None] == np.arange(4)  # (tries, elements, quarter turns)
    means = np.tensordot(scores, taken, axes=1) / np.maximum(taken.sum(axis=0), 1)
    return np.argmax(means, axis=1)


RULES = {"best": lambda choices, scores: choices[np.argmax(scores)], "mean": conditional_mean}


class BlindSurface(built_in("random-beam")):
    name = "blind-surface"

    def aggregator(self, air):
        rule = RULES[self.options.get("rule", "mean")]
        shape = self.options.get("tries", 100), self.scenario.channel.options.get("elements", 40)
        choices = air.rng.spawn(1)[0].integers(4, size=shape)
        scores = []
        for choice in choices:
            decision = yield from self.select_under(air, choice)
            scores.append(decision.threshold if decision.admits else 0)
            yield air.broadcast(Beam(decision.beam, reply="restart"))
        return (yield from self.select_under(air, rule(choices, np.array(scores))))

    def select_under(self, air, quarter_turns):
        yield air.configure(quarter_turns * np.pi / 2)
        before = air.rng.bit_generator.state
        decision = yield from super().aggregator(air)
        air.rng.bit_generator.state = before  # The next selection then draws the same beam.
        return decision

    def device(self, radio):
        while True:  # The built-in serves one selection. No device is taken to miss a restart.
            selection = super().device(radio)
            message = yield next(selection)
            while getattr(message, "reply", None) != "restart":
                message = yield selection.send(message)
