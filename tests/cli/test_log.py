import itertools
import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from netsim import learning
from netsim.errors import InputError
from netsim.records.columns import types
from tests.report.support import TROUBLE, asked, cli, logged, saved, table
from tests.support import COMMAND, command

ROUGH = TROUBLE | {"rounds": 6, "devices": 20, "select": 5, "access": "aloha", "deadline": "2 ms"}
SIX = [f"{name}_{way}" for name in ("messages", "bits", "uses") for way in ("down", "up")]


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("rough"), **ROUGH | {"slow_delay": "0.7 ms"})


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("tiny"), devices=4, antennas=2, select=2)


def test_filters_agree_with_a_scan(rough):
    lines = logged(rough)
    early, late = lines[30]["t_ns"], lines[-30]["t_ns"]
    edge = int(table(rough)[2]["start_ns"])
    cases = {
        (): lambda e: True,
        ("--round", "2"): lambda e: e["round"] == 2,
        ("--round", "1..3"): lambda e: 1 <= e["round"] <= 3,
        ("--round", "4.."): lambda e: e["round"] >= 4,
        ("--kind", "beam,threshold"): lambda e: e.get("kind") in ("beam", "threshold"),
        ("--status", "lost", "--status", "late"): lambda e: e.get("status") in ("lost", "late"),
        ("--status", "missed"): lambda e: "missed_by" in e,
        ("--time", f"{early}ns..{late / 1000}us"): lambda e: early <= e["t_ns"] <= late,
        ("--time", f"{edge}ns..{edge}ns"): lambda e: e["t_ns"] == edge,
    }
    for flags, wanted in cases.items():
        assert asked(rough, *flags) == list(filter(wanted, lines)) != []


def test_a_device_sees_its_messages_and_every_broadcast(rough):
    lines, missed = logged(rough), 0
    for device in range(20):
        found = asked(rough, "--device", device)
        assert [e for e in found if e.get("direction") == "up"] == [
            e for e in lines if e.get("device") == device
        ]
        off = {e["round"] for e in lines if e["event"] == "offline" and device in e["devices"]}
        down = [e for e in lines if e.get("direction") == "down"]
        heard = [e["round"] not in off and device not in e.get("missed_by", ()) for e in down]
        assert [e["heard"] for e in found if "heard" in e] == heard
        missed += sum(not e["heard"] and e["round"] not in off for e in found if "heard" in e)
    assert missed == sum(int(row["missed"]) for row in table(rough)) > 0


@pytest.mark.parametrize("flags", [(), ("--time", "0..1000s")], ids=["tables", "lines"])
def test_totals_are_those_of_the_table(rough, flags):
    rows = [{name: int(row[name]) for name in ("round", *SIX)} for row in table(rough)]
    assert sum(int(row["late"]) for row in table(rough)) > 0
    assert asked(rough, "--totals", "round", *flags) == rows
    kinds = asked(rough, "--totals", "kind", *flags)
    for name, way in (column.split("_") for column in SIX):
        total = sum(kind[name] for kind in kinds if kind["direction"] == way)
        assert total == sum(row[f"{name}_{way}"] for row in rows)
    last = cli("log", rough, "--totals", "round", *flags)[0].splitlines()[-1].split()
    assert last == ["total", *(f"{sum(row[name] for row in rows):,}" for name in SIX)]


@pytest.mark.parametrize(
    "keys", [{"level": n} for n in ("phases", "rounds", "off")] + [{"compress": True}]
)
def test_every_kind_of_log_answers_alike(rough, tmp_path, keys):
    saved(tmp_path, **ROUGH | {"slow_delay": "0.7 ms"} | keys)
    for flags in (("--round", "3..4"), ("--device", 3), ("--round", 1, "--chart")):
        out, err = cli("log", tmp_path, *flags)
        assert out == cli("log", rough, *flags)[0]
        assert ("simulated again" in err) == ("level" in keys)
    assert asked(tmp_path)[-1] == logged(rough)[-1]


