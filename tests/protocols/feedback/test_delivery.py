"""Whatever the scheme and the link, a round delivers about the SNR that reports would.

To cross a further feature with all the others, add it to `SETTINGS`. For a longer run:

    NETSIM_EXAMPLES=2000 pytest tests/protocols/feedback/test_delivery.py
"""

import math
import os
import random
from unittest import mock

import numpy as np

from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.protocols.feedback import SCHEMES
from tests.support import examples, scenario, simulate

EXAMPLES = int(os.environ.get("NETSIM_EXAMPLES", examples(300)))
STEERED = {"protocol": "steered-beam", "steps": 3}
LATE = {"slow_delay": "1 s", "deadline": "100 ms"}
# The most by which a round may fall short. Under noise the two rounds have different pilots, so
# even `all` misses its own reference by several dB.
EXACT_DB = 1
ROUGH_DB = 10
FAINT_DB = 15
MEAN_DB = 0.5


def one_of(*choices):
    return lambda rng: rng.choice(choices)


def key(name, *values):
    return lambda rng: {name: rng.choice(values)}


def few_answering(rng):
    """From 0 to 3S devices answer on average. The aggregator is not told the share that is late."""
    select = rng.choice([1, 2, 5, 10])
    answering = rng.randint(0, 3 * select)
    devices = max(answering, select) + rng.choice([0, 0, 2, 10, 100])
    silent = min(1 - answering / devices, 0.999)
    silence = rng.choice([{"offline": silent}, {"offline": silent}, {"slow": silent} | LATE])
    return {"select": select, "devices": devices} | silence


def few_under_heavy_loss(rng):
    devices = rng.randint(2, 4)
    keys = {"feedback": "tally", "devices": devices, "select": rng.randint(1, devices)}
    return keys | {"uplink_loss": rng.choice([0.3, 0.5, 0.7])}


# Each draws some keys of a scenario, and later ones replace earlier ones. Hypothesis would spend
# most examples on variations of earlier ones, so the draws are plain.
SETTINGS = [
    key("snr_db", *range(81)),
    key("feedback", "ladder", "tally", *SCHEMES),
    one_of({}, {}, {"beams": 3}, STEERED, STEERED | {"control": "power"}),
    key("prior", "auto", "none"),
    key("warm_start", False, True),
    key("priority", "gain", "gain", "gain", "age", "fair", "random"),
    one_of({"noisy_signaling": True}, {"errors": "snr"}, {}),
    key("pilot_uses", 1, 16, 100),
    key("sum_uses", 1, 4, 32),
    key("topology", "star", "disc"),
    key("uplink_loss", 0, 0, 0.05, 0.3),
    key("downlink_loss", 0, 0, 0.02, 0.2),
    lambda rng: rng.choices([few_answering, few_under_heavy_loss], weights=[7, 1])[0](rng),
    one_of(*[{}] * 7, {"topology": "disc", "neighbours": 6}),
]
# The reference does without these, and keeps every other key.
SHAPES_THE_SEARCH = {
    *("protocol", "feedback", "beams", "steps", "control", "prior", "warm_start", "priority"),
    *("errors", "uplink_loss", "downlink_loss", "slow", *LATE),
}


def by_reports(keys, each):
    """The same round under `all`, on the same beam, and on a link that loses no message.

    A ranked ζ may be the shortlist's, and loss may admit weaker devices. So it goes as far down.
    """
    kept = {name: value for name, value in keys.items() if name not in SHAPES_THE_SEARCH}
    kept |= {"noisy_signaling": is_noisy(keys), "level": "off"}
    row = each.record.row

    def played(select):
        simulator = Simulator(runner.plan(scenario(**kept | {"select": select})).setups[0])
        beams = each.record.beam[None]
        with mock.patch("netsim.protocols.random_beam.random_beams", return_value=beams):
            return simulator.round(row["round"])

    reference = played(keys["select"])
    least = each.gains[each.measured >= row["threshold"]].min(initial=row["threshold"])
    admitted = np.count_nonzero(~np.isnan(reference.measured) & (each.gains >= least))
    if admitted > keys["select"]:
        reference = played(int(admitted))
    return reference


def is_noisy(keys):
    return "errors" in keys or "noisy_signaling" in keys


def excused_db(played, reference):
    """What the neighbours' sums cost a round beyond the reference, as their own searches differ."""
    extra_db = played.losses_db.get("interference", 0) - reference.losses_db.get("interference", 0)
    return max(extra_db, 0)


def shortfall_db(keys, each):
    """By how much a round's SNR falls short of the reference's, for each device that takes part."""
    row = each.record.row
    dropping = bool(keys["uplink_loss"] or keys["downlink_loss"] or keys.get("slow"))
    lossy = dropping or "errors" in keys
    exact = not (lossy or is_noisy(keys))
    if row["outcome"] == "gave_up":
        assert lossy, keys
        return math.nan

    # Where every device stands well out of the noise, their number is right too.
    online = each.gains[~np.isnan(each.measured)]
    clear = not len(online) or online.min() * 10 ** (keys["snr_db"] / 10) > 1000
    if exact or (clear and not dropping and keys["topology"] == "star" and "beams" not in keys):
        assert row["selected"] == min(keys["select"], len(online)), keys
    if not row["selected"]:
        return math.nan

    played = by_reports(keys, each)
    reference = played.record.row
    fewer_db = 10 * math.log10(reference["selected"] / row["selected"])
    short_db = reference["sum_snr_db"] - row["sum_snr_db"] - fewer_db - excused_db(each, played)
    if exact:
        assert short_db <= EXACT_DB, keys
    elif is_noisy(keys) and reference["sum_snr_db"] < 20:
        assert short_db <= FAINT_DB, keys
    else:
        assert short_db <= ROUGH_DB, keys
    return short_db


def test_a_round_delivers_about_what_reports_do():
    shortfalls = []
    for seed in range(EXAMPLES):
        rng = random.Random(seed)
        keys = {"seed": seed, "rounds": 3}
        for setting in SETTINGS:
            keys |= setting(rng)
        shortfalls += [shortfall_db(keys, each) for each in simulate(**keys)]
    assert np.isfinite(shortfalls).mean() > 0.7
    assert np.nanmean(np.maximum(shortfalls, 0)) < MEAN_DB
