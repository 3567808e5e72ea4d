"""Batteries that run out, and devices that leave a round."""

import warnings

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.protocols import BandBeam, Beam, Decision, Feedback, Protocol, Threshold, random_beams
from tests.support import ROOT, probe, scenario
from tests.support.folders import results

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXAMPLES = sorted((ROOT / "examples/plugins").glob("*.py"))
# In `tiny`, a device then draws 110.22 µJ a round.
RADIO = {"listen": "60 mW", "send": "30 mW", "efficiency": 0.5}


def tiny(energy, out=None, plugins=(), **keys):
    return netsim.run({"extends": "tiny", "energy": energy} | keys, out, plugins=plugins)


def test_a_device_is_off_from_the_round_after_its_battery_ran_out():
    result = tiny(RADIO | {"battery": [0, "100 uJ", "200 uJ", "300 uJ"], "sleep": 1}, rounds=5)
    assert result.rounds["devices_alive"].tolist() == [3, 2, 1, 0, 0]
    assert result.rounds["messages_up"].tolist() == [3, 2, 1, 0, 0]
    assert result.rounds["energy_drawn"] * 1e6 == pytest.approx([330.66, 220.44, 110.22, 0, 0])
    assert result.rounds["outcome"].tolist()[3:] == ["empty", "empty"]
    assert result.summary["correlated"]
    assert "because its battery was empty" in result.explain(round=1, device=1)["explanation"]


@pytest.mark.parametrize(
    "protocol",
    [
        *({"feedback": name} for name in ("all", "gated", "timer", "tally", "ladder")),
        {"feedback": "ladder", "prior": "none", "noisy_signaling": True},
        {"protocol": "steered-beam", "steps": 2},
        {"protocol": "full-csi"},
        {"protocol": "pure-aloha"},
    ],
)
def test_a_cell_without_charge_is_empty(protocol):
    tree = scenario(devices=6, select=2, **protocol) | {"energy": RADIO | {"battery": 0}}
    row = netsim.run(tree, plugins=EXAMPLES).table().iloc[0]
    assert (row["outcome"], row["selected"], row["energy_drawn"]) == ("empty", 0, 0)


class Eager(Protocol):
    """Its devices answer and join before they have heard anything, and tell their charge."""

    name = "eager"
    metrics = ("charge",)

    def aggregator(self, air):
        reports = yield air.collect(Feedback)
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        return Decision(beam, 1e-9, metrics={"charge": reports.gain.sum()})

    def device(self, radio):
        radio.send(Feedback(radio.battery))
        radio.join(np.ones(radio.size, dtype=bool))
        radio.battery[:] = 0  # which must reach no battery


def test_a_device_knows_its_charge_and_can_do_nothing_without_any():
    keys = {"protocol.name": "eager", "rounds": 2}
    result = tiny({"battery": [0, 1, 2, 4]}, plugins=[Eager], **keys)
    assert result.rounds["charge"] == pytest.approx([7, 7 - 3 * 48e-6], abs=1e-12)
    assert result.rounds["selected"].tolist() == [3, 3]
    assert np.isinf(tiny(None, plugins=[Eager], **keys).rounds["charge"]).all()


class Leaving(Protocol):
    """Device 1 leaves after the pilot, and device 2 after the threshold. Both try to go on."""

    name = "leaving"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        yield air.collect(Feedback)
        yield air.broadcast(Threshold(1e-9))
        return Decision(beam, 1e-9)

    def device(self, radio):
        everyone = np.ones(radio.size, dtype=bool)
        yield radio.listen()
        radio.send(Feedback(radio.gain))
        radio.send(Feedback(radio.gain), radio.among([1]), after=20_000)
        radio.leave(radio.among([1]))
        radio.join(everyone)
        assert not (radio.joined & radio.among([1])).any()
        yield radio.listen()
        radio.join(everyone)
        radio.leave(radio.among([2]))


@pytest.mark.parametrize("cohort", [1, 4])
def test_a_device_that_leaves_sleeps_and_takes_no_part(tmp_path, cohort):
    keys = {"protocol.name": "leaving", "engine.cohort": cohort}
    result = tiny(RADIO | {"sleep": "1 mW"}, tmp_path, [Leaving], **keys)
    row = result.table().iloc[0]
    assert (row["selected"], row["messages_up"], row["missed"], row["late"]) == (2, 3, 0, 0)
    assert row["energy_drawn"] * 1e6 == pytest.approx(3 * 110.22 + 0.06 + 0.26)
    lines = result.messages(round=0)
    assert lines[lines["event"] == "left"]["t_ns"].tolist() == [1000, 261_000]
    assert "because it had left the round" in result.explain(round=0, device=1)["explanation"]
    plain = tiny(None, plugins=[Leaving], **keys).table()
    assert plain.equals(result.table().drop(columns="energy_drawn"))


