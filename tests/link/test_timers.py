"""The clock, and frames that devices send unasked, against traces worked out on paper.

On the default link a use takes 1 µs and a turnaround 10 µs. Among four devices a `Note` has 16 bits
of header, 2 of address and 2 of payload, so it lasts 20 µs. A `Go` lasts 16 µs.
"""

import math
from dataclasses import dataclass
from unittest import mock

import networkx as nx
import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim import RunError
from netsim.plugins import registry
from netsim.protocols import (
    Analog,
    Beam,
    Decision,
    Downlink,
    Feedback,
    Protocol,
    Threshold,
    Uplink,
)
from tests.support import assert_log_adds_up, column, scenario, simulate, traced, within

US = 1000
BEAM = np.ones(1, dtype=complex)
NEVER = math.inf


@dataclass(frozen=True)
class Note(Uplink):
    kind = "note"
    value: np.ndarray

    @classmethod
    def payload_bits(cls, sizes):
        return 2


class Long(Uplink):
    kind = "long"

    @classmethod
    def payload_bits(cls, sizes):
        return 82  # 100 µs among four devices


class Go(Downlink):
    kind = "go"

    def payload_bits(self, sizes):
        return 0


class Tone(Analog):
    kind = "tone"


def own(radio, values):
    """A cohort's entries of a list that has one for each device."""
    values = np.asarray(values)
    return np.array([values[k] for k in range(len(values)) if radio.among([k]).any()])


def note(radio, waits_us):
    waits = own(radio, waits_us) * US
    radio.send(Note(own(radio, range(len(waits_us)))), waits < NEVER, after=waits)


def play(aggregator, device, index=0, **keys):
    """The round's row, its log's lines, and what the aggregator's generator returned."""
    found = []

    def whole(air):
        found.append((yield from aggregator(air)))
        return Decision(BEAM, math.inf)

    sides = {"aggregator": staticmethod(whole), "device": staticmethod(device)}
    kind = type("Probe", (Protocol,), {"name": "probe", **sides})
    keys = {"devices": 4, "antennas": 1, "select": 1} | keys
    with mock.patch.dict(registry._BUILT_IN, probe=kind):
        row, lines = traced(scenario(protocol="probe", **keys), index)
    assert_log_adds_up(row, lines)
    assert [line["t_ns"] for line in lines] == sorted(line["t_ns"] for line in lines)
    return row, lines, found[-1]


def hearing(us, count=None):
    def aggregator(air):
        return (yield air.hear(Note, us * US, count))

    return aggregator


def fates(lines, kind="note"):
    return [
        (line["device"], line["t_ns"] / US, line.get("reason", line["status"]))
        for line in lines
        if line["event"] == "message" and line["kind"] == kind
    ]


def test_simpy_keeps_the_time(monkeypatch):
    """A beam of 1 µs, 4 reports of 48 µs and a threshold of 48 µs, with two turnarounds."""
    assert column(simulate(devices=4, select=1), "duration_s") == pytest.approx(261e-6)
    timeout = simpy.Timeout.__init__
    monkeypatch.setattr(simpy.Timeout, "__init__", lambda self, env, delay: timeout(self, env, 0))
    assert column(simulate(devices=4, select=1), "duration_s") == 0


@pytest.mark.parametrize("cohort", [1, 3, 4])
def test_a_round_on_paper(cohort):
    """Device 0 is alone, and so is 1, which starts as 0 ends. Then 2 and 3 overlap by 1 µs."""
    row, lines, reports = play(
        hearing(200), lambda radio: note(radio, [5, 25, 100, 119]), cohort=cohort
    )
    assert reports.device.tolist() == reports.value.tolist() == [0, 1]
    assert reports.t_ns.tolist() == [5 * US, 25 * US]
    assert reports.collided.tolist() == [100 * US]
    assert fates(lines) == [
        (0, 5, "delivered"),
        (1, 25, "delivered"),
        (2, 100, "collision"),
        (3, 119, "collision"),
    ]
    slots = [(line["outcome"], line["uses"]) for line in lines if line["event"] == "slot"]
    assert slots == [("idle", 200 - 40 - 39), ("collision", 39)]
    assert (row["messages_up"], row["bits_up"], row["uses_up"]) == (4, 80, 200)
    assert row["energy_up"] == pytest.approx(4 * 20e-6)
    assert row["duration_s"] == pytest.approx(200e-6)


