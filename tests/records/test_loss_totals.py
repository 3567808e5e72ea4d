"""The summary's mean budget, through workers, a resume, a longer run and an older checkpoint."""

import shutil

import numpy as np
import pytest

import netsim
from netsim.analysis import losses
from netsim.analysis.runs import Run
from netsim.execution import runner
from netsim.protocols import Beam, Decision, Protocol
from netsim.records import folder as files
from tests.support import ROOT, channel_file, scenario, simulate
from tests.support.folders import results

# Some of its rounds select nobody, and only some have a device that missed the closing pilot.
KEYS = {"rounds": 20, "devices": 6, "mse_limit": 0.9, "downlink_loss": 0.2}
KEYS |= {"model": "tdl-c", "subchannels": 4, "doppler": 30, "ageing": "clarke"}


def run(tree, folder, stop_after=None):
    done = []

    def advance(rounds):
        done.append(rounds)
        if sum(done) == stop_after:
            raise KeyboardInterrupt

    runner.execute(runner.plan(tree), folder, warn=print, advance=advance, resume=True)
    return files.read_summary(folder)


def test_it_is_the_mean_of_the_rounds_that_have_a_sum(tmp_path):
    budgets = [each.record.losses_db for each in simulate(**KEYS)]
    summed = list(filter(None, budgets))
    assert len(summed) < len(budgets)
    assert len(set(map(len, summed))) > 1
    causes = ["level", "band", "pilot", "ageing"]
    means = [np.mean([each.get(cause, 0) for each in summed]) for cause in causes]
    found = run(scenario(**KEYS), tmp_path)["sum_losses_db"]
    assert list(found) == causes
    assert list(found.values()) == pytest.approx(means)


def test_a_resume_and_more_rounds_change_no_byte(tmp_path):
    run(scenario(**KEYS), tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        run(scenario(**KEYS), tmp_path / "resumed", stop_after=7)
    run(scenario(**KEYS | {"rounds": 3}), tmp_path / "longer")
    for name in "resumed", "longer":
        run(scenario(**KEYS), tmp_path / name)
        assert results(tmp_path / name) == results(tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The delivered")
def test_workers_change_no_byte(tmp_path):
    netsim.run(scenario(**KEYS), tmp_path / "here")
    netsim.run(scenario(**KEYS), tmp_path / "pool", jobs=2)
    assert results(tmp_path / "pool") == results(tmp_path / "here")


def test_a_run_that_an_older_release_began_has_none(tmp_path):
    folder = shutil.copytree(ROOT / "tests/format-1-unfinished/run", tmp_path / "old")
    summary = run(folder / "scenario.yaml", folder)
    assert summary["complete"]
    assert "sum_losses_db" not in summary


def test_it_stays_unknown_through_a_second_stop(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(scenario(**KEYS), tmp_path, stop_after=5)
    with np.load(tmp_path / files.CHECKPOINT) as saved:
        older = {key: saved[key] for key in saved if not key.startswith("losses.")}
    files.write_arrays(tmp_path / files.CHECKPOINT, older)
    with pytest.raises(KeyboardInterrupt):
        run(scenario(**KEYS), tmp_path, stop_after=9)
    assert "sum_losses_db" not in run(scenario(**KEYS), tmp_path)
    assert "SNR goes" not in repr(netsim.open(tmp_path))


def test_a_run_without_a_sum_has_no_causes(tmp_path):
    assert run(scenario(rounds=2, mse_limit=1e-6), tmp_path)["sum_losses_db"] == {}


@pytest.mark.filterwarnings("ignore")
def test_a_round_without_an_ideal_is_left_out_of_both_ends(tmp_path):
    """The second round selects a device that has no channel. In the first, the weakest has 4."""

    class Everyone(Protocol):
        name = "everyone"

        def aggregator(self, air):
            yield air.broadcast(Beam(np.ones(1, complex)))
            return Decision(np.ones(1, complex), 1.0)

        def device(self, radio):
            yield radio.listen()
            radio.join(radio.gain >= 0)

    keys = channel_file(tmp_path, [[[2], [3]], [[0], [3]]])
    keys |= {"rounds": 2, "select": 2, "protocol": "everyone"}
    summary = netsim.run(scenario(**keys), tmp_path / "run", plugins=[Everyone]).summary
    assert summary["metrics"]["sum_snr_db"]["count"] == 2
    budget = losses.of_setting([Run.read(tmp_path / "run")])
    assert budget.ideal == pytest.approx(10 * np.log10(2 * 4 / 0.01))
