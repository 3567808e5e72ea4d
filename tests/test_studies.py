"""The examples of loss-aware selection, a surface, liars and privacy, against known answers."""

import math
import re
import runpy
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.records import writer
from tests.learning import images
from tests.support import ROOT, channel_file, rayleigh, scenario, within

pytestmark = pytest.mark.filterwarnings("ignore:.*not the official")
EXAMPLES = ROOT / "examples"
CHOICE = EXAMPLES / "plugins/power_of_choice.py"
LIAR = EXAMPLES / "plugins/liar.py"
SURFACE = EXAMPLES / "channels/surface.py"
BLIND = EXAMPLES / "plugins/blind_surface.py"
FLIP = EXAMPLES / "aggregations/sign_flip.py"
PRIVATE = EXAMPLES / "aggregations/private.py"
FEEDBACK = ["all", "gated", "timer", "tally", "ladder"]


def played(tree, *plugins):
    setup = runner.plan(tree | {"log": {"level": "off"}}, plugins).setups[0]
    simulator = Simulator(setup)
    return [simulator.round(index) for index in range(setup.scenario.rounds)]


def test_every_example_is_under_50_lines():
    files = [*EXAMPLES.glob("studies/*.*"), CHOICE, LIAR, SURFACE, BLIND, FLIP, PRIVATE]
    assert [file for file in files if len(file.read_text("utf-8").splitlines()) >= 50] == []


# Power of choice


def test_of_the_strongest_devices_those_with_the_highest_loss_are_served(tmp_path):
    gains = np.array([5.0, 1, 7, 3, 6, 2, 4])
    keys = channel_file(tmp_path, np.sqrt(gains)[:, None]) | {"normalize": "none", "cohort": 3}
    tree = scenario(protocol="power-of-choice", select=2, rounds=3, **keys)
    tree["protocol"]["options"] = {"shortlist": 4}
    rounds = netsim.rounds(tree, plugins=[CHOICE])
    first = next(rounds)
    assert first.selected.tolist() == [2, 4]  # Nobody has trained, so the gains decide.
    first.tell(loss=[3, 9, 1, 9, 2, 9, 4])
    second = next(rounds)
    assert second.selected.tolist() == [0, 6] and second.row["threshold"] == pytest.approx(4)
    assert second.row["messages_up"] == 7 + 4
    second.tell(loss=[3, 9, np.nan, 9, 2, 9, 4])
    assert next(rounds).selected.tolist() == [2, 6]


# The surface


def test_a_surface_has_the_mean_gains_of_theory():
    """They are L under random phases, and L + L(L − 1)π²/16 under aligned ones."""
    elements = 40
    surface = runpy.run_path(str(SURFACE))["Surface"]({"elements": elements, "direct": 0})

    def channel(index, phases):
        cell = SimpleNamespace(devices=1, antennas=1, setting=phases)
        return surface.draw(cell, index, np.random.default_rng(index))[0, 0]

    rng = np.random.default_rng(0)
    random = [
        abs(channel(index, rng.uniform(0, 2 * np.pi, elements))) ** 2 for index in range(2000)
    ]
    assert within(random, 40)
    aligned = []
    for index in range(150):  # Turning one element over takes twice its path out of the sum.
        plain = channel(index, np.zeros(elements))
        paths = [plain - channel(index, phases) for phases in np.pi * np.eye(elements)]
        aligned.append(abs(channel(index, -np.angle(paths))) ** 2)
    assert elements + elements * (elements - 1) * np.pi**2 / 16 == pytest.approx(1002.3, abs=0.05)
    assert within(aligned, 1002.3, sigmas=3)


def blind(rule, tries, elements=2, **keys):
    tree = scenario(protocol="blind-surface", model="surface", **{"select": 1} | keys)
    tree["protocol"]["options"] = {"rule": rule, "tries": tries}
    tree["channel"]["options"] = {"elements": elements}
    return tree


