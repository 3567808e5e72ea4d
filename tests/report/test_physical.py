"""What the views say of a physical link."""

import json

import numpy as np
import pytest

from netsim.analysis import leading, outcome
from netsim.analysis.runs import Run
from netsim.report import content
from tests.report.support import asked, cli, logged, saved, table
from tests.support import channel_file, rayleigh


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    keys = {"errors": "snr", "snr_db": 0, "downlink_loss": 0.2, "uplink_loss": 0.1}
    return saved(tmp_path_factory.mktemp("weak"), rounds=12, devices=4, select=2, **keys)


def test_a_device_sees_its_own_cause_and_snr(weak):
    broadcasts = [line for line in logged(weak) if line.get("kind") == "threshold"]
    seen = asked(weak, "--device", 1, "--kind", "threshold")
    told = asked(weak, "--device", 1, "--explain")
    causes, blames = set(), set()
    for line, own, why in zip(broadcasts, seen, told, strict=True):
        snr = dict(zip(line.get("missed_by", ()), line.get("missed_snr_db", ()), strict=False))
        assert own.get("snr_db") == snr.get(1)
        down = [each["snr_db"] for each in why.get("undecoded", ()) if each["direction"] == "down"]
        assert down == ([] if snr.get(1) is None else [snr[1]])
        if 1 in snr:
            causes.add(own["reason"])
            assert own["reason"] == ("downlink_loss" if snr[1] is None else "decoding")
        if down and line["threshold"] is not None:  # it is the cause only if the gain sufficed
            blamed = f"threshold (not decoded at an SNR of {snr[1]:z.1f} dB)" in why["explanation"]
            assert blamed == ((why["measured"] or why["gain"]) >= line["threshold"])
            blames.add(blamed)
    assert (causes, blames) == ({"decoding", "downlink_loss"}, {True, False})


def test_the_chart_tells_noise_from_plain_loss(weak):
    lost = [line for line in logged(weak) if line.get("status") == "lost" and "snr_db" in line]
    assert {line["reason"] for line in lost} == {"decoding", "uplink_loss"}
    chart = cli("log", weak, "--chart")[0]
    for line in lost:
        cause = "not decoded at" if line["reason"] == "decoding" else "SNR"
        assert f"gain={line['gain']:.6g}, lost ({cause} {line['snr_db']:z.1f} dB)" in chart


@pytest.mark.parametrize(
    ("keys", "column"),
    [
        ({}, "mse"),
        ({"topology": {"kind": "disc"}}, "mse"),
        ({"power_db": 60}, "mse"),
        ({"snr_db": 20}, "sum_snr_db"),
        ({"phase_error_deg": 3}, "sum_snr_db"),
        ({"topology": {"kind": "disc", "path_loss": "umi"}}, "sum_snr_db"),
    ],
)
def test_what_leads(tmp_path, keys, column):
    assert outcome.error([Run.read(saved(tmp_path, rounds=2, **keys))]).name == column


def test_tiny_gains_lead_with_the_snr_unless_a_run_lacks_it(tmp_path):
    keys = channel_file(tmp_path, 1e-6 * rayleigh(0, 30, 4))
    run = Run.read(saved(tmp_path / "run", rounds=2, **keys))
    new = run.summary["metrics"]
    old = {name: metric for name, metric in new.items() if name != "sum_snr_db"}
    assert leading.error([(run.scenario, new)]) == leading.SUM_SNR
    assert leading.error([(run.scenario, new), (run.scenario, old)]).name == "mse"


def test_the_terminal_and_the_page_give_decibels_and_millijoules(tmp_path):
    text = cli("run", "urban", "--set", "rounds=1", "--out", tmp_path / "run")[0]
    (row,) = table(tmp_path / "run")
    headlines = content.of_run(Run.read(tmp_path / "run"), (), None).headlines
    snr, energy = f"{float(row['sum_snr_db']):.4g}", "0.9577"  # 100 × 48 µs × 199.5 mW
    assert headlines[0][:2] == ("SNR of the sum (dB)", snr)
    assert energy in [headline.value for headline in headlines]
    assert snr in text and energy in text and "MSE" not in text


def test_theory_counts_the_closing_pilot_and_the_downlink_rate(tmp_path):
    keys = {"closing_pilot_uses": 5, "downlink_bits_per_use": 4, "phase_error_deg": 10}
    theory = Run.read(saved(tmp_path / "a", **keys)).summary["theory"]
    (row,) = table(tmp_path / "a")
    assert theory["uses_down"] == int(row["uses_down"]) == 1 + 12 + 5
    assert theory["messages_down"] == int(row["messages_down"]) == 3
    assert "mse" in theory
    assert "mse" not in Run.read(saved(tmp_path / "b", feedback="tally", **keys)).summary["theory"]
    silent = saved(tmp_path / "c", errors="snr", noisy_signaling=False)
    assert not Run.read(silent).summary["theory"]


def test_the_theory_of_the_snr_fits_a_run(tmp_path):
    figures = json.loads(cli("theory", "-K", 100, "-S", 10, "--set", "radio.snr_db=7", "--json")[0])
    snrs = Run.read(saved(tmp_path, rounds=400, snr_db=7, level="off")).values("sum_snr_db")
    assert np.mean(snrs < figures["sum_snr_db"]["quantile_0.25"]) == pytest.approx(0.25, abs=0.07)
