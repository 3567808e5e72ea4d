"""The terminal and the page lead with the SNR that is delivered, and use a median if need be."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.analysis import caveats, outcome
from netsim.protocols import Beam, Decision, Protocol, Threshold, random_beams
from netsim.records import folder as files
from tests.report.support import cli, saved
from tests.support import scenario
from tests.support.plots import axes_of, frame, line, report

STALE = {"rounds": 12, "doppler": 5, "level": "off"}


def value(text):
    return float(text.split()[0].replace(",", ""))


def test_one_run(tmp_path):
    content, rows = report(saved(tmp_path, **STALE)), frame(tmp_path)
    delivered = rows.sum_snr_db
    assert rows.mse_aggregation.mean() > 2 * rows.mse.mean()
    assert value(content.headlines[0].value) == pytest.approx(delivered.mean(), rel=0.02)
    assert line(content, "outcome-by-round", "a round").get_ydata() == pytest.approx(delivered)
    assert axes_of(content, "outcome").lines[0].get_xdata()[1:-1] == pytest.approx(
        sorted(delivered)
    )
    picked = {each["why"]: each["row"]["round"] for each in content.sequence["rounds"]}
    assert picked["lowest SNR"] == delivered.idxmin() != rows.mse.idxmax()
    lines = cli("run", tmp_path, "--resume")[0].splitlines()
    assert lines[3].split()[:6] == f"SNR of the sum (dB) {content.headlines[0].value}".split()[:6]
    assert not any("MSE" in each for each in lines)


@pytest.mark.parametrize("swept", [True, False])
def test_runs_are_ranked_by_what_they_deliver(tmp_path, swept):
    keys = {"rounds": 12, "level": "off"}
    if swept:
        variants = {"a": {}, "b": {"protocol.beams": 8, "radio.noisy_signaling": True}}
        content = report(saved(tmp_path, sweep={"variants": variants}, **keys))
        one, two = (frame(tmp_path / files.point_name(index)) for index in (0, 1))
        assert "MSE/σ²" not in cli("run", tmp_path, "--resume")[0]
    else:
        folders = (
            saved(tmp_path / "a", **keys),
            saved(tmp_path / "b", beams=8, noisy_signaling=True, **keys),
        )
        content, (one, two) = report(*folders), map(frame, folders)
    loss = (two.sum_snr_db - one.sum_snr_db).mean()
    assert (two.mse - one.mse).mean() < 0 and loss < 0
    assert line(content, "cost-mse", "b").get_ydata() == pytest.approx(two.sum_snr_db.mean())
    assert axes_of(content, "paired-mse").lines[0].get_xdata() == pytest.approx(loss)
    runs, paired = content.tables
    assert runs.header[3:5] == ["SNR of the sum (dB)", "Devices selected"]
    assert value(paired.rows[0][3]) == pytest.approx(loss, rel=0.05)


def test_a_sweep_into_a_heavy_tail_shows_medians_even_without_stored_ones(tmp_path):
    saved(tmp_path, extra={"objective": {}}, rounds=9, sweep={"objective.select": [10, 100]})
    points = [tmp_path / files.point_name(index) for index in (0, 1)]
    for point in points:
        summary = files.read_summary(point)
        del summary["caveats"], summary["metrics"]["mse"]["median"]
        files.write_summary(point, summary)
    content, medians = report(tmp_path), [frame(point).mse.median() for point in points]
    assert axes_of(content, "sweep-mse").lines[-1].get_ydata() == pytest.approx(medians)
    assert content.tables[0].rows[1][4] == f"median {medians[1]:.4g}"
    assert content.notes[0].startswith("select 100: MSE/σ² (mse) has an infinite mean")
    assert "infinite mean" in cli("run", tmp_path, "--resume")[1]


@pytest.mark.parametrize("count", [6, 30, 401])
def test_a_medians_interval_is_scipys(count):
    values = np.random.default_rng(count).standard_cauchy(count)
    middle, below, above = outcome.middle([values])
    expected = stats.quantile_test(values).confidence_interval()
    assert (middle - below, middle + above) == pytest.approx(tuple(expected))


class AimsHigh(Protocol):
    """Everybody joins under a ζ of 0.2, however weak."""

    name = "aims-high"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        yield air.broadcast(Threshold(0.2))
        return Decision(beam, 0.2)

    def device(self, radio):
        while True:
            if isinstance((yield radio.listen()), Threshold):
                radio.join(radio.gain >= 0)


def test_a_heavy_tail_gets_no_warning_where_its_column_is_not_shown():
    tree = scenario(protocol="aims-high", devices=10, noise_db=0, rounds=200, level="off")
    result = netsim.run(tree, plugins=[AimsHigh])
    assert caveats.tail(netsim.load(tree, plugins=[AimsHigh]), result.summary["metrics"], "mse")
    assert result.summary["caveats"] == []
    assert "MSE" not in repr(result)


def test_compare_gives_no_difference_from_an_infinite_mean(tmp_path):
    saved(tmp_path, extra={"objective": {}}, rounds=9, sweep={"objective.select": [10, 100]})
    for baseline in (10, 100):
        out, notes = cli("compare", tmp_path, "--metric", "mse", "--baseline", baseline)
        assert [row.split()[-1] for row in out.splitlines()[1:]] == ["–", "–"]
        assert notes.count("A difference of means is unreliable") == 1
