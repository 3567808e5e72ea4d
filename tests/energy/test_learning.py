"""What training and the model traffic draw."""

import numpy as np
import pandas as pd
import pytest

import netsim
from tests.learning import images
from tests.support.folders import results

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

K, S = 20, 5
FIRST = {"order": "train-first"}
LOOP = {"network.devices": K, "network.antennas": 2, "objective.select": S, "rounds": 6}


def played(digits, energy, keys=(), **learning):
    keys = {"energy": energy, "rounds": 2} | dict(keys)
    return images.records(images.scenario(digits, keys, local_steps=1, **learning))


def in_state(record, state):
    return record.drawn.by_state[["listen", "send", "sleep", "wake", "compute"].index(state)]


def without_amplifiers(record):
    joules = record.drawn.by_device.copy()
    for spent in record.energy.values():
        joules -= spent.alike
        joules[spent.devices] -= spent.besides
    return joules


@pytest.mark.parametrize("aggregation", ["analog", "digital"])
def test_the_amplifiers_draw_for_what_was_really_sent(digits, aggregation):
    for record in played(digits, {"efficiency": 0.25}, aggregation=aggregation):
        assert record.row["model_energy_drawn"] == pytest.approx(4 * record.row["model_energy_up"])
        both = record.row["energy_drawn"] + record.row["model_energy_drawn"]
        assert record.drawn.by_device.sum() == pytest.approx(both)


def test_only_those_that_take_part_stay_awake_and_train(digits):
    energy = {"listen": 1, "send": 1, "compute": 3}
    record = played(digits, energy, training_time="2 s")[0]
    expected = np.full(K, record.row["duration_s"])
    expected[record.selected] += record.row["model_duration_s"] + 3 * 2
    assert without_amplifiers(record) == pytest.approx(expected)


def test_under_train_first_all_hear_the_model_and_train(digits):
    """The model's 50,890 numbers and a header take 1.628496 s. Devices then doze as they train."""
    energy = {"listen": 1, "compute": 3, "wake": 0}
    record = played(digits, energy, {"link.offline": 0.3}, training_time="2 s", **FIRST)[0]
    joules = np.delete(without_amplifiers(record), record.selected)
    online = record.row["messages_up"]
    assert S < online < K
    assert sorted(joules) == pytest.approx(
        [0] * (K - online) + [1.628496 + 49e-6 + 3 * 2] * (online - S)
    )


def test_a_device_that_missed_the_model_sleeps_from_then_on(digits):
    keys = {"link.downlink_loss": 1}
    record = played(digits, {"listen": 1, "compute": 3}, keys, training_time="2 s", **FIRST)[0]
    assert record.drawn.by_device == pytest.approx(1.628496)


@pytest.mark.parametrize("order", [{}, FIRST])
def test_a_device_wakes_once_for_all_parts_of_a_round(digits, order):
    record = played(digits, {"wake": 1}, **order)[0]
    assert in_state(record, "wake") == K


@pytest.mark.parametrize("order", [{}, FIRST])
def test_a_late_device_computes_until_it_gives_up(digits, order):
    times = ["1 s", "9 s"] * (K // 2)
    record = played(digits, {"compute": 1}, training_time=times, wait="2 s", **order)[0]
    trained = np.isin(np.arange(K), record.selected) | bool(order)
    assert len(record.late)
    assert without_amplifiers(record) == pytest.approx(trained * np.tile([1, 2], K // 2))


def test_a_stale_update_is_paid_for_once_over_the_rounds(digits):
    """A round takes about 3.7 s, of which the model's broadcast takes 1.6, and the wait 2."""
    times = ["1 s"] * (K - 1) + ["5 s"]
    settings = {"training_time": times, "wait": "2 s", "max_staleness": 3} | FIRST
    first, second = map(without_amplifiers, played(digits, {"compute": 1}, **settings))
    assert first[0] == second[0] == pytest.approx(1)
    assert 2 < first[-1] < 2.1
    assert first[-1] + second[-1] == pytest.approx(5)


def test_a_replay_trains_where_the_updates_drain_batteries(digits, tmp_path):
    energy = {"listen": "1 mW", "efficiency": 0.1, "battery": 0.05}
    tree = images.scenario(digits, {"energy": energy, "log.level": "messages"}, local_steps=1)
    whole = netsim.run(tree, tmp_path / "whole")
    assert 0 < whole.rounds["devices_alive"][-1] < K
    unlogged = netsim.run(tree | {"log.level": "off"}, tmp_path / "unlogged")
    logged = whole.messages(round=3).query("event != 'model'")
    assert unlogged.messages(round=3)["t_ns"].tolist() == logged["t_ns"].tolist()
    netsim.run(tree | {"rounds": 2}, tmp_path / "grown")
    netsim.run(tree, tmp_path / "grown", resume=True)
    assert results(tmp_path / "grown") == results(tmp_path / "whole")


def looped(folder, energy):
    """It sends a model in every other round."""
    keys = LOOP | {"energy": energy, "channel.round_interval": "1 s", "log.level": "off"}
    for index, round in enumerate(netsim.rounds(keys, out=folder)):
        if index % 2:
            round.average(np.random.default_rng(index).standard_normal((S, 100)))
    return netsim.open(folder)


def test_a_loop_draws_for_what_it_sends(tmp_path):
    result = looped(tmp_path, {"listen": 1, "send": 1, "sleep": 1})
    table = result.table()
    drawn = table["energy_drawn"] + table["model_energy_drawn"]
    assert (drawn - table["energy_up"] - table["model_energy_up"]).tolist() == pytest.approx(
        [K] * 6
    )
    assert pd.read_csv(tmp_path / "devices.csv")["energy_drawn"].sum() == pytest.approx(drawn.sum())
    assert len(result.messages(round=1))  # by a replay, which checks the row


@pytest.mark.usefixtures("page_alone")
def test_a_loop_drains_batteries_and_cannot_be_replayed(tmp_path):
    """Only the model traffic is long enough to empty one."""
    result = looped(tmp_path, {"listen": 1, "battery": "5.5 mJ"})
    assert result.rounds["devices_alive"][:3].tolist() == [K, K, K - S]
    with pytest.raises(netsim.InputError, match="its batteries depend on what a loop"):
        result.messages(round=1)
    assert "its batteries depend on what a loop" in result.report().read_text("utf-8")
