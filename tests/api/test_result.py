"""Python gives what the commands give."""

import json
import pickle
import subprocess
import sys
import tempfile

import pandas as pd
import pytest
import structlog
from structlog.testing import LogCapture

import netsim
from tests.support import ROOT, command, parse_lines, scenario

LOSSY = scenario(devices=12, select=3, rounds=4, uplink_loss=0.3, level="messages")
SWEPT = LOSSY | {"sweep": {"network.devices": [6, 9]}}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return netsim.run(LOSSY, tmp_path_factory.mktemp("saved"))


def printed(*arguments):
    return parse_lines(command(*arguments).stdout)


def test_a_reopened_table_is_the_file(saved):
    written = pd.read_csv(saved.folder / "rounds.csv")
    pd.testing.assert_frame_equal(netsim.open(saved.folder).table(), written, check_dtype=False)


@pytest.mark.parametrize(
    ("filters", "flags"),
    [
        ({"round": 3, "device": 7}, "--round 3 --device 7"),
        ({"round": range(1, 3), "status": ["lost"]}, "--round 1..2 --status lost"),
        ({"kind": "beam,threshold", "time": "100us.."}, "--kind beam,threshold --time 100us.."),
        ({"totals": "round"}, "--totals round"),
    ],
)
def test_messages_are_those_of_the_command_with_or_without_a_folder(saved, filters, flags):
    lines = printed("log", saved.folder, "--json", *flags.split())
    assert lines
    for result in (saved, netsim.run(LOSSY)):
        rows = result.messages(**filters).to_dict("records")
        assert len(rows) == len(lines)
        assert [
            {k: row[k] for k in line if line[k] is not None}
            for row, line in zip(rows, lines, strict=True)
        ] == [{k: v for k, v in line.items() if v is not None} for line in lines]


def test_explanations_charts_and_theory_are_those_of_the_commands(saved):
    where = ("log", saved.folder, "--round", 1)
    assert [saved.explain(1, 2)] == printed(*where, "--device", 2, "--explain", "--json")
    assert saved.messages(1, form="chart") + "\n" == command(*where, "--chart").stdout
    assert json.loads(saved.messages(1, form="trace"))
    theory = json.loads(command("theory", "min-mse", "--target", 0.3, "--json").stdout)
    assert netsim.theory("min-mse", target=0.3) == theory


def test_without_out_no_file_is_kept_and_the_result_travels(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = pickle.loads(pickle.dumps(netsim.run(LOSSY)))
    assert len(result.messages(status="lost")) == result.rounds["lost"].sum() > 0
    assert (result.folder, list(tmp_path.iterdir())) == (None, [])


@pytest.mark.filterwarnings("ignore:.*leaves out lost updates")
def test_a_sweep_has_its_keys_and_points():
    result = netsim.run(SWEPT)
    assert result.table()["network.devices"].tolist() == [6] * 4 + [9] * 4
    reports = result.messages(0, kind="feedback").groupby("network.devices").size()
    assert reports.to_dict() == {6: 6, 9: 9}
    assert result.explain(0, 8, point=1)["device"] == 8
    assert result.plot("sweep-uses").axes and result.plot("gains", point=1, round=2).axes
    with pytest.raises(netsim.InputError, match="point=0 to point=1"):
        result.explain(0, 1)


@pytest.mark.filterwarnings("ignore:An interval holds for one placement")
def test_every_figure_of_the_report_can_be_had(tmp_path):
    result = netsim.run(scenario(rounds=5, topology={"kind": "disc"}))
    page = result.report(tmp_path)
    names = {path.stem for path in (page.parent / "figures").iterdir()}
    assert {"map", "gains", "overhead"} <= names
    assert all(result.plot(name).axes for name in names)
    with pytest.raises(netsim.InputError, match=r"no figure 'nap'.*overhead.*map"):
        result.plot("nap")


def test_it_shows_as_the_commands_table_and_text_stays_text(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(LOSSY | {"name": "<b>x\x1b"}))
    out = command("run", tmp_path / "s.json", "--out", tmp_path / "run").stdout
    result = netsim.open(tmp_path / "run")
    assert repr(result) == out.partition("\n\nFiles in")[0]
    assert "&lt;b&gt;x\\x1b" in result._repr_html_()
    page = netsim.run(LOSSY | {"sweep": {"variants": {"<i>": {"seed": 1}}}})._repr_html_()
    assert "&lt;i&gt;" in page and "<i>" not in page


@pytest.mark.filterwarnings("ignore")
def test_released_folders_open():
    folders = [path.parent for path in ROOT.glob("tests/format-1*/*/summary.json")]
    assert folders
    for result in map(netsim.open, folders):
        assert len(result.table()) > 0
        assert result.summary["name"] in repr(result) and "rounds" in result._repr_html_()


def test_rerunning_a_cell(tmp_path):
    first = netsim.run(LOSSY, tmp_path)
    with pytest.raises(netsim.InputError, match=r"Add force=True .* resume=True .* another `out`"):
        netsim.run(LOSSY, tmp_path)
    assert netsim.run(tmp_path, resume=True).table().equals(first.table())
    assert len(netsim.run(LOSSY | {"rounds": 2}, tmp_path, force=True).table()) == 2
    with pytest.raises(netsim.InputError, match="holds another run"):
        first.messages(0)


@pytest.mark.parametrize(
    "call",
    [
        lambda r: netsim.run(LOSSY, resume=True),
        lambda r: netsim.run(LOSSY, r.folder, resume=True, force=True),
        lambda r: netsim.run(LOSSY | {"seed": 9}, r.folder, resume=True),
        lambda r: netsim.run(LOSSY, jobs=0),
        lambda r: netsim.run(scenario(protocol="mine")),
        lambda r: netsim.run(scenario(select=3, mse_limit=1)),
        lambda r: netsim.run(r),
        lambda r: netsim.theory(SWEPT),
        lambda r: netsim.theory(LOSSY, chance=2),
        lambda r: r.messages(-1),
        lambda r: r.messages(device=-1),
        lambda r: r.messages(status="gone"),
        lambda r: r.messages(time=3),
        lambda r: r.report(r.folder / "rounds.csv"),
    ],
)
def test_errors_name_no_flag(saved, call):
    with pytest.raises(netsim.InputError) as caught:
        call(saved)
    assert " --" not in f" {caught.value}"


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_logger_gets_the_logs_lines(tmp_path, jobs):
    capture = LogCapture()
    logger = structlog.wrap_logger(None, processors=[capture]).bind(study="a")
    netsim.run(SWEPT, logger=logger, jobs=jobs)
    netsim.run(SWEPT, tmp_path)
    for point in (0, 1):
        lines = parse_lines((tmp_path / f"point-000{point}/messages.jsonl").read_bytes())
        extra = {"study": "a", "point": point, "log_level": "info"}
        assert [e for e in capture.entries if e["point"] == point] == [e | extra for e in lines]


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="no effect") as caught:
        netsim.run(scenario(k_factor_db=3))
    assert caught[0].filename == __file__


def test_heavy_libraries_wait_and_open_stays_pythons():
    code = (
        "import sys, builtins, netsim; assert 'numpy' not in sys.modules\n"
        "from netsim import *; assert open is builtins.open; repr(run('tiny'))\n"
        "assert not {'pandas', 'matplotlib', 'torch', 'IPython'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_public_modules_can_be_reached_after_a_plain_import():
    script = "import netsim; print(netsim.plugins.Model.__name__, netsim.protocols.Beam.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "Model Beam\n"
