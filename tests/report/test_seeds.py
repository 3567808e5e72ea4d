"""Seeds are repetitions in every view. And what stands beside a setting's figures."""

from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from netsim.analysis import outcome, runs
from netsim.analysis.estimate import Estimate
from netsim.records import folder as files
from netsim.records.table import read_columns
from netsim.report import remarks, style, summary
from tests.report.support import cli, rewrite, saved, table
from tests.support.plots import axes_of, frame, line, report

QUICK = {"rounds": 4, "level": "off", "select": 3}


def student(values):
    return Estimate(np.mean(values), stats.sem(values) * stats.t.ppf(0.975, len(values) - 1), 0)


def terminal(folder):
    return summary.as_text(summary.overview(folder, files.read_summary(folder)))


def test_a_sweep_pools_its_seeds(tmp_path, monkeypatch):
    variants = {"a": {}, "b": {"protocol.beams": 4}, "c": {"link.header_bits": 99}}
    sweep = {"seed": [0, 1, 2], "network.devices": [40, 80], "variants": variants}
    network = {"antennas": 4, "topology": {"kind": "disc"}}
    saved(tmp_path, extra={"network": network}, sweep=sweep, **QUICK)
    points = pd.read_csv(tmp_path / "sweep.csv").set_index(["variant", "network.devices"])
    a, b = (points.sort_index().mse_mean[name, 80].to_numpy() for name in "ab")
    content = report(tmp_path)
    assert line(content, "sweep-mse", "b").get_xydata()[1] == pytest.approx([80, b.mean()])
    assert "sweep-mse-2" not in [plot.name for plot in content.plots]
    settings, paired = ({row[0]: row for row in each.rows} for each in content.tables)
    assert settings["b, devices 80"][1:5] == ["3", "4", ANY, str(student(b))]
    assert paired["b, devices 80"][1:5] == ["a, devices 80", "3", ANY, str(student(b - a))]
    assert content.conditions[0] == "topology disc"
    assert line(content, "cost-mse", "a").get_linestyle() == "None"
    ringed = sorted(line(content, "cost-mse", "frontier").get_xdata())
    assert ringed == [40 * 48 + 49, 80 * 48 + 49]  # Three seeds leave b's lead within its interval.
    monkeypatch.setattr(runs, "read_columns", None)
    text = terminal(tmp_path)
    assert str(student(b)) in text and len(text.splitlines()) == 3 + 6
    assert "Sweep `seed`" not in text + "".join(content.notes)
    assert "Sweep `seed`" in terminal(tmp_path / "point-0000")


def test_seeds_alone_are_one_setting_with_one_learning_curve(tmp_path):
    saved(tmp_path, sweep={"seed": [0, 1, 2]}, **QUICK)
    points = [tmp_path / files.point_name(index) for index in range(3)]
    mse = str(student([frame(point).mse.mean() for point in points]))
    assert "Outcome of 3 seeds of 4 rounds" in terminal(tmp_path) and mse in terminal(tmp_path)
    for point, last in zip(points, (0.5, 0.52, 0.57), strict=True):
        rows = zip(table(point), ("", 0.2, "", last), strict=True)
        rewrite(
            point, [r | {"accuracy": a, "model_uses_down": 9, "model_uses_up": 1} for r, a in rows]
        )
    content = report(tmp_path)
    assert content.headlines[2].value == mse
    axes = axes_of(content, "accuracy-by-signaling")
    (curve,) = axes.lines
    assert curve.get_xydata().ravel() == pytest.approx([2 * 4849, 20, 4 * 4849, 53])
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(53 + student([50, 52, 57]).ci95)


def test_a_heavy_tail_has_the_median_of_all_seeds(tmp_path):
    saved(tmp_path, sweep={"seed": [0, 1, 2]}, **QUICK | {"devices": 3})
    rounds = pd.concat(frame(tmp_path / files.point_name(index)) for index in range(3))
    assert report(tmp_path).headlines[1].value == f"median {rounds.mse.median():.4g}"
    assert f"median {rounds.mse.median():.4g}" in terminal(tmp_path)


def test_a_medians_interval_covers_with_correlated_rounds():
    blocks = np.random.default_rng(0).normal(size=(300, 64))
    found = [outcome.middle([np.repeat(each, 8)], correlated=True) for each in blocks]
    assert np.mean([abs(each.value) < each.above for each in found]) > 0.88


def test_equal_chances_are_those_of_a_lottery(tmp_path):
    run = runs.Run.read(saved(tmp_path, rounds=12, mse_limit=0.5, level="off"))
    rng, sizes = np.random.default_rng(0), frame(tmp_path).selected
    times = sum(rng.permuted(np.tile(np.arange(100) < s, (2000, 1)), axis=1) * 1 for s in sizes)
    jain = times.sum(1) ** 2 / (100 * (times**2).sum(1))
    assert remarks.equal_chances(run) == pytest.approx(jain.mean(), abs=0.005)


def test_one_round_is_set_beside_the_spread_of_rounds(tmp_path):
    low, high = (-1 / np.log(stats.beta.ppf(share, 2, 3)) for share in (0.005, 0.995))
    assert f"{low:.3g} to {high:.3g}." in cli("run", "tiny", "--out", tmp_path)[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, []), ({"uplink_loss": 0.2}, ["20% uplink loss"]), ({"preset": "nr"}, ["preset nr"])],
)
def test_the_heading_names_what_is_not_the_default(tmp_path, keys, words):
    assert remarks.departures(runs.Run.read(saved(tmp_path, **keys)).scenario) == words


def test_text_that_the_font_lacks():
    with style.styled():
        figure, axes = style.new_figure("σ² \N{SCRIPT SMALL G}", "\U0010fffd")
        assert style.fall_back(figure) == {"\U0010fffd"}
    assert len(axes.xaxis.label.get_fontfamily()) == 2  # matplotlib ships STIX, which has it


def test_a_table_of_many_chunks(tmp_path):
    mse = np.random.default_rng(0).exponential(size=90_000)
    mse[::7] = np.nan
    rows = pd.DataFrame({"round": range(len(mse)), "mse": mse, "outcome": "ok", "counted": np.nan})
    rows.loc[80_000, "outcome"] = "no_decision"
    text = rows.to_csv(index=False).replace("\n50000,", "\n50000.0,")
    (tmp_path / "rounds.csv").write_text(text + "90000,0.")
    found = read_columns(tmp_path / "rounds.csv")
    assert found.keys() == set(rows)
    for name, column in found.items():
        np.testing.assert_array_equal(column, rows[name].to_numpy())
