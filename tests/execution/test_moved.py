import hashlib
import json
import shutil

import pytest

import netsim
from netsim.digests import Digest, same
from netsim.errors import InputError
from tests.support import ROOT

CHANNEL = b"1+2i,0.5i\n3-1i,2+0i\n-1+1i,0.25-1i\n"
PLACES = b"id,x,y\naggregator,0,0\na,30,40\nb,0,70\nc,20,0\n"
SCENARIO = """
rounds: 2
network: {topology: {path: data/p.csv}}
channel: {path: data/h.csv, axes: [devices, antennas]}
objective: {select: 2}
log: rounds
"""


def project(home, more="", channel=CHANNEL):
    (home / "data").mkdir(parents=True)
    (home / "data/h.csv").write_bytes(channel)
    (home / "data/g.csv").write_bytes(channel.replace(b"3", b"4"))
    (home / "data/p.csv").write_bytes(PLACES)
    (home / "s.yaml").write_text(SCENARIO + more)
    return netsim.run(home / "s.yaml", home / "logs/run")


def replayed(home, point=""):
    return netsim.open(home / "logs/run" / point).messages(round=1).to_csv()


def test_a_moved_project_replays_and_resumes_with_other_line_ends(tmp_path):
    project(old := tmp_path / "old")
    before = replayed(old)
    (tmp_path / "far").mkdir()
    new = old.rename(tmp_path / "far/new")
    (new / "data/h.csv").write_bytes(b"\xef\xbb\xbf" + CHANNEL.replace(b"\n", b"\r\n"))
    (new / "data/p.csv").write_bytes(PLACES.rstrip())
    assert replayed(new) == before
    longer = {"extends": str(new / "s.yaml"), "name": "scenario", "rounds": 4}
    whole = netsim.run(longer).table()
    assert netsim.run(longer | {"name": "s"}, new / "logs/run", resume=True).table().equals(whole)


def test_a_folder_may_move_alone_and_another_file_is_never_taken(tmp_path):
    project(old := tmp_path / "old")
    before = replayed(old)
    shutil.copytree(old, new := tmp_path / "new")
    (new / "data/g.csv").replace(new / "data/h.csv")
    assert replayed(new) == before
    with pytest.raises(InputError, match="the channel file changed"):
        netsim.run(new / "s.yaml", new / "logs/run", resume=True)
    shutil.rmtree(old)
    with pytest.raises(InputError, match="does not exist"):
        replayed(new)


def test_a_copy_outlives_a_change_to_the_original(tmp_path):
    project(old := tmp_path / "old")
    before = replayed(old)
    shutil.copytree(old, new := tmp_path / "new")
    (old / "data/g.csv").replace(old / "data/h.csv")
    assert replayed(new) == before
    with pytest.raises(InputError, match="channel file changed"):
        replayed(old)


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_sweep_over_files_moves(tmp_path, move):
    project(old := tmp_path / "old", "sweep: {channel.path: [data/h.csv, data/g.csv]}")
    before = replayed(old, "point-0001")
    move(old, new := tmp_path / "new")
    assert replayed(new, "point-0001") == before
    with (new / "s.yaml").open("w") as file:
        file.write(SCENARIO + "sweep: {channel.path: [data/h.csv, data/g.csv], seed: [0, 5]}")
    assert len(netsim.run(new / "s.yaml", new / "logs/run", resume=True).table()) == 8


def test_a_digest_of_the_bytes_still_holds(tmp_path):
    """As 0.1.0 saved it, here of a file from Windows."""
    windows = CHANNEL.replace(b"\n", b"\r\n")
    project(old := tmp_path / "old", channel=windows)
    before, summary = replayed(old), json.loads((old / "logs/run/summary.json").read_text())
    summary["inputs"]["channel"] = hashlib.sha256(windows).hexdigest()
    (old / "logs/run/summary.json").write_text(json.dumps(summary | {"version": "0.1.0"}))
    new = old.rename(tmp_path / "new")
    (new / "data/h.csv").write_bytes(CHANNEL)
    assert replayed(new) == before
    other = netsim.run({"extends": str(new / "s.yaml"), "name": "s", "seed": 5}, new / "other")
    with (
        pytest.warns(UserWarning, match="has corrected .* a channel file's gaps"),
        pytest.warns(UserWarning, match="All seeds meet the same file of channels"),
    ):
        assert netsim.compare(new / "logs/run", other)["seeds"].tolist() == [2]


def test_only_text_may_change_its_line_ends():
    text = (ROOT / "netsim/digests.py").read_bytes()
    assert Digest.of(text.replace(b"\n", b"\r\n")) == hashlib.sha256(text).hexdigest()
    assert Digest.of(text.decode().encode("utf-16")) == Digest.of(text)
    assert not same(Digest.of(b"1\n2\n"), Digest.of(b"12\n"))
    assert not same(Digest.of(b"\0\n"), Digest.of(b"\0\r"))
