"""What a training tells the protocol: from a loop, and from the built-in learning."""

import numpy as np
import pytest

import netsim
from netsim import InputError, plugins
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.execution.replay import Replay
from netsim.protocols import Beam, Decision, Protocol, Threshold
from tests.learning import images
from tests.support import ROOT, command, scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*not the official")
CHOICE = ROOT / "examples/plugins/power_of_choice.py"
READ = {}  # the protocol's latest readings


def announce(air):
    beam = np.eye(air.antennas, dtype=complex)[0]
    yield air.broadcast(Beam(beam))
    yield air.broadcast(Threshold(1.5))
    return Decision(beam, 1.5)


class Reader(Protocol):
    """It serves the devices whose gain reaches ζ."""

    name = "reader"

    def aggregator(self, air):
        READ.update(air=air.told("loss"), loss=[], examples=[])
        return announce(air)

    def device(self, radio):
        yield radio.listen()
        for name in ("loss", "examples"):
            READ[name] += radio.told(name).tolist()
            radio.told(name)[:] = -1  # which must change nothing
        radio.join(radio.gain >= (yield radio.listen()).threshold)


def same(found, expected):
    return np.array_equal(found, expected, equal_nan=True)


def loop(**keys):
    keys = {"devices": 3, "select": 1, "rounds": 4, "cohort": 2} | keys
    return netsim.rounds(scenario(protocol="reader", **keys), plugins=[Reader])


def test_a_loop_tells_the_devices_and_the_aggregator_until_it_tells_them_again():
    rounds = loop()
    losses = np.array([0.5, np.nan, 2])
    first = next(rounds)
    assert same(READ["loss"], [np.nan] * 3) and np.isnan(READ["air"])
    first.tell(loss=losses, examples=[3, 4, 5])
    losses[:] = 9
    next(rounds).tell(loss=7)
    assert same(READ["loss"], [0.5, np.nan, 2]) and np.isnan(READ["air"])
    next(rounds).tell(loss=losses)
    assert same(READ["loss"], [0.5, np.nan, 2]) and READ["air"] == 7
    next(rounds)
    assert READ == {"air": 7, "loss": [9, 9, 9], "examples": [3, 4, 5]}
    with pytest.raises(InputError, match="Call tell before"):
        first.tell(loss=1)


@pytest.mark.parametrize("value", [[1, 2], [[1, 2, 3]], [1j, 2, 3], "low", None, [[1], [1, 2]]])
def test_a_wrong_value_tells_nothing(value):
    rounds = loop()
    with pytest.raises(InputError, match="tell needs one real number for examples, or 3"):
        next(rounds).tell(loss=1, examples=value)
    next(rounds)
    assert np.isnan(READ["air"])


def test_neighbours_are_told_nothing():
    told = []

    class Noting(Reader):
        def aggregator(self, air):
            told.append(air.told("loss"))
            return super().aggregator(air)

    tree = scenario(protocol="reader", devices=3, select=1, rounds=2, topology={"kind": "disc"})
    tree["network"]["neighbours"] = 6
    rounds = netsim.rounds(tree, plugins=[Noting])
    next(rounds).tell(loss=7)
    next(rounds)
    assert same(np.sort(told[-7:]), [7] + [np.nan] * 6)


@pytest.mark.slow
def test_a_loop_s_folder_says_why_it_cannot_be_replayed(tmp_path):
    tree = scenario(protocol="power-of-choice", devices=6, select=2, rounds=3, level="off")
    tree["protocol"]["options"] = {"shortlist": 6}
    for current in netsim.rounds(tree, plugins=[CHOICE], out=tmp_path / "run"):
        current.tell(loss=[0, 5, 1, 2, 4, 3])
    assert current.selected.tolist() == [1, 4]
    arguments = str(tmp_path / "run"), "--plugin", str(CHOICE)
    said = command("log", *arguments, "--round", "2", "--explain")
    assert said.returncode and "reads radio.told('loss'), and a folder does not keep" in said.stderr
    page = command("report", *arguments)
    assert page.returncode == 0 and "cannot be replayed" in page.stderr


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    images.write_idx(folder)
    return folder


def simulator(data, keys=(), **learning):
    keys = {"protocol.name": "reader", "engine.cohort": 7} | dict(keys)
    return Simulator(runner.plan(images.scenario(data, keys, **learning), [Reader]).setups[0])


def test_each_device_is_told_its_examples_and_the_loss_of_its_last_training(data):
    running = simulator(data, size_spread=0.5)
    record = running.round(0).record
    assert same(READ["loss"], [np.nan] * 20) and np.isnan(READ["air"])
    assert sum(READ["examples"]) == 200 and len(set(READ["examples"])) > 1
    for index in (1, 2, 3):
        before = np.array(READ["loss"])
        following = running.round(index).record
        losses = np.array(READ["loss"])
        assert losses[record.selected].mean() == pytest.approx(record.row["train_loss"])
        assert same(np.delete(losses, record.selected), np.delete(before, record.selected))
        state, record = record.state, following

    resumed = simulator(data, size_spread=0.5)
    resumed.restore(state)
    resumed.round(3)
    assert same(READ["loss"], losses)


def test_devices_that_train_first_know_this_round_s_loss(data):
    running = simulator(data, {"link.offline": 0.3}, order="train-first")
    record = running.round(0).record
    losses = np.array(READ["loss"])
    assert 0 < np.isnan(losses).sum() < 12  # those that are offline have not trained
    assert losses[record.selected].mean() == pytest.approx(record.row["train_loss"])


@pytest.mark.parametrize("order", ["select-first", "train-first"])
def test_a_replay_trains_again_and_gives_the_log_s_lines(data, tmp_path, order):
    keys = {"protocol.name": "power-of-choice", "log.level": "messages", "rounds": 3}
    tree = images.scenario(data, keys | {"network.devices": 8}, order=order)
    netsim.run(tree, tmp_path / "run", plugins=[CHOICE])
    logged = (tmp_path / "run/messages.jsonl").read_bytes().splitlines()
    signaling = [line for line in logged if b'"round":2,' in line and b'"model"' not in line]
    assert list(Replay(tmp_path / "run", [CHOICE]).lines(2)) == signaling


def test_check_tells_a_protocol_made_up_numbers():
    class Relative(Protocol):
        """It compares each member's loss with its cohort's, which shows only once it is told."""

        name = "relative"
        aggregator = staticmethod(announce)

        def device(self, radio):
            yield radio.listen()
            yield radio.listen()
            losses = radio.told("loss")
            radio.join(~(losses < losses.mean()))

    tree = scenario(protocol="relative", devices=10, select=2)
    [fault] = plugins.check(tree, plugins=[Relative])
    assert fault.startswith("When it is told numbers from 1 to 2, a cohort of 1 differs")
