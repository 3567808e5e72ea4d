"""Sets the phases of examples/channels/surface.py without measuring any channel.

It makes some `tries` of random phases under one beam, and scores each by the ζ that the scenario's
`protocol.feedback` finds. The `rule` named best keeps the best try, as the paper does with beams.
The rule named mean is the conditional sample mean: each element gets the phase under which ζ was
highest on average. Under the rule none, the surface stays as it is.
"""

import numpy as np

from netsim.plugins import built_in

PHASES = np.arange(4) * np.pi / 2


def best(choices, scores):
    return choices[np.argmax(scores)]


def mean(choices, scores):
    taken = choices[..., None] == np.arange(len(PHASES))  # (tries, elements, phases)
    totals = np.tensordot(scores, taken, axes=1)
    return np.argmax(totals / np.maximum(taken.sum(axis=0), 1), axis=1)


class BlindSurface(built_in("random-beam")):
    name = "blind-surface"

    def aggregator(self, air):
        rule = {"none": None, "best": best, "mean": mean}[self.options.get("rule", "mean")]
        if rule is None:
            return (yield from super().aggregator(air))
        elements = self.scenario.channel.options.get("elements", 40)
        shape = self.options.get("tries", 100), elements
        choices = air.rng.spawn(1)[0].integers(len(PHASES), size=shape)
        scores = []
        for choice in choices:
            decision = yield from self.select_under(air, choice)
            scores.append(decision.threshold if decision.admits else 0)
        return (yield from self.select_under(air, rule(choices, np.array(scores))))

    def select_under(self, air, choice):
        """Set the surface, and run the built-in selection."""
        yield air.configure(PHASES[choice])
        before = air.rng.bit_generator.state
        decision = yield from super().aggregator(air)
        air.rng.bit_generator.state = before  # The next selection then draws the same beams.
        return decision
