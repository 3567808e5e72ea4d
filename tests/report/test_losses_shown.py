"""The budget in the terminal, in `--explain`, in `compare` and on the pages."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.errors import InputError
from netsim.protocols.random_beam import RandomBeam
from tests.report.support import asked, cli, saved, table
from tests.support import ROOT, channel_file, scenario
from tests.support.plots import axes_of, report

AGED = {"rounds": 9, "devices": 30, "select": 5, "doppler": 40, "ageing": "clarke"}
AGED |= {"phase_error_deg": 10}


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("aged"), **AGED)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    sweep = {"radio.phase_error_deg": [0, 10], "seed": [1, 2]}
    return saved(tmp_path_factory.mktemp("swept"), rounds=4, devices=30, select=5, sweep=sweep)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def ideals(folder):
    """Each round's ideal SNR, from the table alone."""
    rows = pd.read_csv(folder / "rounds.csv")
    return 10 * np.log10(rows.selected / (0.01 * rows.mse))


def steps(text):
    found = re.findall(r"^  (ideal|lost to \w+|delivered) +(.+)$", text, re.MULTILINE)
    return {name: list(map(float, figures.split())) for name, figures in found}


def test_a_run_prints_the_losses_that_matter(aged):
    summary = summary_of(aged)
    assert steps(repr(netsim.open(aged))) == {
        "ideal": [round(ideals(aged).mean(), 1)],
        "lost to ageing": [round(summary["sum_losses_db"]["ageing"], 1)],
        "lost to phase": [round(summary["sum_losses_db"]["phase"], 1)],
        "delivered": [round(summary["metrics"]["sum_snr_db"]["mean"], 1)],
    }


def test_a_run_that_loses_under_a_decibel_prints_none():
    result = netsim.run(scenario(rounds=5, phase_error_deg=0.3))
    assert 0.1 < result.summary["sum_losses_db"]["phase"] < 1
    assert not steps(repr(result))


def test_a_rare_collapse_is_named_though_the_mean_hides_it(monkeypatch, tmp_path):
    search = RandomBeam.aggregator
    factors = iter([1, 1, 0.01] + [1] * 37)

    def aggregator(self, air):
        decision = yield from search(self, air)
        return replace(decision, threshold=next(factors, 1) * decision.threshold)

    monkeypatch.setattr(RandomBeam, "aggregator", aggregator)
    result = netsim.run(scenario(rounds=40, devices=20, level="off"), tmp_path)
    assert result.summary["sum_losses_db"] == {"level": pytest.approx(0.5, abs=1e-4)}
    for text in repr(result), cli("compare", tmp_path)[1]:
        assert "In 1 of 40 rounds ζ was more than 10 dB under" in text
        assert "up to 20 dB" in text


def test_the_worst_round_stands_beside_the_median(aged):
    snr = np.array([float(row["sum_snr_db"]) for row in table(aged)])
    worst, median = np.argsort(snr)[[0, 4]]
    text = cli("log", aged, "--worst", "sum_snr_db", "--explain")[0]
    assert re.search(rf"round {worst} \(dB\) +median round {median}\n", text)
    assert steps(text)["delivered"] == snr[[worst, median]].round(1).tolist()
    assert steps(text)["ideal"] == ideals(aged)[[worst, median]].round(1).tolist()
    rounds = asked(aged, "--explain")
    (found,) = asked(aged, "--worst", "sum_snr_db", "--explain")
    assert found["losses_db"] == rounds[worst]["losses_db"]
    assert found["median_losses_db"] == rounds[median]["losses_db"]
    assert [sum(each["losses_db"].values()) for each in rounds] == pytest.approx(ideals(aged) - snr)
    assert netsim.open(aged).explain(worst="sum_snr_db")["explanation"] == text.strip()
    assert asked(aged, "--explain", "--device", 0)[3]["losses_db"] == rounds[3]["losses_db"]


def test_the_device_furthest_from_aligned_is_named(tmp_path):
    """ζ is 4. Device 1 has a gain of 1 on subchannel 2, and so arrives at 1/2 there. That makes
    25/3 of an error of 1/4 + 25/3. Device 2 is strong everywhere, and device 0 is not selected."""
    np.save(tmp_path / "h.npy", np.array([[1, 1, 1], [3, 2, 1j], [2j, 3, -2]])[:, None, :])
    axes = ["devices", "antennas", "subchannels"]
    folder = saved(tmp_path / "run", path=str(tmp_path / "h.npy"), axes=axes, select=2)
    (found,) = asked(folder, "--explain")
    expected = {"device": 1, "share": 100 / 103, "amplitude": 0.5, "phase_deg": 0, "subchannel": 2}
    assert found["misaligned"] == [pytest.approx(expected, abs=1e-6)]
    assert "device 1 makes 97% of the error, at 0.500 and 0.0° on subchannel 2" in str(found)


def test_a_subchannel_that_a_device_has_not_joined_is_no_misalignment(tmp_path):
    plugin = ROOT / "examples/plugins/each_subchannel.py"
    keys = {"protocol": "each-subchannel", "model": "tdl-c", "subchannels": 8, "select": 3}
    folder = saved(tmp_path, [plugin], **keys)
    (found,) = asked(folder, "--explain", "--plugin", plugin)
    assert found["misaligned"] == []