def test_a_log_cut_mid_line_is_read_and_its_rest_replayed(rough, tmp_path):
    folder = shutil.copytree(rough, tmp_path / "run")
    data = (rough / "messages.jsonl").read_bytes()
    cut = data[: data.index(b'"round":4,') + 900]
    (folder / "messages.jsonl").write_bytes(cut)
    out, err = cli("log", folder, "--json")
    assert out.encode() == cut[: cut.rindex(b"\n") + 1]
    assert "cut off in round 4" in err
    assert asked(folder, "--round", "0..") == logged(rough)


def test_the_chart_of_a_few_devices(tiny):
    rows = [
        row[20:].split("gain")[0].rstrip() for row in cli("log", tiny, "--chart")[0].split("\n")
    ]
    assert rows[2:7] == [
        "├───────────▶──────▶──────▶──────▶   beam 0",
        "◀───────────┤      │      │      │   feedback",
        "◀──────────────────┤      │      │   feedback",
        "◀─────────────────────────┤      │   feedback",
        "◀────────────────────────────────┤   feedback",
    ]
    marks = [rows[8][12 + 7 * k] for k in range(4)]
    assert [k for k, mark in enumerate(marks) if mark == "●"] == logged(tiny)[-1][
        "selected_devices"
    ]


def test_the_chart_folds_a_crowd(tmp_path):
    row = table(saved(tmp_path, devices=1000, uplink_loss=0.1))[0]
    out = cli("log", tmp_path, "--chart", "--device", 7)[0]
    lost = int(row["lost"])
    assert f"feedback ×1,000: {1000 - lost} delivered, {lost} lost (48,000 uses)" in out
    assert len(out.splitlines()) == 7


def test_explanations_follow_the_log(rough):
    lines, reasons = logged(rough), set()
    for device in range(10):
        for found in asked(rough, "--device", device, "--explain"):
            own = [e for e in lines if e["round"] == found["round"]]
            beam, threshold = (
                next(e for e in own if e.get("kind") == k) for k in ("beam", "threshold")
            )
            reports = [e for e in own if e["event"] == "message" and e["device"] == device]
            assert found["selected"] == (device in own[-1]["selected_devices"])
            assert all(report["gain"] == found["measured"] for report in reports)
            gain = found["gain"] if device in beam.get("missed_by", ()) else found["measured"]
            if any(e["event"] == "offline" and device in e["devices"] for e in own):
                reason = "it was offline"
            elif device in threshold.get("missed_by", ()) and gain >= found["threshold"]:
                reason = "missed the broadcast of the threshold"
            elif device in beam.get("missed_by", ()):
                reason = "missed the last beam"
            else:
                reason = "reached ζ" if found["selected"] else "was below ζ"
            assert reason in found["explanation"]
            unheard = bool(reports) and all(e["status"] != "delivered" for e in reports)
            assert ("decided without it" in found["explanation"]) == unheard
            reasons.add(reason)
    assert len(reasons) == 4  # test_worst.py has devices that reach ζ and miss its broadcast


def test_explanations_of_a_list_and_of_rounding(tmp_path):
    keys = {"devices": 12, "select": 3, "gain_bits": 6}
    folder = saved(tmp_path / "a", protocol="full-csi", solver="multistart", **keys)
    chosen = logged(folder)[-1]["selected_devices"]
    for device in (chosen[0], min(set(range(12)) - set(chosen))):
        said = cli("log", folder, "--device", device, "--explain")[0]
        assert ("list named it" if device in chosen else "list left it out") in said
    folder = saved(tmp_path / "b", devices=4, select=2, rounds=30, noisy_signaling=True, noise_db=0)
    for found in asked(folder, "--device", 0, "--explain"):
        misled = (found["gain"] >= found["threshold"]) != found["selected"]
        assert ("though its true gain" in found["explanation"]) == misled


