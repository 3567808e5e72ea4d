"""An option that its plugin never read gets a warning, however the run is played."""

import copy
import json
import warnings

import numpy as np
import pytest

import netsim
from netsim.plugins import check
from netsim.plugins.options import Options
from tests.support import ROOT, command, scenario

PLUGINS = [
    ROOT / "examples" / name
    for name in ("plugins/paper.py", "channels/nakagami.py", "aggregations/private.py")
]
SMALL = scenario(devices=8, select=2, rounds=4, protocol="paper", model="nakagami")
MISSPELT = SMALL | {"protocol.options.baems": 3, "channel.options": {"m": 3, "mm": 1}}
NEVER = "has no effect, because the plugin never read it."
EXPECTED = [f"protocol.options.baems: {NEVER} Did you mean beams?", f"channel.options.mm: {NEVER}"]
LATE = """
from netsim.protocols.random_beam import RandomBeam

class Late(RandomBeam):
    name = "late"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.remembers = True

    def aggregator(self, air):
        air.memory["played"] = air.memory.get("played", 0) + 1
        self.options.get(f"in_{int(air.memory['played'])}")
        return (yield from super().aggregator(air))
"""


def said(call, *arguments, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **keys)
    return [str(each.message) for each in caught if NEVER in str(each.message)]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_run_warns_and_its_summary_keeps_it(tmp_path, jobs):
    assert said(netsim.run, MISSPELT, tmp_path, plugins=PLUGINS, jobs=jobs) == EXPECTED
    assert netsim.open(tmp_path).summary["warnings"] == EXPECTED
    right = SMALL | {"protocol.options.beams": 3, "channel.options.m": 3}
    assert said(netsim.run, right, plugins=PLUGINS, jobs=jobs) == []


def test_an_aggregation_in_the_built_in_learning():
    x = np.random.default_rng(0).normal(size=(60, 3))
    y = (x[:, 0] > 0).astype(int)
    learning = {"arrays": {"x_train": x, "y_train": y, "x_test": x, "y_test": y}}
    learning |= {"partition": "iid", "aggregation": "private"}
    learning["options"] = {"multipler": 5, "clip": 2}
    found = said(netsim.run, SMALL | {"rounds": 1, "learning": learning}, plugins=PLUGINS)
    assert found == [f"learning.options.multipler: {NEVER} Did you mean multiplier?"]


@pytest.mark.parametrize("played", [2, 4])
def test_a_loop_warns_as_it_ends_even_early(tmp_path, played):
    def loop():
        tree = MISSPELT | {"learning.aggregation": "private", "learning.options.multipler": 5}
        for round in netsim.rounds(tree, plugins=PLUGINS, out=tmp_path):
            round.average(np.ones((len(round.selected), 3)))
            if round.row["round"] == played:
                break

    expected = [*EXPECTED, f"learning.options.multipler: {NEVER} Did you mean multiplier?"]
    assert said(loop) == expected
    assert netsim.open(tmp_path).summary["warnings"] == expected


def test_a_read_in_any_round_counts_also_before_a_resume(tmp_path):
    (tmp_path / "late.py").write_text(LATE)
    tree = scenario(devices=8, select=2, protocol="late")
    tree["protocol"]["options"] = {"in_1": 0, "in_4": 0, "in_9": 0}
    how = {"out": tmp_path / "run", "plugins": [tmp_path / "late.py"], "resume": True}
    for rounds, left in ((2, ["in_4", "in_9"]), (5, ["in_9"]), (5, ["in_9"])):
        found = said(netsim.run, tree | {"rounds": rounds}, **how)
        assert [each.split(":")[0] for each in found] == [f"protocol.options.{n}" for n in left]


def test_a_sweep_warns_once_of_what_no_point_read():
    tree = MISSPELT | {
        "protocol.options.turns": 5,
        "sweep": {"protocol.name": ["paper", "battery"]},
    }
    plugins = [*PLUGINS, ROOT / "tests/protocols/released/battery.py"]
    assert said(netsim.run, tree, plugins=plugins) == EXPECTED


@pytest.mark.slow
def test_the_check_warns_and_finds_no_fault():
    with pytest.warns(UserWarning, match="in a trial of 4 rounds, .*options") as caught:
        assert check(MISSPELT, plugins=PLUGINS) == []
    assert len(caught) == 2
    sets = ["--set=protocol.name=paper", "--set=protocol.options.baems=2"]
    assert "Did you mean beams?" in command("check", "tiny", "--plugin", PLUGINS[0], *sets).stderr


@pytest.mark.parametrize(
    ("use", "read"),
    [
        (lambda given: given["a"], "a"),
        (lambda given: given.pop("a"), "a"),
        (lambda given: "a" in given, "a"),
        (lambda given: given.setdefault("a", 2), "a"),
        (lambda given: copy.deepcopy(given)["b"].get("c"), "b b.c"),
        (lambda given: (len(given), repr(given)), ""),
        (lambda given: {**given}, "a b"),
        (lambda given: {"a": 0} | given, "a b"),
        (lambda given: given.copy()["b"]["c"], "a b b.c"),
        (lambda given: list(given.values()), "a b b.c"),
        (json.dumps, "a b b.c"),
    ],
)
def test_options_act_as_a_dict_and_note_each_way_of_reading(use, read):
    asked = set()
    found = use(Options({"a": 1, "b": {"c": 2}}, "x", asked))
    assert asked == {f"x.{name}" for name in read.split()}
    assert found == use({"a": 1, "b": {"c": 2}})
