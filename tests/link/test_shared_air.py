"""Two rounds at once on one air, where neither reaches the other."""

import pytest

from netsim.engine.site import Site
from netsim.execution import runner
from netsim.link.air import Air
from netsim.records.log import MessageLog
from tests.support import ROOT, scenario

SCHEMES = [{"feedback": name} for name in ("all", "gated", "timer", "tally", "ladder")]
ROUGH = {"uplink_loss": 0.1, "downlink_loss": 0.05, "retries": 1, "errors": "snr", "snr_db": 20}
ROUGH |= {"power_control": "optimal", "closing_pilot_uses": 4, "doppler": 5}


def play(air, setups):
    """Each cell's row, log and energy by device."""
    rounds = []
    texts = []
    for number, setup in enumerate(setups):
        texts.append([])
        log = MessageLog(texts[-1].append)
        log.begin(0, 0)
        rounds.append(Site(setup, number=number).prepare(air, 0, "messages", log.burst))
    ended = []

    def finish(current, text):
        yield from current.play()
        record = current.record().record
        alike, devices, besides = record.energy["energy_up"]
        bill = alike, devices.tolist(), besides.tolist()
        ended.append((current, (record.row, record.span_ns, bill, b"".join(text))))

    air.run(*map(finish, rounds, texts))
    return [dict(ended)[current] for current in rounds]


@pytest.mark.parametrize("link", [{}, ROUGH], ids=["ideal", "rough"])
@pytest.mark.parametrize("scheme", [*SCHEMES, {"protocol": "pure-aloha"}], ids=str)
def test_each_gives_its_lone_result_and_bill(scheme, link):
    plugins = [ROOT / "examples/plugins/pure_aloha.py"] if "protocol" in scheme else []
    cells = [{"seed": 1, "devices": 40}, {"seed": 2, "devices": 25, "cohort": 4}]
    trees = [scenario(**scheme, **link, **cell, level="off") for cell in cells]
    setups = [runner.plan(tree, plugins).setups[0] for tree in trees]
    alone = [play(Air(), [setup])[0] for setup in setups]
    assert alone[0][1] != alone[1][1]  # so one goes on after the other has ended
    assert play(Air(), setups) == alone


def test_the_air_knows_whose_each_burst_is():
    setups = [runner.plan(scenario(devices=k, level="off")).setups[0] for k in (20, 30)]
    air = Air()
    rounds = [
        Site(setup, number=number).prepare(air, 0).play() for number, setup in enumerate(setups)
    ]
    seen = {}

    def look():
        yield air.until(100_000)
        seen.update({owner: (each.start_ns, each.end_ns) for owner, each in air.bursts.items()})

    air.run(*rounds, look())
    assert seen == {0: (11_000, 11_000 + 20 * 48_000), 1: (11_000, 11_000 + 30 * 48_000)}
