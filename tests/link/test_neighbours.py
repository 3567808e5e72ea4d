"""Cells that interfere, against reference values, closed forms and traces worked out on paper."""

import math
from dataclasses import replace

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.engine.site import Site
from netsim.execution import runner
from netsim.link.air import Air
from netsim.plugins import ChannelModel
from netsim.protocols import Analog, Beam, Decision, Feedback, Protocol, Threshold
from netsim.radio.grid import Grid, aggregators
from netsim.radio.layout import disc
from netsim.records.log import MessageLog
from tests.support import ROOT, parse_lines, within

US = 1000
DISC = {"network.topology.kind": "disc", "network.antennas": 4, "objective.select": 10}
URBAN = {"network.topology.radius": 250, "network.topology.path_loss": "umi"}
URBAN |= {"radio.power_dbm": 23, "radio.noise_figure_db": 7}
ROUGH = {"link.errors": "snr", "link.pilot_uses": 8}


def setup_of(keys, plugins=()):
    tree = {"network.devices": 30, "network.neighbours": 6, "log.level": "off"} | DISC
    tree |= {"engine.cohort": 10**6} | keys
    return runner.plan(tree, plugins, with_data=False).setups[0]


def rows(keys, rounds=3, plugins=()):
    simulator = Simulator(setup_of(keys, plugins))
    return [simulator.round(index) for index in range(rounds)]


def test_the_aggregators_stand_on_a_hexagonal_grid():
    places = aggregators(18, 200)
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    assert np.sort(distances[0]) == pytest.approx([0] + [200] * 6 + [200 * 3**0.5] * 6 + [400] * 6)
    assert np.isclose(distances[:7], 200).sum(axis=1).tolist() == [6] * 7
    assert aggregators(6, 200).tolist() == places[:7].tolist()


@pytest.mark.parametrize(
    ("keys", "devices", "alone", "among", "interval"),
    [
        ({}, 100, 44.1, 18.1, 0.1),
        pytest.param({}, 1000, 55.4, 28.6, 0.1, marks=pytest.mark.slow),
        pytest.param(URBAN, 100, 51.0, 25.4, 0.3, marks=pytest.mark.slow),
        pytest.param(URBAN, 1000, 66.8, 40.4, 0.3, marks=pytest.mark.slow),
    ],
)
def test_the_sum_has_the_reference_snr_over_placements(keys, devices, alone, among, interval):
    setup = setup_of(keys | {"network.devices": devices})
    found = []
    for seed in range(200):
        scenario = setup.scenario.replaced({"seed": seed})
        layout = disc(*setup.links.args[:-1], seed)
        played = Simulator(replace(setup, scenario=scenario, links=layout)).round(0)
        snr_db = played.record.row["sum_snr_db"]
        found.append((snr_db + played.losses_db["interference"], snr_db))
    errors = 3 * np.std(found, axis=0) / math.sqrt(len(found)) + interval
    assert (abs(np.mean(found, axis=0) - [alone, among]) < errors).all()


@pytest.mark.parametrize(
    "keys",
    [{}, ROUGH, ROUGH | {"protocol.feedback": "ladder", "link.closing_pilot_uses": 9}],
    ids=["ideal", "rough", "ladder"],
)
def test_far_neighbours_leave_the_lone_cells_selection_and_snr(keys):
    lone = rows(keys | {"network.neighbours": 0})
    for alone, among in zip(lone, rows(keys | {"network.spacing": "1000 km"}), strict=True):
        assert among.record.selected.tolist() == alone.record.selected.tolist()
        assert among.record.row["sum_snr_db"] == pytest.approx(
            alone.record.row["sum_snr_db"], abs=1e-4
        )


