"""Cells that interfere, against reference values, closed forms and traces worked out on paper."""

import math
from dataclasses import replace

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.engine.site import Site
from netsim.execution import runner
from netsim.execution.replay import Replay
from netsim.link.air import Air
from netsim.plugins import ChannelModel
from netsim.protocols import Analog, Beam, Decision, Feedback, Protocol, Sounding, Threshold
from netsim.radio.grid import Grid, aggregators
from netsim.radio.layout import disc
from netsim.records.log import MessageLog
from tests.support import ROOT, parse_lines, within

US = 1000
DISC = {"network.topology.kind": "disc", "network.antennas": 4, "objective.select": 10}
URBAN = {"network.topology.radius": 250, "network.topology.path_loss": "umi"}
URBAN |= {"radio.power_dbm": 23, "radio.noise_figure_db": 7}
ROUGH = {"link.errors": "snr", "link.pilot_uses": 8}
WIDE = {"channel.model": "tdl-c", "link.subchannels": 3}


def tree_of(keys):
    tree = {"network.devices": 30, "network.neighbours": 6, "log.level": "off"} | DISC
    return tree | {"engine.cohort": 10**6} | keys


def setup_of(keys, plugins=()):
    return runner.plan(tree_of(keys), plugins, with_data=False).setups[0]


def rows(keys, rounds=3, plugins=()):
    simulator = Simulator(setup_of(keys, plugins))
    return [simulator.round(index) for index in range(rounds)]


def lines_of(simulator):
    text = []
    log = MessageLog(text.append)
    log.begin(0, 0)
    simulator.round(0, "messages", log.burst)
    return parse_lines(b"".join(text))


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
        pytest.param({}, 10, None, -2.5, 0.5, marks=pytest.mark.slow),  # any ten devices
        pytest.param(URBAN, 10, None, -13, 0.5, marks=pytest.mark.slow),
    ],
)
def test_the_sum_has_the_reference_snr_over_placements(keys, devices, alone, among, interval):
    setup = setup_of(keys | {"network.devices": devices})
    found = []
    for seed in range(300 if keys or devices != 100 else 60):
        scenario = setup.scenario.replaced({"seed": seed})
        layout = disc(*setup.links.args[:-1], seed)
        played = Simulator(replace(setup, scenario=scenario, links=layout)).round(0)
        snr_db = played.record.row["sum_snr_db"]
        found.append((snr_db + played.losses_db["interference"], snr_db))
    errors = 3 * np.std(found, axis=0) / math.sqrt(len(found)) + interval
    means = np.mean(found, axis=0)
    assert alone is None or abs(means[0] - alone) < errors[0]
    assert abs(means[1] - among) < errors[1]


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


@pytest.mark.parametrize(
    "keys",
    [
        WIDE | {"channel.delay_spread": "300 ns"},
        {"channel.sampling": "lazy"},
        {"channel.model": "correlated"},
    ],
    ids=["wide", "lazy", "plugin"],
)
def test_the_sums_error_follows_from_the_neighbours_precoders(keys):
    """Each neighbour is run alone, under its own seed, and its members' powers are added up."""
    plugins = [ROOT / "examples/channels/correlated.py"]
    setup = setup_of(keys, plugins)
    grid = Grid(setup.scenario, setup.layout)
    places = aggregators(6, 200)
    interference = 0
    for cell in range(1, 7):
        scenario = setup.scenario.replaced({"seed": cell << 64, "network.neighbours": 0})
        alone = replace(setup, scenario=scenario, links=grid.layouts[cell])
        played = Simulator(alone).round(0)
        selected = played.record.selected
        distances = np.linalg.norm(alone.layout.positions[selected] + places[cell], axis=1)
        gains = played.spectrum.gains if played.spectrum else played.gains[selected]
        powers = np.minimum(played.record.row["threshold"] / gains, 1)
        interference += np.mean(powers @ (distances / 100) ** -3)
    lone = rows(keys | {"network.neighbours": 0}, 1, plugins)[0].record.row
    expected = lone["mse_aggregation"] + interference / 0.01 / lone["threshold"]
    assert Simulator(setup).round(0).record.row["mse_aggregation"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "keys",
    [
        {"link.preset": "nr", "link.subchannels": 4},
        {"link.subchannels": 7},
        {"protocol.beams": 3, "protocol.train": 3},
    ],
    ids=["nr", "lanes", "train"],
)
def test_a_report_meets_only_the_neighbours_devices_of_its_own_slot(keys):
    """The cells keep step, so device k's slot has device k's of each neighbour, in its lane."""
    setup = setup_of(keys | ROUGH)
    grid = Grid(setup.scenario, setup.layout)
    distances = np.linalg.norm([grid.positions(cell) for cell in range(1, 7)], axis=-1)
    rises = 1 + ((distances / 100) ** -3).sum(axis=0) / 0.01
    lines = lines_of(Simulator(setup))
    reports = [line for line in lines if line.get("kind") == "feedback"]
    assert len(reports) == 30 * keys.get("protocol.beams", 1)
    expected = [10 * math.log10(rises[line["device"]]) for line in reports]
    assert [line["interference_db"] for line in reports] == pytest.approx(expected, abs=0.03)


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


