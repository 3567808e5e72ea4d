"""The theory stands beside a run only where it is that run's."""

import pytest

import netsim
from netsim.analysis import expectation
from netsim.analysis.runs import Run
from netsim.records import folder as files
from netsim.scenario.fields import Section
from netsim.scenario.schema import Scenario
from tests.report.support import saved
from tests.support import scenario


@pytest.mark.parametrize("priority", ["age", "fair", "random"])
def test_a_priority_has_neither_the_error_nor_the_cost_of_selection_by_gain(priority):
    assert netsim.run(scenario(priority=priority)).summary["theory"] == {}


def test_the_theory_that_an_older_release_stored_for_a_priority_is_dropped(tmp_path):
    summary = files.read_summary(saved(tmp_path, priority="age"))
    files.write_summary(tmp_path, summary | {"version": "0.2.0", "theory": {"mse": 0.4313}})
    assert Run.read(tmp_path).summary["theory"] == {}


class Battery(Section):
    joules: float = 1


class Later(Scenario):
    """A later release's scenario, with a key and a section that theory has not heard of."""

    tilt: float = 0
    battery: Battery | None = None


@pytest.mark.parametrize("new", [{"tilt": 0.1}, {"battery": Battery()}])
def test_a_new_key_turns_theory_off(new):
    today = netsim.load(scenario())
    assert expectation.of(Later.model_construct(**dict(today))).keys() >= {"mse", "uses_up"}
    assert expectation.of(Later.model_construct(**dict(today), **new)) == {}