@pytest.mark.parametrize("leaves_first", [True, False])
def test_a_device_that_leaves_is_on_no_subchannel(leaves_first):
    def aggregator(air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(BandBeam(beam))
        yield air.broadcast(Threshold(1e-9))
        return Decision(beam, 1e-9)

    def device(radio):
        yield radio.listen()
        yield radio.listen()
        radio.leave(radio.among([0]) & leaves_first)
        radio.join(np.ones((radio.size, radio.subchannels), dtype=bool))
        radio.leave(radio.among([0]))

    (played,) = probe(aggregator, device, devices=4, select=2, model="tdl-c", subchannels=3)
    assert played.record.selected.tolist() == [1, 2, 3]
    assert played.record.row["selected_each"] == 3


def test_a_device_that_missed_the_broadcast_cannot_leave_on_it():
    counts = []

    def aggregator(air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        yield air.broadcast(Threshold(1e-9))
        return Decision(beam, 1e-9)

    def device(radio):
        yield radio.listen()
        missed = ~radio.heard
        radio.leave(np.ones(radio.size, dtype=bool))
        yield radio.listen()
        counts.extend([(radio.heard & missed).sum(), (radio.heard & ~missed).sum()])

    probe(aggregator, device, downlink_loss=0.5)
    assert counts[0] > 10
    assert counts[1] == 0


@pytest.mark.parametrize("protocol", ["random-beam", "battery", "early-sleep", "pure-aloha"])
def test_cohorts_resume_and_replay_change_no_byte(tmp_path, protocol):
    keys = {"devices": 9, "select": 3, "uplink_loss": 0.1, "downlink_loss": 0.1, "offline": 0.1}
    charges = np.linspace(1e-4, 8e-4, 9).tolist()
    tree = scenario(protocol=protocol, level="messages", rounds=12, **keys)
    tree["energy"] = RADIO | {"wake": "1 uJ", "sleep": "1 mW", "battery": charges}

    def run(name, **changes):
        return netsim.run(tree | changes, tmp_path / name, plugins=EXAMPLES, resume=name == "grown")

    whole = run("whole")
    assert whole.rounds["devices_alive"][-1] < 9
    expected = results(tmp_path / "whole")
    netsim.run(tree | {"rounds": 3}, tmp_path / "grown", plugins=EXAMPLES)
    run("grown")
    assert results(tmp_path / "grown") == expected
    run("cohorts", engine={"cohort": 2})
    assert results(tmp_path / "cohorts") | {"scenario.yaml": 0} == expected | {"scenario.yaml": 0}
    unlogged = run("unlogged", log={"level": "off"})
    for index in (7, 2):
        assert unlogged.messages(round=index).equals(whole.messages(round=index))


@pytest.mark.slow
def test_workers_and_snapshots_change_no_byte(tmp_path):
    tree = scenario(devices=9, select=3, rounds=130, level="rounds")
    tree["energy"] = RADIO | {"battery": np.linspace(0.005, 0.02, 9).tolist()}
    netsim.run(tree, tmp_path / "one")
    result = netsim.run(tree, tmp_path / "two", jobs=2)
    assert results(tmp_path / "two") == results(tmp_path / "one")
    assert (tmp_path / "two/snapshots/100.npz").exists()
    reports = result.messages(round=120, kind="feedback").query("event == 'message'")
    assert 0 < len(reports) == result.rounds["devices_alive"][120] < 9


def test_each_neighbour_has_batteries_of_its_own(tmp_path):
    """A device draws only for its report and lasts three rounds, but device 0 lasts for good."""
    tree = scenario(devices=4, select=2, rounds=5, topology={"kind": "disc"}, level="off")
    tree["network"]["neighbours"] = 6
    tree["energy"] = {"battery": [1] + 3 * ["120 uJ"]}
    with warnings.catch_warnings(action="ignore"):
        simulator = Simulator(runner.plan(tree).setups[0])
    state = simulator.round(0).record.state
    assert len(state) == 7
    assert all(left[1:] == pytest.approx(72e-6) for left in state.values())

    # Without charge the neighbours fall silent, and the centre's batteries are not theirs.
    simulator.restore({key: left * ("cell" not in key) for key, left in state.items()})
    record = simulator.round(1).record
    assert record.row["devices_alive"] == 4
    assert record.losses_db.get("interference", 0) == pytest.approx(0, abs=1e-9)

    netsim.run(tree, tmp_path / "whole")
    netsim.run(tree | {"rounds": 2}, tmp_path / "grown")
    netsim.run(tree, tmp_path / "grown", resume=True)
    assert results(tmp_path / "grown") == results(tmp_path / "whole")