def two_cells(aggregator, device, waits_ns, **keys):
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
        rounds.append(site.prepare(air, 0, "off" if number else "messages", log.burst))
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


def test_a_sum_averages_interference_down_as_it_does_noise():
    """Both cells have a sum at once, in slots of 2 uses, in which only the other sends."""
    found = []

    def sums(air, number):
        yield air.broadcast(Beam(np.ones(1, dtype=complex)))
        before = air.noise
        received = yield air.superpose(Echo, slots=1500)
        if not number:
            found.extend([received[:, 0], before, air.noise])

    def echoes(radio, number):
        yield radio.listen()
        if number:
            radio.send(Echo(np.full((2, 1500), 0.5 + 0j)))

    two_cells(sums, echoes, [0, 0], **{"link.sum_uses": 2})
    received, *noises = found
    expected = (0.01 + 0.25 * (0.03 + 0.05)) / 2
    assert noises == pytest.approx([0.01 / 2, expected])
    assert within(abs(received) ** 2, expected)


def test_each_pilot_of_a_train_meets_what_overlaps_it():
    """The neighbour's train begins when the centre's is half over. A pilot has 4 uses."""
    errors = []

    def sends(air, number):
        yield air.broadcast(Beam(np.ones((800, 1), dtype=complex)))

    def measures(radio, number):
        yield radio.listen()
        if not number:
            errors.append(abs(radio.signal - 1) ** 2)

    lines, _ = two_cells(sends, measures, [0, 1600 * US], **{"link.pilot_uses": 4})
    assert within(errors[0][:400].ravel(), 0.01 / 4)
    assert within(errors[0][400:, 0], (0.01 + 0.2) / 4)
    assert within(errors[0][400:, 1], (0.01 + 0.4) / 4)
    assert [line["interference_db"] for line in lines] == [0] * 400 + [db(31)] * 400


def test_a_sounding_meets_the_neighbours_device_of_its_slot():
    errors = []

    def sounds(air, number):
        for _ in range(100):
            yield air.broadcast(Threshold(1.0))
            reports = yield air.collect(Sounding)
            if not number:
                errors.append(abs(reports.channel.ravel() - 1) ** 2)

    def sends(radio, number):
        while True:
            yield radio.listen()
            radio.send(Sounding())

    keys = {"link.errors": "none", "radio.noisy_signaling": True, "link.pilot_uses": 2}
    two_cells(sounds, sends, [0, 0], **keys)
    first, second = np.transpose(errors)
    assert within(first, (0.01 + 0.03) / 2)
    assert within(second, (0.01 + 0.05) / 2)


# With other features


def test_the_models_sum_meets_the_interference_that_the_round_was_scored_on():
    """The sum is long, so the neighbours' sums overlap nearly all of it."""
    keys = WIDE | {"learning.dataset": "mnist-5k", "network.devices": 6, "objective.select": 3}
    simulator = Simulator(setup_of(keys | {"radio.power_control": "optimal"}), parts=[150_000])
    played = simulator.round(0)
    vectors = np.random.default_rng(0).choice(np.float32([-1, 1]), (6, 150_000))
    _, mse = played.exchange.step(0, vectors.__getitem__)
    assert played.losses_db["interference"] > 3
    assert mse == pytest.approx(played.record.row["mse_aggregation"], rel=0.05)


