"""A plugin's column that only grows, such as a privacy budget, is summed up by its last value."""

import numpy as np
import pytest

import netsim
from tests.report.support import cli
from tests.support import scenario
from tests.support.plots import report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Two runs whose `spent` ends at 4 and 8, and whose `swing` falls once on the way up."""
    top = tmp_path_factory.mktemp("totals")
    for select in (1, 2):
        tree = scenario(devices=2, select=select, rounds=4) | {"learning": {}}
        for index, current in enumerate(netsim.rounds(tree, out=top / str(select))):
            current.average(np.ones((len(current.selected), 4)))
            current.record(spent=select * (index + 1), swing=[1, 0, 2, 5][index])
    return top / "1", top / "2"


def test_a_run_leads_with_the_last_value_and_still_draws_every_round(folders):
    content = report(folders[0])
    tiles = {each.label: each.value for each in content.headlines}
    assert tiles["spent_last"] == "4"
    assert tiles["swing"].startswith("2")
    assert "spent by round" in [plot.title for plot in content.plots]


def test_a_study_tabulates_and_draws_the_last_values(folders):
    content = report(*folders)
    settings, differences = content.tables
    assert [row[settings.header.index("spent_last")] for row in settings.rows] == ["4", "8"]
    assert differences.rows[0][differences.header.index("Δ spent_last")] == "4"
    (plot,) = [plot for plot in content.plots if plot.title == "spent_last by setting"]
    assert plot.caption.startswith("One seed gives no interval")


def test_compare_warns_of_the_mean_and_offers_the_last_value(folders):
    assert "Its end is spent_last" in "".join(cli("compare", *folders, "--metric", "spent"))
    table = netsim.compare(*folders)
    assert table["spent_last_mean"].tolist() == [4, 8]
    assert "swing_last_mean" not in table