def test_a_frame_is_charged_though_nobody_listens_and_dropped_if_it_never_begins():
    def aggregator(air):
        yield air.wait(50 * US)
        return (yield air.hear(Note, 100 * US))

    row, lines, reports = play(aggregator, lambda radio: note(radio, [0, 49, 131, 151]))
    assert not len(reports)
    unheard = [(k, t_us, "not_listening") for k, t_us in enumerate([0, 49, 131])]
    assert fates(lines) == [*unheard, (3, 150, "round_ended")]
    assert (row["messages_up"], row["lost"], row["late"]) == (3, 3, 1)
    assert row["energy_up"] == pytest.approx(3 * 20e-6)


def test_reports_that_wait_a_nanosecond_do_not_vanish():
    def aggregator(air):
        yield air.broadcast(Beam(BEAM))
        return (yield air.collect(Feedback))

    def device(radio):
        yield radio.listen()
        radio.send(Feedback(radio.gain), after=1)

    row, lines, reports = play(aggregator, device, devices=100)
    assert not len(reports)
    assert fates(lines, "feedback") == [(k, 11, "collision") for k in range(100)]
    assert row["energy_up"] == pytest.approx(100 * 55e-6)


def test_a_periodic_timer_ends_with_the_round():
    def device(radio):
        for tick in range(50):
            note(radio, [100 * tick, NEVER, NEVER, NEVER])

    row, _, reports = play(hearing(330), device)
    assert reports.t_ns.tolist() == [0, 100 * US, 200 * US, 300 * US]
    assert row["late"] == 46


def test_a_table_has_each_devices_last_report():
    def device(radio):
        note(radio, [90, 60, NEVER, 0])
        note(radio, [NEVER, NEVER, NEVER, 120])

    reports = play(hearing(200), device)[2]
    assert reports.table("value").tolist() == [0, 1, 0, 3]
    assert reports.table("t_ns").tolist() == [90 * US, 60 * US, 0, 120 * US]


def test_listening_stops_at_a_count_and_goes_on_without_a_gap():
    def aggregator(air):
        first = yield air.hear(Note, 1000 * US, count=1)
        stopped_ns = air.now_ns
        second = yield air.hear(Note, 30 * US)  # it ends inside the frame of device 3
        third = yield air.hear(Note, 100 * US, count=5)
        return [each.device.tolist() for each in (first, second, third)], stopped_ns, air.now_ns

    row, _, found = play(aggregator, lambda radio: note(radio, [0, 10, 50, 90]))
    assert found == ([[2], [], [3]], 70 * US, 200 * US)
    assert row["uses_up"] == 200


def test_a_count_waits_for_frames_that_arrive():
    for index in range(8):
        row, lines, reports = play(
            hearing(500, count=2),
            lambda radio: note(radio, [0, 100, 200, 300]),
            index,
            uplink_loss=0.4,
        )
        arrived = [t_us for _, t_us, fate in fates(lines) if fate == "delivered"]
        assert len(reports) == len(arrived) <= 2
        ended_us = arrived[1] + 20 if len(arrived) == 2 else 500
        assert row["duration_s"] == pytest.approx(ended_us * 1e-6)


@pytest.mark.parametrize("cohort", [1, 4])
def test_a_cancellation_spares_what_has_begun_and_what_is_booked_after_it(cohort):
    """The broadcast lasts from 0 to 16 µs, and the aggregator can hear again from 26 µs."""

    def aggregator(air):
        yield air.broadcast(Go())
        return (yield air.hear(Note, 500 * US))

    def device(radio):
        note(radio, [15, 16, 100, 200])
        yield radio.listen()
        radio.cancel(Note, own(radio, [True, True, True, False]))
        note(radio, [NEVER, NEVER, 284, NEVER])
        assert radio.now_ns == 16 * US

    _, lines, _ = play(aggregator, device, cohort=cohort)
    assert fates(lines) == [(0, 15, "not_listening"), (3, 200, "delivered"), (2, 300, "delivered")]


def answering(waits_us):
    def aggregator(air):
        yield air.broadcast(Go())
        return (yield air.hear(Note, 900 * US))

    def device(radio):
        yield radio.listen()
        note(radio, waits_us)

    return aggregator, device