def test_the_sums_error_follows_from_the_neighbours_precoders():
    """Each neighbour is run alone, under its own seed, and its members' powers are added up."""
    keys = {"channel.model": "tdl-c", "channel.delay_spread": "300 ns", "link.subchannels": 3}
    keys |= {"link.symbol_rate": 1e6}
    setup = setup_of(keys)
    grid = Grid(setup.scenario, setup.layout)
    places = aggregators(6, 200)
    interference = np.zeros(3)
    for cell in range(1, 7):
        scenario = setup.scenario.replaced({"seed": cell << 64, "network.neighbours": 0})
        alone = replace(setup, scenario=scenario, links=grid.layouts[cell])
        played = Simulator(alone).round(0)
        distances = np.linalg.norm(
            alone.layout.positions[played.record.selected] + places[cell], axis=1
        )
        powers = np.minimum(played.record.row["threshold"] / played.spectrum.gains, 1)
        interference += powers @ (distances / 100) ** -3
    lone = rows(keys | {"network.neighbours": 0}, 1)[0].record.row
    expected = lone["mse_aggregation"] + interference.mean() / 0.01 / lone["threshold"]
    assert Simulator(setup).round(0).record.row["mse_aggregation"] == pytest.approx(expected)


# Two cells, whose protocols differ in one wait


class Echo(Analog):
    kind = "echo"


class Unit(ChannelModel):
    name = "unit"

    def draw(self, cell, round, rng):
        return np.ones((2, 1))


class TwoCells:
    """Gains between the cells, as a grid gives them."""

    def gains(self, cell, other):
        return np.array([[0.2, 0.4], [0.03, 0.05]])[cell]

    def between(self, cell, other):
        return 0.001


def two_cells(aggregator, device, waits_ns, index=0, **keys):
    """The log of cell 0. Its devices have gains of 1, and σ² is 0.01."""
    air = Air(2)
    text = []
    log = MessageLog(text.append)
    log.begin(0, 0)
    rounds = []
    for number, wait_ns in enumerate(waits_ns):

        class Late(Protocol):
            name = "late"

            def aggregator(self, air, wait_ns=wait_ns, number=number):
                yield air.wait(wait_ns)
                yield from aggregator(air, number)
                return Decision(np.ones(1), np.inf)

            def device(self, radio, number=number):
                return device(radio, number)

        tree = {"protocol.name": "late", "channel.model": "unit", "log.level": "off"}
        tree |= {"network.devices": 2, "network.antennas": 1, "objective.select": 1}
        tree |= {"link.errors": "snr", "engine.cohort": 2} | keys
        site = Site(runner.plan(tree, [Late, Unit]).setups[0], number=number, grid=TwoCells())
        rounds.append(site.prepare(air, index, "off" if number else "messages", log.burst))
    air.run(*(each.play() for each in rounds))
    return parse_lines(b"".join(text)), rounds[0].record().record


def asks(air, number):
    yield air.broadcast(Beam(np.ones(1, dtype=complex)))
    yield air.collect(Feedback)
    yield air.broadcast(Threshold(1.0))


def answers(radio, number):
    yield radio.listen()
    radio.send(Feedback(radio.gain))


def db(ratio):
    return pytest.approx(10 * math.log10(ratio), abs=0.0051)


def test_a_trace_of_two_cells_whose_bursts_partly_overlap():
    """In µs, each cell has its pilot at 0, reports of 48 from 11 and 59, and ζ from 117 to 165.

    The neighbour is 30 later: its pilot at 30, its reports from 41 and 89, and ζ from 147 to 195.
    """
    lines, record = two_cells(asks, answers, [0, 30 * US], **{"radio.downlink_gain_db": 10})
    assert [line["t_ns"] for line in lines] == [0, 11 * US, 59 * US, 117 * US]
    first = 1 + (10 * 0.001 * 1 / 48 + 0.03 * 18 / 48) / 0.01
    second = 1 + (0.03 * 30 / 48 + 0.05 * 18 / 48) / 0.01
    assert [line["interference_db"] for line in lines[1:3]] == [db(first), db(second)]
    assert [line["snr_db"] for line in lines[1:3]] == [db(100 / first), db(100 / second)]
    # The devices do not hear the neighbour's second report, which lasts until 137.
    assert lines[3]["interference_db"] == db(1 + 10 * (0.2 + 0.4) / 2 * 18 / 48 / 0.01)
    assert (record.row["duration_s"], record.end_ns) == (195e-6, 195 * US)