@pytest.mark.parametrize("preset", ["ideal", "nr", "ieee802154"])
def test_a_trace_has_each_message_and_its_slices_nest(tmp_path, preset):
    saved(tmp_path, rounds=2, devices=12, feedback="gated", select=3, preset=preset, name='"\n')
    entries = json.loads(cli("log", tmp_path, "--trace")[0])["traceEvents"]
    slices = [e for e in entries if e["ph"] == "X"]
    assert len(slices) == len(logged(tmp_path))
    assert {e["tid"] for e in slices} == {e["tid"] for e in entries if e["name"] == "thread_name"}
    for row in table(tmp_path):
        *_, last, whole = (e for e in slices if e["args"]["round"] == int(row["round"]))
        assert whole["dur"] == pytest.approx(float(row["duration_s"]) * 1e6)
        assert last["ts"] + last["dur"] == pytest.approx(whole["ts"] + whole["dur"])
    for one, other in itertools.pairwise(sorted(slices, key=lambda e: (e["tid"], e["ts"]))):
        if one["tid"] == other["tid"] and one["ts"] != other["ts"]:
            assert one["ts"] + one["dur"] <= other["ts"] + 1e-6


def diverge(*_):
    """A learner's round with no training."""
    return dict.fromkeys(types("training", "model"), 0) | {"outcome": "diverged"}


def test_model_traffic_is_shown_but_is_not_signaling(tmp_path, monkeypatch):
    learner = SimpleNamespace(round=diverge, parts=[500], state=dict, restore=len)
    learner.told = lambda index: None
    monkeypatch.setattr(learning, "load", lambda *_: (SimpleNamespace(digest="0"), [500]))
    monkeypatch.setattr(learning, "learner", lambda *_: learner)
    keys = {"devices": 12, "select": 3, "subchannels": 4, "extra": {"learning": {"model": "mlp"}}}
    full, bare = saved(tmp_path / "a", **keys), saved(tmp_path / "b", level="off", **keys)
    assert asked(full, "--kind", "model") == [e for e in logged(full) if e["event"] == "model"]
    assert asked(full, "--totals", "round", "--time", "0..") == asked(full, "--totals", "round")
    assert "model update ×3 summed in the air (250 uses)" in cli("log", full, "--chart")[0]
    entries = json.loads(cli("log", full, "--trace")[0])["traceEvents"]
    *_, update, whole = (entry for entry in entries if entry["ph"] == "X")
    assert update["ts"] + update["dur"] == pytest.approx(whole["dur"])
    assert asked(bare)[:-1] == [e for e in logged(full) if e["event"] == "message"]
    assert "without its model traffic" in cli("log", bare)[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--round 1", "Its rounds are 0 to 0"),
        ("--round 3..1", "rising range"),
        ("--round -1", "rising range"),
        ("--device 4", "Its devices are 0 to 3"),
        ("--status gone", "not one of delivered"),
        ("--time 1..2", "with units"),
        ("--explain --kind beam", "takes --device"),
        ("--chart --trace", "give one of"),
    ],
)
def test_bad_questions(tiny, flags, message):
    with pytest.raises(InputError, match=re.escape(message)):
        cli("log", tiny, *flags.split())


def test_no_match_is_said(tiny):
    out, err = cli("log", tiny, "--kind", "feedbak")
    assert not out
    assert "are beam, feedback, threshold" in err


def test_a_folder_that_is_no_run(tmp_path):
    done = command("log", tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("keys", [{"devices": 5000}, {"devices": 101_000, "level": "off"}])
def test_a_reader_that_leaves_causes_no_complaint(tmp_path, keys):
    arguments = [*COMMAND, "log", saved(tmp_path, **keys)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"round")
        process.stdout.close()
        assert all(line.startswith(b"note:") for line in process.stderr)
    assert process.returncode == 0
