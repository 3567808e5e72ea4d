"""Plugins given as classes, from a script that has no main guard."""

import json
import subprocess
import sys

import pytest

import netsim
from netsim import user_code
from netsim.digests import same
from netsim.protocols import Protocol
from netsim.protocols.random_beam import RandomBeam
from tests.support import command, scenario
from tests.support.cluster import Cluster, wait_for

CLASSES = """
from dataclasses import dataclass
import numpy as np
from netsim.plugins import Solver
from netsim.protocols import *

@dataclass(frozen=True)
class Ask(Downlink):
    kind = "ask"
    def payload_bits(self, sizes):
        return 1

class Own(Settings):
    share: float = setting(0.5, "The quantile.", within=(0, 1))

class Cut(Protocol):
    name = "cut"
    settings: Own
    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        yield air.broadcast(Ask())
        yield air.broadcast(Threshold(level(self.settings.share)))
        return Decision(beam, level(self.settings.share))
    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)

def level(share):
    return -np.log(share)

class First(Solver):
    name = "first"
    def solve(self, channels, rng, *, select=None, threshold=None):
        return channels[0], np.arange(select)
"""
SCRIPT = """
import json, sys, netsim
print("started")
def both(protocol, plugins, **more):
    tree = {"extends": "min-mse", "rounds": 30, "protocol": protocol} | more
    here = netsim.run(tree, plugins=plugins)
    there = netsim.run(tree, plugins=plugins, **json.loads(sys.argv[1]))
    assert here.table().equals(there.table())
    assert "changes_itself" not in there.summary and len(there.messages(3))
    return there.rounds["selected"].mean()
assert 22 < both({"name": "cut", "share": "0.25"}, [Cut], **{"network.devices": 100}) < 28
assert both({"name": "full-csi", "solver": "first"}, [First]) >= 10
"""


def script(folder, text, *arguments):
    (folder / "script.py").write_text("import warnings; warnings.simplefilter('ignore')\n" + text)
    line = [sys.executable, folder / "script.py", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_on_local_workers_and_under_the_check(tmp_path):
    check = "import netsim.plugins\n"
    check += "print(netsim.plugins.check({'extends': 'tiny', 'protocol': 'cut'}, plugins=[Cut]))"
    assert script(tmp_path, CLASSES + SCRIPT + check, '{"jobs": 2}') == "started\n[]\n"


@pytest.mark.slow
def test_on_dask_from_the_script_or_from_a_module_that_workers_lack(tmp_path):
    cluster = Cluster(tmp_path)
    (tmp_path / "mine.py").write_text(CLASSES)
    try:
        cluster.start("", "scheduler", "--port", "0")
        cluster.worker()
        wait_for(lambda: cluster.file.exists() and cluster.file.read_text().rstrip().endswith("}"))
        where = json.dumps({"scheduler": json.loads(cluster.file.read_text())["address"]})
        for classes in (CLASSES, "from mine import Cut, First"):
            assert script(tmp_path, classes + SCRIPT, where) == "started\n"
    finally:
        cluster.stop()


@pytest.mark.slow
def test_a_class_resumes_in_another_process_and_its_file_replays_it(tmp_path):
    run = "import netsim\ntry: netsim.run({'extends': 'tiny', 'protocol': 'cut', 'log': 'off'}, "
    run += f"{str(tmp_path / 'run')!r}, plugins=[Cut], resume=True)\n"
    run += "except netsim.InputError as error: print(error)"
    assert script(tmp_path, CLASSES + run) == script(tmp_path, "\n" + CLASSES + run) == ""
    assert "the plugin class changed" in script(tmp_path, CLASSES.replace("log(", "log2(") + run)
    (tmp_path / "cut.py").write_text(CLASSES)
    assert "ask" in command("log", tmp_path / "run", "--plugin", tmp_path / "cut.py").stdout


CALLS = 0


def test_state_in_a_global_is_noticed_so_no_worker_gives_other_rounds():
    class Counting(RandomBeam):
        name = "counting"

        def aggregator(self, air):
            global CALLS
            CALLS += 1
            return (yield from super().aggregator(air))

    given = scenario(protocol="counting", rounds=5, level="off")
    with pytest.warns(UserWarning, match="changes itself"):
        assert netsim.run(given, plugins=[Counting], jobs=2).summary["changes_itself"]
    assert CALLS >= 5


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (dict, "neither a file nor a subclass of Protocol or"),
        (type("Twin", (RandomBeam,), {}), "Twin needs a `name` of its own"),
        (type("Half", (Protocol,), {"name": "half"}), "must define aggregator and device"),
    ],
)
def test_unfit_classes(plugin, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.load("tiny", plugins=[plugin])


def digest_of(part, before=""):
    found = {"__name__": "__main__"}
    exec(f"{before}\nclass Own:\n def cut(self, x): return x[{part}]", found)
    return user_code.digest(found["Own"])


def test_a_class_has_another_digest_if_only_a_slice_differs():
    parts = [":10", ":20", "10:", "::10", "0, :10", "0, :20"]
    assert len(set(map(digest_of, parts))) == len(parts)
    ten, twenty = (digest_of("PART", f"PART = slice({n})") for n in (10, 20))
    assert not same(str(ten), twenty)
    # To 0.3.0 a slice was as opaque as any object, and its folders must still resume.
    assert same(str(digest_of("PART", "PART = object()")), ten)
