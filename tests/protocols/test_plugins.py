import os
import re
import shlex

import pytest

import netsim
from netsim.records.saved import saved_scenario
from tests.support import ROOT, assert_log_adds_up, command, parse_lines, scenario
from tests.support.commands import fresh_command
from tests.support.guide import BLOCKS, PAGE

SOURCE = '''
from dataclasses import dataclass

import numpy as np

from netsim.protocols import Beam, Decision, Downlink, Feedback, Protocol, Threshold, random_beams


@dataclass(frozen=True)
class Ask(Downlink):
    """Names the devices that should report."""

    kind = "ask"
    devices: np.ndarray

    def payload_bits(self, sizes):
        return len(self.devices) * sizes.address_bits


class Sample(Protocol):
    name = "sample"

    def aggregator(self, air):
        size = min(self.options.get("size", 50), air.devices)
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        yield air.broadcast(Ask(np.sort(air.rng.choice(air.devices, size, replace=False))))
        reports = yield air.contend(Feedback, slots=2 * size)
        threshold = np.inf  # admits nobody
        if len(reports):
            threshold = np.quantile(reports.gain, 1 - self.select / air.devices, method="lower")
        yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold)

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Ask):
                radio.send(Feedback(radio.gain), where=radio.among(message.devices))
            elif isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)
'''


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "sample.py").write_text(SOURCE)
    return tmp_path / "sample.py"


def test_the_guides_first_example_is_the_papers_and_runs_as_written(tmp_path):
    assert (ROOT / "examples/plugins/paper.py").read_text("utf-8").endswith(BLOCKS[0])
    (tmp_path / "paper.py").write_text(BLOCKS[0])
    words = shlex.split(re.search(r"```sh\nnetsim (.*)", PAGE)[1])
    done = command(*words, "--set=rounds=20", "--out=run", "--jobs=2", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"feedback +up +500 ", done.stdout)  # 100 devices answer 5 beams.


def test_a_plugin_is_charged_and_logged_at_any_cohort_size(plugin, tmp_path):
    logs = set()
    for cohort in (1, 100):
        tree = scenario(protocol="sample", cohort=cohort, downlink_loss=0.2)
        table = netsim.run(tree, tmp_path / str(cohort), plugins=[plugin]).rounds
        logs.add((tmp_path / str(cohort) / "messages.jsonl").read_bytes())
    (log,) = logs
    assert_log_adds_up({name: values[0] for name, values in table.items()}, parse_lines(log))
    assert table["uses_up"][0] == 100 * 55
    (ask,) = (line for line in parse_lines(log) if line.get("kind") == "ask")
    assert ask["bits"] == 16 + 50 * 7


def test_an_entry_point_supplies_a_protocol(plugin, monkeypatch):
    info = plugin.parent / "sample-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: sample\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[netsim.protocols]\nsample = sample:Sample\n")
    monkeypatch.setenv("PYTHONPATH", str(plugin.parent), prepend=os.pathsep)
    done = fresh_command("run", "tiny", "--set=protocol.name=sample", cwd=plugin.parent)
    assert done.returncode == 0
    assert "ask" in done.stdout


@pytest.mark.parametrize("name", ["sample", "sample.py", "sample:Sample", "os.system"])
def test_a_scenario_alone_never_runs_code(plugin, monkeypatch, name):
    monkeypatch.chdir(plugin.parent)
    monkeypatch.syspath_prepend(plugin.parent)
    with pytest.raises(netsim.InputError, match="needs plugins="):
        netsim.load(scenario(protocol=name))


def test_a_broken_plugin_names_its_line(plugin):
    plugin.write_text("x = 1\ny = 1 / 0\n")
    with pytest.raises(netsim.InputError, match=r"sample.py:2: ZeroDivisionError"):
        netsim.load(scenario(), plugins=[plugin])


def test_the_medium_refuses_a_symbol_over_the_power_limit(plugin):
    loud = SOURCE.replace("air.contend(Feedback, slots=2 * size)", "air.superpose(Shout)")
    loud = loud.replace("send(Feedback(radio.gain)", "send(Shout(np.full(radio.size, 1.01))")
    plugin.write_text(loud + "from netsim.protocols import Analog\nclass Shout(Analog): kind='s'\n")
    with pytest.raises(netsim.RunError, match="power limit"):
        netsim.run(scenario(protocol="sample"), plugins=[plugin])


@pytest.fixture
def typed(plugin):
    plugin.write_text("\n".join(BLOCKS[:2]))
    return plugin


def test_typed_settings_are_checked_as_any_key_is(typed):
    def load(**keys):
        return netsim.load(scenario(protocol="typed-paper") | keys, plugins=[typed])

    assert load(**{"protocol.tries": "1e2"}).protocol.tries == 100
    for keys, message in (
        ({"protocol.triess": 3}, "unknown key. Did you mean protocol.tries"),
        ({"protocol.tries": 0}, "protocol.tries: 0 is out of range"),
        ({"objective": {"mse_limit": 1}}, "serves only select"),
    ):
        with pytest.raises(netsim.InputError, match=message):
            load(**keys)
    with pytest.warns(UserWarning, match="protocol.beams: has no effect"):
        load(**{"protocol.beams": 3})
    assert "| `tries` | 1 to 10000 |" in command("schema", "--markdown", "--plugin", typed).stdout


def test_typed_settings_are_swept_sent_to_workers_and_read_without_the_plugin(typed):
    sets = ["protocol.name=typed-paper", "sweep.protocol.tries={from: 2, to: 4, step: 2}"]
    words = ["run", "tiny", *(f"--set={each}" for each in sets), "--plugin", typed, "--out=run"]
    for flag in ("--jobs=2", "--resume"):
        done = command(*words, flag, cwd=typed.parent)
        assert done.returncode == 0, done.stderr
    for point, asked in (("0000", 2), ("0001", 4)):
        shown = command(
            "log", f"run/point-{point}", "--round=0", "--kind=beam", "--json", cwd=typed.parent
        )
        assert len(parse_lines(shown.stdout)) == asked + 1  # The best is sent again.
        assert saved_scenario(typed.parent / f"run/point-{point}").protocol.tries == str(asked)


def test_a_released_workload_still_sizes_the_log(plugin):
    plugin.write_text(SOURCE + "\n    def workload(self):\n        return (2, 10**9)\n")
    assert netsim.load(scenario(protocol="sample"), plugins=[plugin]).log.level == "phases"


def test_a_released_plugin_may_extend_the_workload_and_have_a_code_of_its_own(plugin):
    own = """
    def code(self):
        return 10**7

    def workload(self):
        return 2, super().workload().answers * self.code()
"""
    plugin.write_text(SOURCE + own)
    assert netsim.load(scenario(protocol="sample"), plugins=[plugin]).log.level == "phases"