def test_an_unasked_frame_meets_those_of_the_neighbour():
    """A frame takes 49 µs. Of the neighbour's, one was decided before, and one still goes on."""

    def listens(air, number):
        yield air.hear(Feedback, (60, 50)[number] * US)
        yield air.hear(Feedback, (19, 500)[number] * US)

    def sends(radio, number):
        after = np.array([[30, 500], [0, 70]])[number] * US
        radio.send(Feedback(np.ones(2)), after=after)

    lines, _ = two_cells(listens, sends, [0, 0])
    (line,) = [line for line in lines if line.get("status") == "delivered"]
    assert line["interference_db"] == db(1 + (0.03 * 19 / 49 + 0.05 * 9 / 49) / 0.01)


def test_pilots_and_sums_average_interference_down_as_they_do_noise():
    """Both cells have a pilot of 4 uses at once, and a sum of 2, in which only the other sends."""
    sums, noises, errors = [], [], []

    def sounds(air, number):
        yield air.broadcast(Beam(np.ones(1, dtype=complex)))
        before = air.noise
        received = yield air.superpose(Echo, slots=50)
        if not number:
            sums.append(received[:, 0])
            noises.append((before, air.noise))

    def echoes(radio, number):
        yield radio.listen()
        if number:
            radio.send(Echo(np.full((2, 50), 0.5 + 0j)))
        else:
            errors.append(radio.signal - 1)

    for index in range(30):
        two_cells(sounds, echoes, [0, 0], index, **{"link.pilot_uses": 4, "link.sum_uses": 2})
    expected = (0.01 + 0.25 * (0.03 + 0.05)) / 2
    assert noises[0] == pytest.approx((0.01 / 2, expected))
    assert within(abs(np.ravel(sums)) ** 2, expected)
    assert within(np.ravel(abs(np.array(errors)) ** 2 / ((0.01 + np.array([0.2, 0.4])) / 4)), 1)


# With other features


def test_the_models_sum_meets_the_interference_that_the_round_was_scored_on():
    """The sum is long, so the neighbours' sums overlap nearly all of it."""
    keys = {"learning.dataset": "mnist-5k", "channel.model": "tdl-c", "link.subchannels": 3}
    simulator = Simulator(setup_of(keys | {"radio.power_control": "optimal"}), parts=[600_000])
    played = simulator.round(0)
    vectors = np.random.default_rng(0).choice(np.float32([-1, 1]), (30, 600_000))
    _, mse = played.exchange.step(0, vectors.__getitem__)
    assert played.losses_db["interference"] > 3
    assert mse == pytest.approx(played.record.row["mse_aggregation"], rel=0.05)


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol.feedback": "ladder", "protocol.warm_start": True, "protocol.priority": "age"},
        {"protocol.name": "pure-aloha"},
    ],
    ids=["remembers", "unasked"],
)
def test_cohorts_and_a_resume_change_no_byte(tmp_path, keys):
    plugins = [ROOT / "examples/plugins/pure_aloha.py"]
    tree = {"network.devices": 8, "network.neighbours": 6, "log.level": "messages"}
    tree |= DISC | ROUGH | keys | {"objective.select": 3, "name": "cells"}
    netsim.run(tree | {"rounds": 4, "engine.cohort": 5}, tmp_path / "whole", plugins=plugins)
    netsim.run(tree | {"rounds": 2, "engine.cohort": 12}, tmp_path / "parts", plugins=plugins)
    netsim.run(
        tree | {"rounds": 4, "engine.cohort": 12}, tmp_path / "parts", plugins=plugins, resume=True
    )
    for name in ("rounds.csv", "messages.jsonl"):
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network.neighbours": 7}, "0, 6 or 18"),
        ({"network.topology.kind": "star"}, "a star has no distances"),
        ({"network.topology.kind": "file", "network.topology.path": "a.csv"}, "topology file"),
        ({"channel.path": "h.npy"}, "channel file holds"),
        ({"network.spacing": 99}, "less than the disc's radius of 100 m"),
        ({"learning.order": "train-first"}, "neighbours do not train"),
        ({"learning.wait": "1 s"}, "neighbours do not train"),
        ({"learning.broadcast": "adaptive"}, "says nothing of the neighbours"),
    ],
)
def test_what_neighbours_cannot_go_with_is_refused(keys, message):
    with pytest.raises(netsim.InputError, match=message):
        setup_of(keys)
