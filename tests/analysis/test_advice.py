"""Each piece of advice is followed, and must give back a good part of the loss that it is for."""

import re

import numpy as np
import pytest

import netsim
from netsim.analysis.advice import advice
from netsim.analysis.losses import Losses
from netsim.analysis.runs import Run
from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold
from netsim.records.losses import CAUSES
from tests.report.support import saved

BASE = {"rounds": 20, "network.devices": 40, "network.antennas": 2, "objective.select": 5}
BASE |= {"log.level": "off"}
CELL = {
    "network.devices": 200,
    "network.antennas": 8,
    "network.topology": {"kind": "disc", "radius": 250, "path_loss": "umi"},
    "radio": {"power_dbm": 10, "noise_figure_db": 7, "downlink_gain_db": 20},
    "channel": {"doppler": 5, "ageing": "clarke"},
    "objective.select": 10,
    "protocol.feedback": "gated",
    "link": {"preset": "nr", "errors": "snr", "retries": 1, "pilot_uses": 12},
}
AGEING = {"channel.doppler": 40, "channel.ageing": "clarke", "radio.snr_db": 40}
CLOSING = {"link.closing_pilot_uses": 1}
OPTIMAL = {"radio.power_control": "optimal"}
WIDE = {"channel.model": "tdl-c", "channel.delay_spread": "100 ns", "link.subchannels": 8}
NOISY = {"radio.noisy_signaling": True}
LOSSY = {"link.downlink_loss": 0.2}
AMONG = {"network.neighbours": 6, "network.topology": {"kind": "disc", "radius": 100}}
AMONG |= {"radio.snr_db": 20, "network.devices": 10, "rounds": 5}
QUICKER = {"link.symbol_rate": 1e7, "link.turnaround": "1 us"}


class Askew(Protocol):
    """It selects the strongest, and then errs in the way that its options say."""

    name = "askew"

    def aggregator(self, air):
        beam, other = np.eye(2, dtype=complex)
        yield air.broadcast(Beam(beam, 0, reply="feedback"))
        reports = yield air.collect(Feedback)
        level = sorted(reports.table("gain"))[-self.select]
        if self.options.get("stray_pilot"):
            yield air.broadcast(Threshold(level))
            yield air.broadcast(Beam(other, 1))
            return Decision(beam, level)
        yield air.broadcast(Threshold(level))
        return Decision(beam, level * self.options["factor"])

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam) and message.reply:
                radio.send(Feedback(radio.gain))
            elif isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)


def askew(**options):
    return {"protocol.name": "askew", "protocol.options": options}


# A scenario, its largest loss, and how to follow the advice where that does not give the values.
CASES = {
    "the urban cell": (CELL, "ageing", {}),
    "faded under ζ": (AGEING | CLOSING, "ageing", {}),
    "ageing on a lossy downlink": (AGEING | LOSSY | {"channel.doppler": 5}, "ageing", {}),
    "ageing in the last steps": (
        AGEING
        | CLOSING
        | OPTIMAL
        | {"link.turnaround": "2 ms", "channel.doppler": 10, "network.devices": 10},
        "ageing",
        QUICKER,
    ),
    "a level that follows fading": (
        AGEING | CLOSING | OPTIMAL | {"network.devices": 200, "radio.snr_db": 20},
        "level",
        {},
    ),
    "a collapsed search": (askew(factor=0.01), "level", {}),
    "a threshold too high": (askew(factor=2), "level", {}),
    "admitted by noise": (
        NOISY
        | {
            "link.closing_pilot_uses": 100,
            "radio.snr_db": 10,
            "network.devices": 100,
            "objective.select": 10,
        },
        "level",
        {},
    ),
    "a missed level": (askew(factor=0.01) | OPTIMAL | LOSSY, "level", {"link.downlink_loss": 0}),
    "a coarse level": (
        OPTIMAL | {"link.gain_bits": 4, "link.gain_range_db": [-60, -40]},
        "level",
        {"link.gain_bits": 32},
    ),
    "lost reports": (
        askew(factor=0.01) | OPTIMAL | {"link.uplink_loss": 0.3},
        "level",
        {"link.retries": 5},
    ),
    "a noisy pilot": (NOISY, "pilot", {}),
    "a pilot under another beam": (askew(stray_pilot=True), "pilot", {}),
    "a missed pilot": (
        askew(stray_pilot=True) | CLOSING | LOSSY,
        "pilot",
        {"link.downlink_loss": 0},
    ),
    "a missed pilot on a band": (
        WIDE | LOSSY | {"channel.delay_spread": "1 ns"},
        "pilot",
        {"link.downlink_loss": 0},
    ),
    "a band": (WIDE, "band", {}),
    "a band under another protocol": (WIDE | askew(factor=1), "band", {}),
    "a missed level on a band": (
        WIDE | askew(factor=1) | OPTIMAL | LOSSY,
        "band",
        {"link.downlink_loss": 0},
    ),
    "a band at optimal levels": (WIDE | askew(factor=1) | OPTIMAL, "band", {"link.subchannels": 2}),
    "neighbours": (AMONG, "interference", {"network.spacing": 2000}),
    "phase error": ({"radio.phase_error_deg": 10}, "phase", {"radio.phase_error_deg": 5}),
    "drift": ({"radio.frequency_error": 20}, "phase", {}),
    "quick drift": (
        {"radio.frequency_error": 5000, "link.closing_pilot_uses": 20},
        "phase",
        {"radio.frequency_error": 500},
    ),
}


def printed(keys):
    result = netsim.run(BASE | keys, plugins=[Askew])
    return result.summary, repr(result)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_regains_the_loss(case):
    keys, cause, by_hand = CASES[case]
    before, text = printed(keys)
    losses = before["sum_losses_db"]
    assert max(losses, key=losses.get) == cause
    assert re.search(rf"lost to {cause} +{losses[cause]:.1f}\n", text)
    sentence = re.search(r"  delivered +\S+\n(.+)", text)[1]
    given = dict(re.findall(r"(\w+\.\w+): (\w+)", sentence))
    after, _ = printed(keys | (by_hand or given))
    assert all(key in sentence for key in by_hand)
    regained = after["metrics"]["sum_snr_db"]["mean"] - before["metrics"]["sum_snr_db"]["mean"]
    assert regained > losses[cause] * (0.8 if case == "the urban cell" else 0.33)


def test_every_cause_has_its_advice(tmp_path):
    run = Run.read(saved(tmp_path))
    sentences = {advice([run], Losses({cause: 5}, 20)) for cause in CAUSES}
    assert len(sentences) == len(CAUSES)
