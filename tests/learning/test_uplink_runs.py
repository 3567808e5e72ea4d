"""Weights, rounded broadcasts and aggregation plugins in the built-in training."""

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.execution.replay import Replay
from netsim.plugins import Aggregation, check
from tests.learning.images import column
from tests.learning.own import blobs, saved
from tests.support import ROOT, parse_lines

pytest.importorskip("torch")
from netsim.learning.trainer import Trainer

TOP_K = ROOT / "examples" / "aggregations" / "top_k.py"
MOMENTUM = ROOT / "examples" / "aggregations" / "momentum.py"
NEW = {"weights": "examples", "size_spread": 0.5, "model_bits": 6, "local_steps": 1}
LOSSY = {"rounds": 6, "link.uplink_loss": 0.1, "link.downlink_loss": 0.1, "log.level": "messages"}


@pytest.fixture
def tree(tmp_path):
    (tmp_path / "data").mkdir()
    return lambda keys=(), **learning: saved(tmp_path / "data", blobs((8, 8)), keys, **learning)


@pytest.fixture
def turns(monkeypatch):
    """Each local training's starting model, number of examples and update."""
    seen = []
    update = Trainer.update

    def noting(self, model, share, rng):
        result = update(self, model, share, rng)
        seen.append((model, len(share), result[0].copy()))
        return result

    monkeypatch.setattr(Trainer, "update", noting)
    return seen


def simulator(tree, plugins=()):
    return Simulator(runner.plan(tree, plugins).setups[0])


@pytest.mark.parametrize("aggregation", ["analog", "ideal", "digital"])
def test_the_exact_model_steps_by_the_weighted_mean_from_the_rounded_one(tree, turns, aggregation):
    run = simulator(tree({"radio.noise_db": -200}, aggregation=aggregation, **NEW))
    before = run.round(0).record.state["model"]
    turns.clear()
    after = run.round(1).record.state["model"]
    starts, sizes, updates = zip(*turns, strict=True)
    assert len(set(sizes)) > 1
    assert after - before == pytest.approx(np.average(updates, 0, sizes), abs=1e-6)
    assert all(start is starts[0] for start in starts)
    assert len(np.unique(starts[0])) <= 64 < len(np.unique(before))
    assert abs(starts[0] - before).max() <= np.ptp(before) / 63


def test_a_round_copies_the_memory_of_its_own_devices_alone(tree):
    run = simulator(tree(aggregation="top-k"), [TOP_K])
    earlier = [run.round(index).record for index in range(4)][-1].state
    kept = {key: array.copy() for key, array in earlier.items()}
    record = run.round(4).record
    memories = [key for key in earlier if key.endswith(".unsent")]
    replaced = {int(k.split(".")[1]) for k in memories if record.state[k] is not earlier[k]}
    assert set() < replaced <= set(record.selected)
    assert len(replaced) < len(memories)
    assert all(np.array_equal(earlier[key], kept[key], equal_nan=True) for key in kept)


def files(folder):
    names = "rounds.csv", "messages.jsonl", "devices.csv", "continuation.npz"
    return {name: (folder / name).read_bytes() for name in names}


@pytest.mark.parametrize(
    ("learning", "keys", "workers"),
    [
        pytest.param(
            {"aggregation": "top-k", "order": "train-first"},
            {"protocol.priority": "update"},
            True,
            marks=pytest.mark.slow,
        ),
        ({"aggregation": "momentum", "broadcast": "adaptive"}, {}, False),
        ({"aggregation": "digital", "update_bits": 2, "broadcast": "adaptive"}, {}, False),
        ({"aggregation": "votes"}, {"radio.power_control": "optimal"}, False),
    ],
)
def test_a_run_resumes_replays_and_moves_to_workers(tree, tmp_path, learning, keys, workers):
    source = tree(LOSSY | keys, **NEW | learning)
    plugins = [TOP_K, MOMENTUM]

    def run(name, changes=(), **options):
        plan = runner.plan(source | dict(changes), plugins)
        runner.execute(plan, tmp_path / name, warn=print, resume=True, **options)
        return files(tmp_path / name)

    def interrupt(rounds, done=[]):  # noqa: B006
        done.append(rounds)
        if sum(done) == 3:
            raise KeyboardInterrupt

    whole = run("whole")
    with pytest.raises(KeyboardInterrupt):
        run("stopped", advance=interrupt)
    assert run("stopped") == whole
    run("grown", {"rounds": 3})
    assert run("grown") == whole
    assert run("cohorts", {"engine.cohort": 7}) == whole
    assert not workers or run("workers", jobs=2) == whole

    # Only a signaling that follows the training needs the plugin.
    replay = Replay(tmp_path / "whole", plugins if "order" in learning else ())
    logged = [line for line in parse_lines(whole["messages.jsonl"]) if line["event"] != "model"]
    for index in (5, 2):
        lines = parse_lines(b"\n".join(replay.lines(index)))
        expected = [line for line in logged if line["round"] == index]
        if "order" not in learning:  # such a replay ends with the signaling
            expected[-1]["t_ns"] = lines[-1]["t_ns"]
        assert lines == expected


@pytest.mark.parametrize("aggregation", ["analog", "digital", "votes", "top-k", "momentum"])
def test_a_training_that_diverges_is_no_fault_of_the_aggregation(tree, aggregation):
    run = simulator(tree(aggregation=aggregation, learning_rate=1e25), [TOP_K, MOMENTUM])
    rounds = [run.round(index).record for index in range(2)]
    assert [record.row["outcome"] for record in rounds] == ["diverged"] * 2
    assert not column(rounds, "applied").any()


class Loud(Aggregation):
    name = "loud"

    def encode(self, update, device):
        return 2 * np.sign(update)

    def decode(self, received, aggregator):
        return 0.01 * np.sign(received)


class Forgetful(Loud):
    name = "forgetful"
    velocity = 0

    def encode(self, update, device):
        return np.sign(update)

    def decode(self, received, aggregator):
        self.velocity = 0.5 * self.velocity + 0.001 * received
        return self.velocity


def test_the_check_gives_one_message_for_too_much_power(tree):
    [fault] = check(tree(aggregation="loud"), plugins=[Loud])
    assert fault.startswith("The aggregation loud failed on device")
    assert "too much power" in fault


@pytest.mark.filterwarnings("ignore:.*changes itself")
def test_state_on_the_plugin_itself_is_noticed_and_still_resumes(tree, tmp_path):
    source = tree(aggregation="forgetful", local_steps=1)
    whole = netsim.run(source, plugins=[Forgetful], out=tmp_path / "whole")
    assert whole.summary["changes_itself"]
    netsim.run(source | {"rounds": 2}, plugins=[Forgetful], out=tmp_path / "grown")
    netsim.run(source, plugins=[Forgetful], out=tmp_path / "grown", resume=True)
    assert files(tmp_path / "grown") == files(tmp_path / "whole")