def test_each_device_has_its_own_propagation_delay(tmp_path):
    """A broadcast reaches a device one delay late, and its frame takes another to come back."""
    graph = nx.Graph()
    graph.add_node("base", role="aggregator")
    for k, delay_us in enumerate([0, 20, 40, 60]):
        graph.add_edge("base", f"d{k}", delay=f"{delay_us} us")
    nx.write_graphml(graph, tmp_path / "cell.graphml")
    topology = {"kind": "file", "path": str(tmp_path / "cell.graphml")}
    reports = play(*answering([50] * 4), topology=topology, propagation_delay="1 us")[2]
    assert reports.t_ns.tolist() == [(16 + 50 + 2 + 2 * d) * US for d in (0, 20, 40, 60)]


def test_a_device_cannot_send_before_it_has_turned_around():
    keys = {"processing_delay": "3 us"}
    assert play(*answering([0, 100, NEVER, NEVER]), **keys)[2].t_ns.tolist() == [29 * US, 116 * US]
    keys |= {"slow": 1, "slow_delay": "50 us"}
    assert play(*answering([0, 100, NEVER, NEVER]), **keys)[2].t_ns.tolist() == [79 * US, 116 * US]


def test_devices_that_are_offline_or_missed_the_broadcast_stay_silent():
    spaced = [30 * k + 10 for k in range(20)]
    _, lines, reports = play(
        hearing(900), lambda radio: note(radio, spaced), devices=20, offline=0.4
    )
    assert sorted([*reports.device, *lines[0]["devices"]]) == list(range(20))
    _, lines, reports = play(*answering(spaced), devices=20, downlink_loss=0.4)
    assert sorted([*reports.device, *lines[0]["missed_by"]]) == list(range(20))


def test_unasked_frames_are_lost_and_decoded_as_scheduled_ones_are():
    devices = 4000
    keys = {"devices": devices, "errors": "snr", "snr_db": 3, "uplink_loss": 0.2}

    def device(radio):
        radio.send(Note(np.zeros(devices)), after=np.arange(devices) * 40 * US)

    _, lines, _ = play(hearing(40 * devices), device, **keys)
    lines = [line for line in lines if line["event"] == "message"]
    assert within([line.get("reason") == "uplink_loss" for line in lines], 0.2)
    kept = [line for line in lines if line.get("reason") != "uplink_loss"]
    snr = 10 ** (np.array([line["snr_db"] for line in kept]) / 10)
    assert within(snr, 10**0.3)
    # The normal approximation for 30 bits in 30 uses.
    margin = 30 * np.log2(1 + snr) - 30 + 0.5 * np.log2(60)
    deviation = np.sqrt(30 * (1 - (1 + snr) ** -2)) * np.log2(np.e)
    chance = np.mean([math.erfc(z / math.sqrt(2)) / 2 for z in margin / deviation])
    assert 0.2 < chance < 0.6
    assert within([line["status"] == "lost" for line in kept], chance)


def test_a_stray_frame_destroys_the_scheduled_slots_that_it_overlaps():
    """Slots of 18 µs begin at 26, 44, 62 and 80 µs, and the stray lasts from 60 to 80 µs."""

    def aggregator(air):
        yield air.broadcast(Go())
        return (yield air.collect(Note))

    def device(radio):
        note(radio, [60, NEVER, NEVER, NEVER])
        yield radio.listen()
        radio.send(Note(np.zeros(radio.size)))

    row, _, reports = play(aggregator, device)
    assert reports.device.tolist() == [0, 3]
    assert reports.t_ns.tolist() == [26 * US, 80 * US]
    assert (row["collisions"], row["lost"], row["messages_up"]) == (2, 1, 5)