def test_rounds_with_nothing_to_explain(tmp_path):
    keys = channel_file(tmp_path, [[[1], [2]], [[0.01], [0.01]]])
    folder = saved(tmp_path / "run", rounds=2, mse_limit=1, **keys)
    ideal, empty = asked(folder, "--explain")
    assert ideal["explanation"].endswith("The sum has its ideal SNR, 23.0 dB.")
    assert ideal["misaligned"] == empty["misaligned"] == []
    assert empty["losses_db"] is None
    assert "SNR" not in cli("log", folder, "--worst", "selected", "--explain")[0]


def test_a_sweep_and_compare_have_a_row_for_each_setting(swept):
    phases = [summary_of(swept / f"point-000{at}")["sum_losses_db"]["phase"] for at in (2, 3)]
    for text in repr(netsim.open(swept)), cli("compare", swept)[0]:
        header, still, turned = text.partition("Where the sum")[2].splitlines()[:3]
        assert header.split()[-5:] == ["ideal", "lost", "to", "phase", "delivered"]
        assert still.split()[-2] == "0.0"
        assert turned.split()[-2] == f"{np.mean(phases):.1f}"
    rows = pd.read_csv(io.StringIO(cli("compare", swept, "--format", "csv")[0]))
    assert rows["sum_losses_db.phase_mean"].tolist() == pytest.approx([0, np.mean(phases)])
    text = cli("compare", swept, "--metric", "sum_losses_db.phase", "--format", "markdown")[0]
    assert "Loss to phase (dB)" in text
    with pytest.raises(InputError, match="not a numeric column"):
        cli("log", swept / "point-0002", "--worst", "sum_losses_db.phase")


@pytest.mark.filterwarnings("ignore:urban")
def test_an_older_folder_has_dashes_and_no_zeros(aged):
    old = ROOT / "tests/release-0.2/urban"
    assert cli("compare", aged, old)[0].splitlines()[-1].split()[1:] == ["–"] * 4
    assert np.isnan(netsim.compare(aged, old)["sum_losses_db.phase_mean"][1])


def spans(axes):
    return np.array([(bar.get_x(), bar.get_x() + bar.get_width()) for bar in axes.patches])


def test_a_runs_page_has_a_waterfall_for_the_run_and_for_each_round(aged):
    content = report(aged)
    ideal = ideals(aged).mean()
    losses = summary_of(aged)["sum_losses_db"]
    ends = [ideal, ideal - losses["ageing"], ideal - losses["ageing"] - losses["phase"]]
    expected = [(0, ends[0]), ends[:2], ends[1:], (0, ends[2])]
    assert spans(axes_of(content, "losses")) == pytest.approx(np.array(expected), abs=1e-4)
    for each, own in zip(content.sequence["rounds"], ideals(aged), strict=True):
        assert each["losses"][0][:3] == ["ideal", 0, pytest.approx(own)]
        assert each["losses"][-2][2] == pytest.approx(each["row"]["sum_snr_db"], abs=0.1)


def test_a_sweeps_page_has_a_waterfall_and_a_table(swept):
    content = report(swept)
    rows = netsim.compare(swept)
    delivered = rows["sum_snr_db_mean"][1]
    expected = [[delivered + rows["sum_losses_db.phase_mean"][1], delivered]]
    assert spans(axes_of(content, "losses")) == pytest.approx(np.array(expected))
    (found,) = (each for each in content.last_tables if "SNR goes" in each.title)
    assert [row[-1] for row in found.rows] == [f"{x:.1f}" for x in rows["sum_snr_db_mean"]]


DRIFT = {"radio.frequency_error": 2, "link.closing_pilot_uses": 1}
TRAINING = {"channel.doppler": 2, "channel.ageing": "clarke", "learning.training_time": "100 ms"}
TRAINING |= {"learning.training_spread": 0.1}
REAL_SUMS = {
    "": DRIFT | {"learning.block_uses": 1000},  # which follows the advice on drift
    "updates, or parts of them, are lost.": {"link.uplink_loss": 0.3},
    "phases drift after the last pilot (pilots during": DRIFT,
    "phases drift after the last pilot (a smaller": DRIFT | {"learning.block_uses": 20000},
    "channels age while the devices train": TRAINING,
    "channels go on ageing": TRAINING | {"learning.block_uses": 9000},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("reason", REAL_SUMS)
def test_a_learning_run_says_why_its_real_sum_is_worse(digits, reason):
    pytest.importorskip("torch")
    keys = {"learning.dataset": "mnist", "learning.path": str(digits), "learning.local_steps": 1}
    result = netsim.run(scenario(rounds=4, devices=12, select=4) | keys | REAL_SUMS[reason])
    excess = np.nanmean(
        10 * np.log10(result.rounds["model_mse"] / result.rounds["mse_aggregation"])
    )
    found = re.search(r"real sum has an error (\d+) dB above .* because (.*)", repr(result))
    assert bool(found) == bool(reason)
    if found:
        assert int(found[1]) == round(excess)
        assert found[2].startswith(reason)


def test_updates_that_all_arrive_weak_err_together(monkeypatch, tmp_path):
    """Eight equal updates at half their amplitude make an error of 16, where eight independent
    ones make 2. That is 9 dB more."""
    search = RandomBeam.aggregator

    def aggregator(self, air):
        decision = yield from search(self, air)
        return replace(decision, threshold=4 * decision.threshold)

    monkeypatch.setattr(RandomBeam, "aggregator", aggregator)
    keys = scenario(rounds=2, select=8, **channel_file(tmp_path, np.ones((8, 1))))
    update = np.random.default_rng(0).standard_normal(2000)
    for each in netsim.rounds(keys, out=tmp_path / "run"):
        each.average([update] * 8)
    text = repr(netsim.open(tmp_path / "run"))
    assert re.search("an error 9 dB above .* because the updates are alike", text)
