"""A study's page splits the overhead, leads to its points, and prices a target."""

import numpy as np
import pytest

import netsim
from netsim.analysis.pooling import pooled
from netsim.analysis.runs import Run
from netsim.report import page, study_figures, style
from netsim.text import number, with_interval
from tests.report.support import asked, cli, saved, table
from tests.support import ROOT
from tests.support.plots import axes_of, line, report

SPREADS = {"channel.delay_spread": ["0 ns", "100 ns"], "protocol.beams": [1, 2]}
WIDE = {"rounds": 2, "devices": 20, "level": "off", "extra": {"channel": {"model": "tdl-c"}}}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("sweep"), sweep=SPREADS, subchannels=4, **WIDE)


def test_the_split_of_the_overhead_and_an_axis_of_times(sweep):
    content = report(sweep)
    kinds = content.last_tables[-1]
    assert kinds.header[1:4] == ["beam ↓", "feedback ↑", "threshold ↓"]
    assert [row[2] for row in kinds.rows] == ["960", "1,920"] * 2  # 20 reports of 48 uses a beam
    bars = axes_of(content, "overhead").containers[1]
    assert bars[0].get_width() == pytest.approx(
        100 * 960 / float(kinds.rows[0][-1].replace(",", ""))
    )
    assert axes_of(content, "sweep-uses").get_xlabel() == "Delay spread (ns)"
    assert line(content, "sweep-uses", "beams 1").get_xdata().tolist() == [0, 100]


@pytest.mark.parametrize("spelt", ["0 ns", "0s", "delay_spread=0 us"])
def test_a_baseline_may_be_spelt_as_in_a_scenario(sweep, spelt):
    found = netsim.compare(sweep, baseline=spelt)
    assert found["uses_diff"].isna().tolist() == [True, True, False, False]


def test_one_command_writes_the_points_pages(sweep, monkeypatch):
    monkeypatch.setattr(style, "render", lambda figure, form: b"")
    cli("report", sweep, "--points")
    assert 'href="point-0003/report.html"' in (sweep / "report.html").read_text("utf-8")
    point = (sweep / "point-0002/report.html").read_text("utf-8")
    assert "<h1>scenario: delay_spread 100 ns, beams 1</h1>" in point  # Both are the defaults.
    assert "Inside a round" in point
    with pytest.raises(netsim.InputError, match="needs a sweep or several runs"):
        cli("report", sweep / "point-0000", "--points")


@pytest.mark.filterwarnings("ignore:.*(has corrected|noisy analog sum)")
def test_a_target_is_priced_as_compare_prices_it():
    folder = ROOT / "tests/release-0.3/stale"
    accuracy = max(float(row["accuracy"] or 0) for row in table(folder))
    target = f"accuracy>={accuracy}"
    content = page.gather([folder], (), None, target=target)
    (expected,) = netsim.compare(folder, target=target).itertuples()
    costs = expected.target_rounds_mean, expected.target_time_s_mean
    assert content.tables[0].rows[0][1:3] == list(map(number, costs))
    assert axes_of(content, "accuracy-by-time").lines[-1].get_ydata()[0] == 100 * accuracy
    assert content.sequence["flag"] == " --plugin FILE.py"


def test_a_ring_needs_a_lead_beyond_the_intervals(sweep):
    setting = pooled([Run.read(sweep / "point-0000")])[0]

    def ringed(*results):
        points = [
            study_figures._Point(setting, cost, y, np.array([[cost, cost], [y - 1, y + 1]]))
            for cost, y in enumerate(results)
        ]
        return [each.cost for each in study_figures._frontier(points)]

    assert ringed(10, 9) == [0]
    assert ringed(10, 7) == [0, 1]
    assert ringed(10, 8.5, 7) == [0, 2]


def test_huge_numbers_have_four_digits():
    assert number(167_427_960_087_784.0) == "1.674e+14"
    assert number(4_800_000_049) == "4,800,000,049"
    assert with_interval(1.6742e11, 3.21e10) == "1.674e+11 ± 3.2e+10"


def test_a_run_of_idle_slots_is_one_line_of_the_table(tmp_path):
    saved(tmp_path, devices=5, select=2, access="aloha", frame_slots=60)
    idle = asked(tmp_path, "--status", "idle")
    lines = [each.split() for each in cli("log", tmp_path)[0].splitlines() if " idle " in each]
    assert len(lines) <= 6 and len(idle) >= 55
    assert sum(int(each[5]) for each in lines) == sum(slot["uses"] for slot in idle)
    assert len(cli("log", tmp_path, "--status", "idle")[0].splitlines()) == len(idle) + 1
