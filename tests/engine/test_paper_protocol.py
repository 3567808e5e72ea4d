import numpy as np
import pytest
from scipy import stats

import netsim
from tests.support import (
    assert_log_adds_up,
    channel_file,
    column,
    parse_lines,
    rayleigh,
    scenario,
    simulate,
    traced,
    within,
)


def test_tiny_is_the_trace_worked_out_on_paper(tmp_path):
    result = netsim.run(netsim.load("tiny"), tmp_path)
    lines = parse_lines((tmp_path / "messages.jsonl").read_bytes())
    keys = ("t_ns", "kind", "direction", "device", "bits", "uses", "status")
    # A use is 1 µs. The pilot takes 1, a turnaround 10, and each 16 + 32 bit message 48.
    assert [tuple(line[key] for key in keys) for line in lines[:-1]] == [
        (0, "beam", "down", None, 0, 1, "delivered"),
        (11_000, "feedback", "up", 0, 48, 48, "delivered"),
        (59_000, "feedback", "up", 1, 48, 48, "delivered"),
        (107_000, "feedback", "up", 2, 48, 48, "delivered"),
        (155_000, "feedback", "up", 3, 48, 48, "delivered"),
        (213_000, "threshold", "down", None, 48, 48, "delivered"),
    ]
    assert (lines[-1]["event"], lines[-1]["t_ns"]) == ("round_end", 261_000)
    ranked = sorted(lines[1:5], key=lambda line: -line["gain"])
    assert lines[5]["threshold"] == ranked[1]["gain"]
    assert lines[-1]["selected_devices"] == sorted(line["device"] for line in ranked[:2])
    assert result.rounds["duration_s"].tolist() == [261e-6]
    assert result.rounds["energy_up"] == pytest.approx([4 * 48e-6])


@pytest.mark.parametrize(("beams", "train"), [(1, 1), (9, 1), (9, 4)])
@pytest.mark.parametrize("objective", [{"select": 5}, {"mse_limit": 0.4}])
def test_outcome_equals_brute_force_on_the_logged_beams(tmp_path, objective, beams, train):
    channels, power = rayleigh(1, 4, 30, 3), 10**0.3
    keys = channel_file(tmp_path, channels) | objective
    tree = scenario(**keys, rounds=4, beams=beams, train=train, power_db=3)
    for index, matrix in enumerate(channels):
        row, lines = traced(tree, index)
        sent = [np.array(line["beam"]) @ [1, 1j] for line in lines if line.get("kind") == "beam"]
        gains = [np.array([abs(np.vdot(h, beam)) ** 2 for h in matrix]) for beam in sent[:beams]]
        if "select" in objective:
            best = max(gains, key=lambda gain: sorted(gain)[-5])
            chosen = sorted(np.argsort(best)[-5:])
        else:
            best = max(gains, key=lambda gain: sum(gain >= 1 / (power * 0.4)))
            chosen = list(np.flatnonzero(best >= 1 / (power * 0.4)))
        assert lines[-1]["selected_devices"] == chosen
        assert row["mse"] == pytest.approx(1 / (power * best[chosen].min()), rel=1e-12)
        assert row["mse"] <= row["mse_applied"] <= objective.get("mse_limit", row["mse"] * 1.000001)


@pytest.mark.parametrize("train", [1, 3])
@pytest.mark.parametrize(
    ("objective", "beams", "down", "up"),
    [
        ({"select": 10}, 1, 2, 100),
        ({"select": 10}, 7, 9, 700),
        ({"mse_limit": 0.5}, 1, 2, 0),
        ({"mse_limit": 0.5}, 7, 9, 700),
    ],
)
def test_message_counts(objective, beams, down, up, train):
    result = netsim.run(scenario(**objective, beams=beams, train=train))
    expected = {"messages_down": down, "bits_down": 48, "uses_down": down - 1 + 48}
    expected |= {"messages_up": up, "bits_up": 48 * up, "uses_up": 48 * up}
    for name, value in expected.items():
        assert result.rounds[name][0] == result.summary["theory"][name] == value


