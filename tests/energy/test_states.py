"""What a round draws, against rounds worked out on paper and against a walk through its log."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold, random_beams
from tests.support import ROOT, examples, scenario, traced

RADIO = {"listen": "60 mW", "send": "30 mW", "efficiency": 0.5}
EXAMPLES = sorted((ROOT / "examples/plugins").glob("*.py"))
US = 1000


def tiny(energy, plugins=(), **keys):
    """Round 0 has a pilot until 1 µs, four reports of 48 µs from 11, and a threshold from 213."""
    return netsim.run({"extends": "tiny", "energy": energy} | keys, plugins=plugins)


def microjoules(result):
    return {state: joules * 1e6 for state, joules in result.summary["energy"].items() if joules}


@pytest.mark.parametrize(
    ("wake", "states", "drawn"),
    [
        ({}, {"send": 389.76, "listen": 51.12}, 440.88),
        ({"wake": "1 µJ"}, {"send": 389.76, "listen": 12.96, "wake": 10}, 412.72),
    ],
)
def test_the_worked_round(wake, states, drawn):
    result = tiny(RADIO | wake)
    assert microjoules(result) == pytest.approx(states)
    assert result.rounds["energy_drawn"] * 1e6 == pytest.approx([drawn])
    assert result.rounds["energy_up"] * 1e6 == pytest.approx([192])


def test_the_block_adds_a_column_and_changes_nothing_else():
    tree = scenario(rounds=3, feedback="ladder", uplink_loss=0.1, offline=0.2)
    plain = netsim.run(tree)
    metered = netsim.run(tree | {"energy": {}})
    assert "energy" not in plain.summary
    assert metered.table().drop(columns="energy_drawn").equals(plain.table())
    assert metered.rounds["energy_drawn"].tolist() == plain.rounds["energy_up"].tolist()


@pytest.mark.parametrize(("interval", "rest_us"), [("1 ms", 739), ("100 us", 0)])
def test_all_sleep_for_the_rest_of_an_interval(interval, rest_us):
    keys = {"channel.round_interval": interval, "link.offline": 1}
    result = tiny(RADIO | {"sleep": "1 mW", "wake": "1 uJ"}, **keys)
    assert microjoules(result) == pytest.approx({"sleep": 4 * (261 + rest_us) * 1e-3})


class Unasked(Protocol):
    """Each device sends 50 µs from 100·k + 21, and again 20 µs after that began."""

    name = "unasked"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        yield air.hear(Feedback, 149 * US)
        yield air.wait(200 * US)
        yield air.broadcast(Threshold(np.inf))
        return Decision(beam, np.inf)

    def device(self, radio):
        yield radio.listen()
        for k in range(4):
            for delay in (20, 40):
                own = radio.among([k])
                radio.send(Feedback(radio.gain), own, after=(100 * k + delay) * US)


def test_devices_listen_while_the_aggregator_hears():
    """It hears until 150, and its threshold lasts from 360 to 408. A wake is worth 50 µs.

    device 0  sends 21–91    listens 0–21, 91–150, 360–408        dozes 150–360
    device 1  sends 121–191  listens 0–121, 360–408               dozes 191–360
    device 2  sends 221–291  listens 0–150, 360–408               dozes 150–221, 291–360
    device 3  sends 321–391  listens 0–150, 391–408               dozes 150–321
    """
    energy = {"listen": 1, "send": 1, "wake": "50 uJ"}
    result = tiny(energy, [Unasked], **{"protocol.name": "unasked"})
    assert result.rounds["duration_s"] == pytest.approx([408e-6])
    radiated = 8 * 50
    expected = {"listen": 128 + 169 + 198 + 167, "send": 4 * 70 + radiated, "wake": 50 * (4 + 5)}
    assert microjoules(result) == pytest.approx(expected)


def by_log(lines, end_ns, device, listen, send, sleep, wake):
    """A device's joules but for its amplifier, where a channel use takes 1 µs."""
    if any(line["event"] == "offline" and device in line["devices"] for line in lines):
        return sleep * end_ns * 1e-9
    states = np.full(end_ns // US, "free", dtype=object)
    for line in sorted(lines, key=lambda line: line.get("direction") == "up"):
        if line["event"] != "message" or line["status"] == "late":
            continue
        start = line["t_ns"] // US
        if line["direction"] == "down":
            states[start : start + line["uses"]] = "listen"
        elif line["device"] == device:
            states[start : start + max(line["bits"], 1)] = "send"
    joules = wake
    for state, run in itertools.groupby(states):
        seconds = len(list(run)) * 1e-6
        prices = {"listen": listen * seconds, "send": send * seconds}
        joules += prices.get(state, min(listen * seconds, sleep * seconds + wake))
    return joules


PROTOCOLS = st.sampled_from(
    [
        {},
        {"beams": 3, "train": 3},
        {"feedback": "gated"},
        {"feedback": "timer"},
        {"feedback": "tally"},
        {"feedback": "ladder"},
        {"protocol": "steered-beam", "steps": 2},
        {"protocol": "full-csi", "solver": "multistart"},
    ]
)
LINKS = st.fixed_dictionaries(
    {"devices": st.integers(2, 7), "seed": st.integers(0, 99)},
    optional={
        "uplink_loss": st.just(0.3),
        "downlink_loss": st.just(0.2),
        "offline": st.just(0.3),
        "slow": st.just(0.5),
        "retries": st.just(2),
        "access": st.just("aloha"),
        "deadline": st.just("200 us"),
        "subchannels": st.just(3),
        "closing_pilot_uses": st.just(5),
        "power_control": st.just("optimal"),
    },
)


def first_round(tree, plugins=()):
    setup = runner.plan(tree | {"log": {"level": "off"}}, plugins).setups[0]
    return Simulator(setup).round(0).record


def amplifiers(record, devices):
    radiated = np.zeros(devices)
    for spent in record.energy.values():
        radiated += spent.alike
        radiated[spent.devices] += spent.besides
    return radiated


@settings(max_examples=examples(200), derandomize=True, deadline=None)
@given(PROTOCOLS, LINKS)
def test_each_device_draws_what_its_log_says(protocol, link):
    prices = {"listen": 0.06, "send": 0.03, "sleep": 0.002, "wake": 1.5e-6}
    tree = scenario(select=2, antennas=2, **protocol, **link) | {"energy": prices}
    row, lines = traced(tree)
    record = first_round(tree)
    end_ns = round(row["duration_s"] * 1e9)
    expected = [by_log(lines, end_ns, device, **prices) for device in range(link["devices"])]
    found = record.drawn.by_device - amplifiers(record, link["devices"])
    assert found == pytest.approx(expected, rel=1e-9)


@settings(max_examples=examples(100), derandomize=True, deadline=None)
@given(
    PROTOCOLS | st.sampled_from([{"protocol": "pure-aloha"}, {"protocol": "early-sleep"}]),
    LINKS,
    st.sampled_from(
        [
            {},
            {"preset": "nr", "model": "tdl-c"},
            {"preset": "ieee802154", "max_payload_bits": 8},
            {"propagation_delay": "3 us", "slot_alignment": "7 us"},
        ]
    ),
)
def test_each_devices_seconds_add_up_to_the_round(protocol, link, timing):
    """At 1 W in one state alone, a device's joules are its seconds in that state."""
    tree = scenario(select=2, antennas=2, **protocol, **link | timing)
    seconds = []
    for state in ("listen", "send", "sleep"):
        record = first_round(tree | {"energy": {state: 1}}, EXAMPLES)
        seconds.append(record.drawn.by_device - amplifiers(record, link["devices"]))
    assert np.min(seconds) > -1e-15
    assert np.sum(seconds, axis=0) == pytest.approx(record.row["duration_s"], rel=1e-9)


@settings(max_examples=examples(25), derandomize=True, deadline=None)
@given(PROTOCOLS, LINKS, st.sampled_from([None, "300 uJ"]))
def test_the_devices_and_the_states_add_up_to_the_rounds(tmp_path_factory, protocol, link, battery):
    folder = tmp_path_factory.mktemp("run")
    energy = RADIO | {"sleep": "1 mW", "wake": "1 uJ", "battery": battery}
    tree = scenario(select=2, antennas=2, rounds=4, round_interval="5 ms", **protocol, **link)
    with warnings.catch_warnings(action="ignore"):
        result = netsim.run(tree | {"energy": energy}, folder)
    total = result.rounds["energy_drawn"].sum()
    assert pd.read_csv(folder / "devices.csv")["energy_drawn"].sum() == pytest.approx(total)
    assert 4 * sum(result.summary["energy"].values()) == pytest.approx(total)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        ({"listen": "-1 mW"}, r"energy\.listen: '-1 mW' is out of range"),
        ({"wake": -1}, r"energy\.wake: .* is out of range"),
        ({"listen": "62 MW"}, r"energy\.listen: .* takes W, mW"),
        ({"efficiency": 0}, r"energy\.efficiency: .* above 0 and up to 1"),
        ({"efficiency": 35}, r"energy\.efficiency: .* above 0 and up to 1"),
        ({"battery": [1, 2, 3]}, r"energy\.battery: lists 3 batteries, and there are 4 devices"),
        ({"battery": [1, 2, 3, -4]}, r"energy\.battery: .* is out of range"),
        ({"battery": "225 mAh"}, r"energy\.battery: .* takes kJ, J"),
    ],
)
def test_bad_input_gets_one_message(energy, message):
    with pytest.raises(netsim.InputError, match=message) as caught:
        tiny(energy)
    assert "\n" not in str(caught.value)
