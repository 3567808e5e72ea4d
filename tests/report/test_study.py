"""What leads a study that learns, a plugin's columns, a chosen baseline, and tables for papers."""

import numpy as np
import pytest

import netsim
from netsim.protocols import Beam, Decision, Protocol, random_beams
from netsim.records import folder as files
from netsim.report import page
from tests.report.support import cli, saved
from tests.support import ROOT, scenario

BEAMS = {"variants": {name: {"protocol.beams": n} for name, n in (("a", 1), ("b", 2), ("c", 4))}}


def content_of(*folders, baseline=None):
    return page.gather(folders, (), None, baseline)


def first_number(text):
    return float(text.split()[0].replace(",", ""))


@pytest.fixture(scope="module", params=["accuracy", "loss"])
def learnt(request, tmp_path_factory):
    """A sweep that classifies or one that regresses, and its last results by S and seed."""
    x = np.random.default_rng(0).normal(size=(160, 4))
    y = x[:, 0] if request.param == "loss" else (x[:, 0] > 0).astype(int)
    arrays = {"x_train": x[:100], "y_train": y[:100], "x_test": x[100:], "y_test": y[100:]}
    learning = {"arrays": arrays, "partition": "iid", "training_time": "1 s"}
    learning |= {"model": "regression"} if request.param == "loss" else {}
    sweep = {"variants": {"two": {}, "five": {"objective.select": 5}}, "seed": [0, 1]}
    tree = scenario(devices=10, select=2, rounds=3, level="off", sweep=sweep)
    result = netsim.run(
        tree | {"learning": learning},
        tmp_path_factory.mktemp("learnt"),
        plugins=[ROOT / "examples/models/regression.py"],
    )
    lasts = result.table().query("round == 2")[request.param].to_numpy().reshape(2, 2)
    return request.param, result, lasts


def test_the_page_leads_with_what_was_learnt(learnt):
    column, result, lasts = learnt
    content = content_of(result.folder)
    settings, differences = content.tables
    means = lasts.mean(axis=1) * (100 if column == "accuracy" else 1)
    assert column in settings.header[3] and column in differences.header[3]
    assert [first_number(row[3]) for row in settings.rows] == pytest.approx(means, rel=0.1)
    assert first_number(differences.rows[0][3]) == pytest.approx(np.diff(means)[0], rel=0.1, abs=1)
    figures = {plot.name: plot.figure.axes[0] for plot in content.plots}
    assert next(iter(figures)) == f"{column}-by-round"
    assert figures[f"paired-{column}"].lines[0].get_xdata() == pytest.approx(np.diff(means))
    assert set(figures) <= set(files.FIGURES)


def test_the_terminal_leads_with_it_and_gives_a_whole_rounds_time(learnt):
    column, result, _ = learnt
    header, row = repr(result).splitlines()[2:4]
    assert header.split()[:7] == ["variant", "seeds", "rounds", "each", "last", "test", column]
    assert row.split()[:3] == ["two", "2", "3"]
    table = result.table().query("variant == 'two'")
    assert header.endswith("round time (s)")
    seconds = first_number(row.rsplit("  ", 1)[1])
    assert seconds == pytest.approx((table.duration_s + table.model_duration_s).mean(), abs=0.01)
    assert cli("compare", result.folder)[0].split()[2] == f"{column}_last"


def test_tables_for_papers_have_words_and_units_and_csv_has_names(learnt):
    flags = learnt[1].folder, "--metric", "model_energy_up", "--baseline", "two", "--format"
    heading = "Variant | Seeds | Radiated model energy (J) | Δ radiated model energy (J)"
    assert heading in cli("compare", *flags, "markdown")[0]
    assert r"\_" not in cli("compare", *flags, "latex")[0]
    assert "model_energy_up_mean" in cli("compare", *flags, "csv")[0]


def test_differences_are_from_the_baseline_that_is_named(tmp_path):
    saved(tmp_path, rounds=6, level="off", sweep=BEAMS)
    rows = content_of(tmp_path, baseline="c").tables[1].rows
    assert [row[:3] for row in rows] == [["a", "c", "6"], ["b", "c", "6"]]
    uses = netsim.compare(tmp_path)["uses_mean"]
    assert [first_number(row[6]) for row in rows] == list(uses[:2] - uses[2])
    with pytest.raises(netsim.InputError, match="baseline 'd' is none of 'a', 'b', 'c'"):
        cli("report", tmp_path, "--baseline", "d")
    with pytest.raises(netsim.InputError, match="needs two or more settings"):
        cli("report", tmp_path / "point-0000", "--baseline", "a")


def test_a_baseline_on_other_channels_is_not_said_to_share_them(tmp_path):
    one, two = (saved(tmp_path / f"{n}", rounds=6, level="off", seed=n, beams=n) for n in (1, 2))
    content = content_of(one, two, baseline=str(two))
    assert content.tables[1].rows[0][:3] == ["1", "2", "0"]
    assert "independent samples" in content.tables[1].caption
    assert "same channels" not in content.plots[-1].caption


def test_the_figure_of_costs_does_not_rank_loss_as_a_gain(tmp_path):
    saved(tmp_path, snr_db=10, rounds=4, level="off", sweep={"link.uplink_loss": [0, 0.1]})
    (plot,) = (each for each in content_of(tmp_path).plots if each.name == "cost-mse")
    (ringed,) = (line for line in plot.figure.axes[0].lines if line.get_label() == "frontier")
    assert plot.figure.axes[0].get_ylabel() == "SNR with lost updates (dB)"
    assert ringed.get_ydata() == pytest.approx(
        [netsim.open(tmp_path).table().sum_snr_db[:4].mean()]
    )


class Counts(Protocol):
    name = "counts"
    metrics = ("charge_mj", "unused")

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        return Decision(beam, np.inf, metrics={"charge_mj": air.devices})

    def device(self, radio):
        yield radio.listen()


@pytest.mark.parametrize(
    ("sweep", "name", "axis", "expected"),
    [
        (None, "column-1", "y", [100, 100, 100]),
        ({"network.devices": [20, 30]}, "sweep-column-1", "y", [20, 30]),
        ({"variants": {"a": {}, "b": {"network.devices": 30}}}, "column-1", "x", [100, 30]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*selected nobody")
def test_a_plugins_column_gets_a_figure(sweep, name, axis, expected):
    tree = scenario(protocol="counts", rounds=3, level="off") | ({"sweep": sweep} if sweep else {})
    axes = netsim.run(tree, plugins=[Counts]).plot(name).axes[0]
    assert getattr(axes, f"get_{axis}label")() == "charge_mj"
    assert list(getattr(axes.lines[-1 if "sweep" in name else 0], f"get_{axis}data")()) == expected