def test_trains_save_turnarounds_and_nothing_else():
    single, trains = (simulate(beams=8, train=train)[0].record for train in (1, 4))
    assert single.selected.tolist() == trains.selected.tolist()
    assert single.end_ns - trains.end_ns == (8 - 2) * 2 * 10_000


def test_a_longer_search_starts_with_a_shorter_ones_beams():
    def beams(count):
        _, lines = traced(scenario(beams=count, devices=10))
        return [line["beam"] for line in lines if line.get("kind") == "beam"][:10]

    assert beams(10) == beams(100) == beams(300)


def test_the_written_log_adds_up_to_the_written_table(tmp_path):
    keys = {"uplink_loss": 0.2, "downlink_loss": 0.1, "retries": 1, "access": "aloha"}
    table = netsim.run(scenario(rounds=5, beams=2, **keys), tmp_path).rounds
    lines = parse_lines((tmp_path / "messages.jsonl").read_bytes())
    assert [line["t_ns"] for line in lines] == sorted(line["t_ns"] for line in lines)
    for index in range(5):
        own = [line for line in lines if line["round"] == index]
        assert_log_adds_up({name: values[index] for name, values in table.items()}, own)
        assert own[0]["t_ns"] == table["start_ns"][index]
        assert own[-1]["t_ns"] - own[0]["t_ns"] == round(table["duration_s"][index] * 1e9)


def test_cohorts_of_1_7_and_k_write_the_same_files(tmp_path):
    for cohort in (1, 7, 100):
        netsim.run(scenario(rounds=3, beams=3, cohort=cohort), tmp_path / str(cohort))
    for name in ("rounds.csv", "messages.jsonl", "devices.csv"):
        assert len({(folder / name).read_bytes() for folder in tmp_path.iterdir()}) == 1


@pytest.mark.parametrize("power_db", [0, 7])
def test_mse_has_its_exact_distribution(power_db):
    mse, power = column(simulate(rounds=1000, power_db=power_db), "mse"), 10 ** (power_db / 10)
    fit = stats.kstest(mse, lambda x: stats.binom.sf(9, 100, np.exp(-1 / (power * x))))
    assert fit.pvalue > 0.01
    assert within(mse, 0.43129 / power)


@pytest.mark.parametrize("power_db", [0, -3])
def test_count_is_binomial(power_db):
    counts = column(simulate(rounds=1000, mse_limit=0.8, power_db=power_db), "selected")
    exact = stats.binom(100, np.exp(-1 / (10 ** (power_db / 10) * 0.8)))
    edges = [-1, *np.unique(exact.ppf([0.1, 0.25, 0.5, 0.75, 0.9])), 100]
    observed, _ = np.histogram(counts, np.array(edges) + 0.5)
    assert stats.chisquare(observed, 1000 * np.diff(exact.cdf(edges))).pvalue > 0.01


def test_reference_values():
    assert within(column(simulate(rounds=300, beams=100, train=100), "mse"), 0.323)
    assert within(column(simulate(rounds=100, devices=10**4, mse_limit=0.35), "selected"), 574.33)


def test_a_round_with_nobody_is_an_ordinary_row(tmp_path):
    result = netsim.run(scenario(mse_limit=0.001, rounds=2), tmp_path)
    assert result.rounds["selected"].tolist() == [0, 0]
    assert result.rounds["outcome"].tolist() == ["empty", "empty"]
    assert np.isnan(result.rounds["mse"]).all()
    assert result.summary["metrics"]["mse"]["mean"] is None
    assert result.summary["complete"]


@pytest.mark.parametrize("keys", [{"deadline": "5 ms"}, {"preset": "nr"}, {"doppler": 1}])
def test_auto_uses_trains_only_where_they_change_no_outcome(keys):
    assert netsim.load(scenario(beams=101)).protocol.train == 64
    assert netsim.load(scenario(beams=101, **keys)).protocol.train == 1


@pytest.mark.parametrize(
    "trouble", [{"noisy_signaling": True}, {"uplink_loss": 0.1}, {"gain_bits": 5}, {"beams": 2}]
)
def test_theory_is_shown_only_where_it_holds(trouble):
    assert "mse" in netsim.run(scenario()).summary["theory"]
    assert "mse" not in netsim.run(scenario(**trouble)).summary["theory"]
