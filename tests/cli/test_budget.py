import math
import re

import numpy as np
import pytest
import yaml
from scipy import integrate, stats

from netsim.engine.budget import Budget
from netsim.execution import runner
from tests.report.support import cli
from tests.support import channel_file, column, scenario, simulate, within


def prepared(**keys):
    return runner.plan(scenario(errors="snr", level="off", **keys)).setups[0]


def budget(**keys):
    setup = prepared(**keys)
    return Budget(setup.scenario, setup.layout, setup.matrices)


@pytest.mark.parametrize(
    ("antennas", "snr_db", "way", "loss"),
    [
        (1, 10, "up", 0.08877),
        (4, 0, "up", 0.01851),
        (4, 0, "down", 0.4949),
        (4, 5, "up", 3.409e-4),
        (4, 5, "down", 0.03778),
    ],
)
def test_loss_over_rayleigh_fading(antennas, snr_db, way, loss):
    assert budget(antennas=antennas, snr_db=snr_db).loss(way) == pytest.approx(loss, rel=3e-4)


def test_loss_of_a_file_is_the_mean_over_its_channels(tmp_path):
    channels = np.sqrt(10 ** (np.arange(4) / 10)).reshape(2, 2, 1)  # 0, 1, 2 and 3 dB
    found = budget(**channel_file(tmp_path, channels), select=1, snr_db=0).loss("up")
    assert found == pytest.approx(np.mean([0.35184, 0.095436, 0.011167, 4.5336e-4]), rel=1e-4)


def test_loss_under_a_line_of_sight():
    found = budget(model="rician", k_factor_db=6, antennas=2, snr_db=0)
    sight, cost = 10**0.6, found.frames["up"]
    strength = stats.ncx2(4, 4 * sight, scale=0.5 / (1 + sight))
    exact, _ = integrate.quad(
        lambda x: strength.pdf(x) * found.cell.failure(cost, np.array([x]))[0], 0, 10
    )
    assert found.loss("up") == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("link", [{"snr_db": 5}, {"snr_db": 20, "preset": "ieee802154"}])
def test_a_run_loses_what_the_budget_expects(link):
    keys = link | {"topology": {"kind": "disc", "radius": 300, "shadowing_db": 6}}
    lost = column(simulate(errors="snr", rounds=200, downlink_gain_db=100, **keys), "lost")
    assert within(lost / 100, budget(**keys).loss("up"))


def test_check_prints_the_budget_as_comments():
    text, warnings = cli("check", "urban")
    assert not warnings
    assert yaml.safe_load(text)["radio"]["power_dbm"] == 23
    assert "noise: -107.0 dBm" in text  # −174 + 60 + 7
    up, down = ([*map(float, row)] for row in re.findall(r"(\S+) dB, (\S+) dB, (\S+) dB", text))
    assert up == sorted(up, reverse=True)
    assert np.subtract(down, up) == pytest.approx(10 - 10 * math.log10(4), abs=0.11)
    assert "Link budget" not in cli("check", "tiny")[0]


def test_warnings_name_the_keys_that_were_written():
    assert "100.0% of uplink frames" in " ".join(prepared(snr_db=-60).warnings)
    assert "downlink frames" in " ".join(prepared(snr_db=20, downlink_gain_db=-40).warnings)
    disc = {"topology": {"kind": "disc"}}
    assert "objective.min_snr_db" in prepared(snr_db=20, min_snr_db=90, **disc).warnings[0]
    faint = {"snr_db": -40, "noisy_signaling": True, **disc}
    assert "radio.snr_db: the gains" in prepared(**faint).warnings[0]
    assert "drown" not in " ".join(prepared(**faint, downlink_gain_db=60).warnings)