@pytest.mark.parametrize("rule", ["best", "mean"])
def test_either_rule_finds_the_best_phase_of_one_element(rule):
    tree = blind(rule, 40, elements=1, devices=1, antennas=3, rounds=4)
    fading = runner.plan(tree, [SURFACE, BLIND]).setups[0].fading()
    for index, each in enumerate(played(tree, SURFACE, BLIND)):
        channels = fading.round(index, None)
        gains = []
        for phase in np.arange(4) * np.pi / 2:
            channels.configure(np.array([phase]))
            gains.append(abs(channels.project(0, each.record.beam)[0]) ** 2)
        assert each.record.row["threshold"] == pytest.approx(max(gains))


def test_the_conditional_mean_compares_means_and_not_totals():
    mean = runpy.run_path(str(BLIND))["conditional_mean"]
    choices = np.array([[0, 1], [0, 2], [0, 2], [3, 1]])
    assert mean(choices, np.array([1.0, 4, 4, 5])).tolist() == [3, 2]


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_every_feedback_ends_with_the_strongest_under_the_last_setting(feedback):
    tree = blind("mean", 4, elements=8, devices=30, select=3, rounds=3, feedback=feedback)
    for each in played(tree, SURFACE, BLIND):
        assert each.record.selected.tolist() == sorted(np.argsort(each.gains)[-3:])
        assert each.measured == pytest.approx(each.gains)


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_a_later_selection_costs_what_it_would_alone(feedback):
    """With one try, the last selection repeats the first, after a restart of one use."""

    class Once(runpy.run_path(str(BLIND))["BlindSurface"]):
        name = "blind-surface"

        def aggregator(self, air):
            return self.select_under(air, air.rng.spawn(1)[0].integers(4, size=2))

    tree = blind("best", 1, devices=30, select=3, feedback=feedback)
    [twice], [once] = played(tree, SURFACE, BLIND), played(tree, SURFACE, Once)
    assert twice.record.row["messages_down"] == 2 * once.record.row["messages_down"] + 1


# Liars


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_a_liar_displaces_an_honest_device_and_arrives_weak(tmp_path, feedback):
    gains = np.array([0.5, 1, 2, 3, 4, 1.5])
    keys = channel_file(tmp_path, np.sqrt(gains)[:, None]) | {"normalize": "none", "cohort": 2}
    tree = scenario(protocol="liar", select=3, feedback=feedback, noise_db=-20, **keys)
    [each] = played(tree, LIAR)
    assert 0 in each.record.selected
    level = each.record.row["threshold"]
    error = 1 / level + (math.sqrt(0.5 / level) - 1) ** 2 / 0.01
    assert each.record.row["mse_aggregation"] == pytest.approx(error, rel=1e-5)
    if feedback in ("all", "gated", "timer"):  # The others count by sums, in which it is weak too.
        assert each.record.selected.tolist() == [0, 3, 4]


def averaged(name, plugin, options, **keys):
    tree = scenario(**keys) | {"learning": {"aggregation": name, "options": options}}
    return netsim.rounds(tree, plugins=[plugin])


def test_a_flipped_sign_drags_the_mean_and_not_the_median():
    vectors = 1 + rayleigh(0, 5, 6).real / 10
    sent = vectors * np.array([-4, -4, 1, 1, 1])[:, None]
    options = {"liars": 2, "strength": 4}
    for name, expected in (("mean", sent.mean(axis=0)), ("median", vectors[2:].min(axis=0))):
        rounds = averaged(f"flipped-{name}", FLIP, options, devices=5, select=5, noise_db=-200)
        assert next(rounds).average(vectors) == pytest.approx(expected, abs=1e-5)


# Privacy


@pytest.mark.parametrize(
    ("z", "rounds", "epsilon"),
    [(1, 1, 4.3772), (2, 1, 1.9931), (5, 100, 9.9973), (0.2, 20, 344.45)],
)
def test_epsilon_is_that_of_the_gaussian_mechanism(z, rounds, epsilon):
    """The values are those of the package dp-accounting, at δ = 10⁻⁵."""
    keys = {"devices": 2, "select": 2, "rounds": rounds, "noise_db": -100}
    for current in averaged("private", PRIVATE, {"multiplier": z}, **keys):
        current.average(np.ones((2, 4)))
    assert current.row["epsilon"] == pytest.approx(epsilon, rel=3e-5)


