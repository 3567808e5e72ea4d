from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.analysis.runs import Run
from tests.report.support import cli, saved
from tests.support import scenario

WITH_LOSS = "sum_snr_with_loss_db"


@pytest.mark.slow
def test_the_figure_is_that_of_the_sum_that_average_makes(tmp_path):
    keys = {"snr_db": 10, "uplink_loss": 0.1, "rounds": 300, "level": "off"}
    rng = np.random.default_rng(0)
    errors = []
    for played in netsim.rounds(scenario(**keys)):
        vectors = rng.standard_normal((len(played.selected), 200))
        mean = played.average(vectors)
        wanted = vectors.mean(axis=0)
        errors.append(np.mean((mean - wanted) ** 2) * len(vectors))
    measured_db = -10 * np.log10(np.mean(errors))
    run = Run.read(saved(tmp_path, **keys))
    assert run.estimate("sum_snr_db").mean > 23
    assert run.estimate(WITH_LOSS).mean == pytest.approx(9.8, abs=0.1)
    # Devices whose statistics are lost cost another decibel, which the figure leaves out.
    assert 0 < run.estimate(WITH_LOSS).mean - measured_db < 1.7


@pytest.mark.usefixtures("page_alone")
def test_the_terminal_the_page_and_compare_give_it_beside_the_snr(tmp_path):
    tree = scenario(snr_db=20, rounds=5, level="off", sweep={"link.uplink_loss": [0, 0.1]})
    result = netsim.run(tree, out=tmp_path)
    with pytest.warns(UserWarning, match="at most 10.0 dB"):
        table = netsim.compare(result)
    page = Path(cli("report", tmp_path)[0].strip()).read_text().replace("\xa0", " ")
    assert table[f"{WITH_LOSS}_mean"][0] == table["sum_snr_db_mean"][0]
    figure = str(Run.read(tmp_path / "point-0001").estimate(WITH_LOSS))
    for text in (repr(result), "".join(cli("compare", tmp_path)), page):
        assert figure in text
        assert text.count("leaves out lost updates. An analog sum that loses") == 1
    assert page.count("This SNR leaves out lost updates.") == 1  # its figure's caption


def test_the_losses_of_a_topology_count_by_the_devices_turns(tmp_path):
    graph = nx.Graph([("ap", "a", {"gain": 1e3, "loss": 0.2})])
    graph.add_edge("ap", "b", gain=1e-9, loss=0.0)
    nx.write_graphml(graph, tmp_path / "site.graphml")
    topology = {"path": str(tmp_path / "site.graphml"), "aggregator": "ap"}
    keys = {"devices": 2, "select": 1, "uplink_loss": 0.5, "topology": topology}
    run = Run.read(saved(tmp_path / "run", rounds=20, **keys))
    turns = np.loadtxt(run.folder / "devices.csv", delimiter=",", skiprows=1, usecols=1)
    assert run.update_loss == pytest.approx(np.average([0.6, 0.5], weights=turns))


def test_a_run_without_loss_says_nothing_of_it():
    assert "lost updates" not in repr(netsim.run(scenario(snr_db=20, rounds=3)))