def test_a_stray_frame_is_noise_in_a_sum():
    """It overlaps half of the first slot's 8 uses, and so adds the power P·E|h|²·4/8²."""

    def aggregator(air):
        yield air.broadcast(Go())
        return (yield air.superpose(Tone, 2, uses=8))

    def device(radio):
        note(radio, [10, NEVER, NEVER, NEVER])
        yield radio.listen()

    sums = np.array([play(aggregator, device, index)[2][:, 0] for index in range(150)])
    assert within(abs(sums[:, 0]) ** 2, 4 / 64)
    assert not sums[:, 1].any()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 400), st.booleans()), max_size=8),
    st.lists(st.integers(0, 150), min_size=1, max_size=4),
    st.sampled_from([1, 4]),
)
def test_two_kinds_against_brute_force(sends, spans_us, cohort):
    def aggregator(air):
        heard = []
        for span_us in spans_us:
            reports = yield air.hear(Note, span_us * US)
            heard += zip(reports.t_ns // US, reports.device, strict=True)
        return heard

    def device(radio):
        for sender, t_us, long in sends:
            burst = Long() if long else Note(np.zeros(radio.size))
            radio.send(burst, radio.among([sender]), after=t_us * US)

    row, _, heard = play(aggregator, device, cohort=cohort)
    end_us = sum(spans_us)
    begun = [(k, set(range(t, t + (100 if long else 20)))) for k, t, long in sends if t < end_us]
    expected = [
        (min(span), k)
        for k, span in begun
        if len(span) == 20
        and max(span) < end_us
        and sum(bool(span & other) for _, other in begun) == 1
    ]
    assert heard == sorted(expected)
    assert row["late"] == len(sends) - len(begun)
    assert row["uses_up"] == len(set(range(end_us)).union(*(span for _, span in begun)))


@pytest.mark.parametrize("load", [0.25, 0.5, 1])
def test_unslotted_aloha_delivers_its_closed_form(load):
    """K devices send once each in a time T, which is a load of G = K·frame/T."""
    devices, frame_ns = 10_000, 32 * US
    window_ns = round(devices * frame_ns / load)

    class Aloha(Protocol):
        name = "aloha"
        metrics = ("throughput",)

        def aggregator(self, air):
            reports = yield air.hear(Note, window_ns + frame_ns)
            return Decision(
                BEAM, NEVER, metrics={"throughput": len(reports) * frame_ns / window_ns}
            )

        def device(self, radio):
            radio.send(Note(np.zeros(radio.size)), after=radio.random() * window_ns)

    keys = {"devices": devices, "antennas": 1, "rounds": 30, "level": "off"}
    result = netsim.run(scenario(protocol="aloha", **keys), plugins=[Aloha])
    assert within(result.rounds["throughput"], load * math.exp(-2 * load), sigmas=3)


def test_calls_that_are_not_yielded_take_their_turns():
    def aggregator(air):
        air.wait(7 * US)
        air.broadcast(Go())
        yield air.broadcast(Threshold(1.0))
        return air.now_ns

    _, lines, now_ns = play(aggregator, lambda radio: None)
    assert [line["t_ns"] for line in lines[:2]] == [7 * US, 23 * US]
    assert now_ns == 71 * US


def idle(air):
    yield air.broadcast(Go())
    yield air.hear(Note, 100)


def yields(make):
    def process(port):
        yield make(port)

    return process


def answers_plainly(radio):
    yield radio.listen()
    radio.send(Note(np.zeros(4)))


def sends(burst=None, **arguments):
    return lambda radio: radio.send(burst or Note(np.zeros(4)), **arguments)


@pytest.mark.parametrize(
    ("aggregator", "device", "words"),
    [
        (idle, yields(lambda radio: radio.listen().env.timeout(1)), "Timeout.*after="),
        (idle, yields(lambda radio: 1000), "int.*after="),
        (idle, yields(lambda radio: radio.listen() | radio.listen()), "after="),
        (yields(lambda air: simpy.Environment().timeout(1)), None, "after="),
        (yields(lambda air: air.collect(Note).value), None, "Yield it"),
        (
            yields(lambda air: air.broadcast(Go()) & air.broadcast(Go())),
            None,
            "one after the other",
        ),
        (yields(lambda air: air.wait(-1)), None, "air.wait needs a time"),
        (yields(lambda air: air.hear(Note, math.nan)), None, "air.hear needs a time"),
        (yields(lambda air: air.hear(Note, 5, count=0)), None, "count must be"),
        (yields(lambda air: air.hear(Tone, 5)), None, "no address"),
        (idle, answers_plainly, "after=0"),
        (idle, sends(after=-1), "0 or more"),
        (idle, sends(after=np.full(4, np.nan)), "not nan"),
        (idle, sends(after=[1, 2]), "one for each member"),
        (idle, sends(after="1 us"), "nanoseconds"),
        (idle, sends(after=1, slot=np.zeros(4, int)), "no slot"),
        (idle, sends(after=1, where=[0, 1]), "True or False"),
        (idle, sends(Note(np.zeros(3)), after=1), "an entry for each member"),
        (idle, sends(Tone(np.zeros(4)), after=1), "no address"),
    ],
)
def test_a_mistake_is_named(aggregator, device, words):
    with pytest.raises(RunError, match=words):
        play(aggregator, device or (lambda radio: None))