def test_epsilon_is_that_of_the_device_with_the_most_turns():
    turns = np.zeros(6)
    epsilon = runpy.run_path(str(PRIVATE))["epsilon"]
    options = {"multiplier": 2, "delta": 1e-3}
    for current in averaged("private", PRIVATE, options, devices=6, select=2, rounds=12):
        current.average(np.ones((2, 4)))
        turns[current.selected] += 1
        assert current.row["epsilon"] == pytest.approx(epsilon(math.sqrt(turns.max()) / 2, 1e-3))
    assert turns.max() < 12


def test_epsilon_counts_the_noise_that_a_weak_link_really_has():
    current = next(averaged("private", PRIVATE, {"clip": 1}, devices=2, select=2, noise_db=65))
    z = 2 * current.average(np.zeros((2, 100_000))).std()
    assert z > 4  # which is more than the multiplier asks for
    epsilon = runpy.run_path(str(PRIVATE))["epsilon"]
    assert current.row["epsilon"] == pytest.approx(epsilon(1 / z, 1e-5), rel=0.01)


def test_the_summary_shows_the_last_epsilon_beside_the_mean(tmp_path):
    learning = {"aggregation": "private", "options": {"multiplier": 2}}
    tree = scenario(devices=2, select=2, rounds=4, noise_db=-100) | {"learning": learning}
    for current in netsim.rounds(tree, plugins=[PRIVATE], out=tmp_path / "run"):
        current.average(np.ones((2, 4)))
    assert re.search(r"epsilon +3\.\d+ ± \S+, last 4\.377", str(netsim.open(tmp_path / "run")))


# Cohorts, workers and resumes


def study(name, folder):
    """A small run of it on a lossy link, and its plugins."""
    if name == "surface":
        keys = {"devices": 12, "select": 3, "feedback": "ladder", "rounds": 4}
        return blind("mean", 3, uplink_loss=0.1, downlink_loss=0.1, **keys), [SURFACE, BLIND]
    if name == "liar":
        keys = {"devices": 12, "select": 3, "feedback": "ladder", "rounds": 4}
        return scenario(protocol="liar", uplink_loss=0.1, downlink_loss=0.1, **keys), [LIAR]
    images.write_idx(folder)
    keys, plugin = {
        "choice": ({"protocol.name": "power-of-choice"}, CHOICE),
        "flip": ({"learning.aggregation": "flipped-mean", "learning.options.liars": 3}, FLIP),
        "private": ({"learning.aggregation": "private"}, PRIVATE),
    }[name]
    keys |= {"network.devices": 8, "link.uplink_loss": 0.1, "link.downlink_loss": 0.1}
    return images.scenario(folder, keys), [plugin]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["choice", "surface", "liar", "flip", "private"])
def test_cohorts_workers_and_a_resume_change_no_byte(name, tmp_path, monkeypatch):
    tree, plugins = study(name, tmp_path)

    def files(cohort, **options):
        folder = tmp_path / "run"
        own = tree | {"engine": {"cohort": cohort}, "log": {"level": "messages"}}
        assert "changes_itself" not in netsim.run(own, folder, plugins=plugins, **options).summary
        found = [(folder / file).read_bytes() for file in ("rounds.csv", "messages.jsonl")]
        shutil.rmtree(folder)
        return found

    whole = files(100, jobs=1)
    assert files(1, jobs=1) == whole
    assert files(5, jobs=2) == whole

    commit = writer.RunWriter.commit
    written = []

    def interrupting(self, record):
        commit(self, record)
        written.append(record.row["round"])
        if written == [0, 1]:
            self.checkpoint()
            raise KeyboardInterrupt

    monkeypatch.setattr(writer.RunWriter, "commit", interrupting)
    with pytest.raises(KeyboardInterrupt):
        files(100, jobs=1)
    assert files(100, jobs=1, resume=True) == whole
    assert written == [0, 1, 2, 3]