@pytest.mark.parametrize(
    "keys", [{}, WIDE | {"channel.delay_spread": "0 ns"}], ids=["flat", "wide"]
)
def test_a_digital_upload_takes_its_rate_from_the_sinr_that_was_measured(keys):
    keys = keys | ROUGH | {"learning.dataset": "mnist-5k", "learning.aggregation": "digital"}
    lines = lines_of(Simulator(setup_of(keys), parts=[1000]))
    lines = [line for line in lines if line["event"] == "model"]
    sent = [line for line in lines if line.get("device") is not None and "status" in line]
    stated = {line["device"]: line for line in sent if line["kind"] == "statistics"}
    sounded = {line["device"]: line for line in sent if line["kind"] == "sounding"}
    uploads = [line for line in sent if line["kind"] == "update"]
    assert len(uploads) > 5
    shares = []
    for upload in uploads:
        own = stated[upload["device"]]
        met = sounded[upload["device"]] if keys.get("link.subchannels") else own
        sinr = 10 ** ((own["snr_db"] + own["interference_db"] - met["interference_db"]) / 10)
        shares.append(upload["bits"] / upload["uses"] / math.log2(1 + sinr / 2))
    # A line has the mean over the subchannels, and an uneven rise allows a higher rate than that.
    assert min(shares) == pytest.approx(1, abs=0.003)
    assert max(shares) < (1.2 if keys.get("link.subchannels") else 1.003)
    assert max(line["interference_db"] for line in stated.values()) > 10


def test_a_loop_selects_as_a_run_does_and_its_mean_meets_the_neighbours():
    keys = {"rounds": 2, "objective.select": 3, "network.devices": 6}
    vectors = np.random.default_rng(0).choice([-1.0, 1.0], (3, 100_000))
    for round, played in zip(netsim.rounds(tree_of(keys)), rows(keys, 2), strict=True):
        assert list(round.selected) == played.record.selected.tolist()
        assert played.losses_db["interference"] > 10
        error = 3 * (round.average(list(vectors)) - vectors.mean(axis=0))
        snr_db = 10 * math.log10(3 / np.mean(error**2))
        assert snr_db == pytest.approx(played.record.row["sum_snr_db"], abs=0.2)


REMEMBERS = {"protocol.feedback": "ladder", "protocol.warm_start": True, "protocol.prior": "none"}
SMALL = ROUGH | {"network.devices": 6, "objective.select": 2, "name": "cells", "rounds": 3}


@pytest.mark.parametrize(
    "keys", [REMEMBERS, {"protocol.name": "pure-aloha"}], ids=["remembers", "unasked"]
)
def test_cohorts_a_resume_and_a_replay_change_no_byte(tmp_path, keys):
    plugins = [ROOT / "examples/plugins/pure_aloha.py"]
    tree = tree_of(SMALL | keys | {"log.level": "messages", "network.topology.export": False})
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    netsim.run(tree | {"engine.cohort": 4}, whole, plugins=plugins)
    netsim.run(tree | {"rounds": 2}, parts, plugins=plugins)
    netsim.run(tree, parts, plugins=plugins, resume=True)
    for name in ("rounds.csv", "messages.jsonl"):
        assert (parts / name).read_bytes() == (whole / name).read_bytes()
    logged = (whole / "messages.jsonl").read_bytes().splitlines()
    assert list(Replay(whole, plugins).lines(2)) == [x for x in logged if b'"round":2,' in x]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"protocol.feedback": "tally"}, REMEMBERS])
def test_workers_change_no_byte(tmp_path, keys):
    tree = tree_of(SMALL | keys | {"log.level": "messages", "rounds": 12})
    netsim.run(tree, tmp_path / "one")
    netsim.run(tree, tmp_path / "two", jobs=2)
    for name in ("rounds.csv", "messages.jsonl", "devices.csv"):
        assert (tmp_path / "two" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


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
