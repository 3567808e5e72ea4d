"""Ways to build and run scenarios that many tests share."""

import json
import os
from pathlib import Path
from unittest import mock

import numpy as np

from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.plugins import registry
from netsim.protocols import Protocol
from netsim.records.log import MessageLog
from tests.support.commands import COMMAND as COMMAND
from tests.support.commands import command as command

ROOT = Path(__file__).parents[2]
SECTIONS = {
    "network": "devices antennas topology neighbours spacing",
    "objective": "select mse_limit mse_limit_db min_snr_db",
    "protocol": "control priority shortlist prior warm_start beams feedback "
    "train measure steps solver acquisition compute_delay candidates",
    "radio": "power_db noise_db noisy_signaling power_dbm snr_db noise_figure_db "
    "downlink_gain_db phase_error_deg frequency_error power_control",
    "channel": "model path axes normalize doppler k_factor_db round_interval ageing sampling "
    "delay_spread",
    "engine": "cohort",
    "log": "level compress",
}


def examples(count):
    """How many examples a costly property test draws: a fifth, or all under `.ci/run`."""
    return count if os.environ.get("NETSIM_ALL_EXAMPLES") else -(-count // 5)


def scenario(**keys):
    """A scenario dict from bare key names. K = 100, N = 4 and S = 10 unless said otherwise."""
    homes = {key: section for section, names in SECTIONS.items() for key in names.split()}
    defaults = {"rounds": 1, "cohort": 10**7}
    if "path" not in keys:
        defaults |= {"devices": 100, "antennas": 4}
    if not keys.keys() & {"mse_limit", "mse_limit_db", "min_snr_db"}:
        defaults["select"] = 10
    tree = {}
    for key, value in (defaults | keys).items():
        if key in ("rounds", "seed", "name", "sweep", "stop"):
            tree[key] = value
        elif key == "protocol":
            tree.setdefault("protocol", {})["name"] = value
        else:
            tree.setdefault(homes.get(key, "link"), {})[key] = value
    return tree


def simulate(**keys):
    """Every round of a scenario, in memory."""
    setup = runner.plan(scenario(**{"level": "off"} | keys)).setups[0]
    simulator = Simulator(setup)
    return [simulator.round(index) for index in range(setup.scenario.rounds)]


def probe(aggregator, device, **keys):
    """Every round of a scenario, under a protocol made of these two generator functions."""
    sides = {"aggregator": staticmethod(aggregator), "device": staticmethod(device)}
    kind = type("Probe", (Protocol,), {"name": "probe", **sides})
    with mock.patch.dict(registry._BUILT_IN, probe=kind):
        return simulate(protocol="probe", **keys)


def column(rounds, name):
    return np.array([each.record.row[name] for each in rounds], dtype=float)


def selections(rounds):
    return [each.record.selected.tolist() for each in rounds]


def traced(tree, index=0, level="messages"):
    """One round's row, and its log lines as parsed JSON."""
    text, tree = [], {"log": {"level": "off"}} | tree
    log = MessageLog(text.append)
    log.begin(index, 0)
    record = Simulator(runner.plan(tree).setups[0]).round(index, level, log.burst).record
    log.end(record)
    return record.row, parse_lines(b"".join(text))


def parse_lines(data):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return [json.loads(line, parse_constant=refuse) for line in data.splitlines()]


def assert_log_adds_up(row, lines):
    for direction in ("down", "up"):
        own = [line for line in lines if line.get("direction") == direction]
        sent = [line for line in own if line["event"] == "message" and line["status"] != "late"]
        assert len(sent) == row[f"messages_{direction}"]
        assert sum(line.get("bits", 0) for line in own) == row[f"bits_{direction}"]
        assert sum(line["uses"] for line in own) == row[f"uses_{direction}"]
    assert sum(line.get("status") == "lost" for line in lines) == row["lost"]
    assert sum(line.get("status") == "late" for line in lines) == row["late"]
    assert sum(line.get("outcome") == "collision" for line in lines) == row["collisions"]
    assert sum(len(line.get("missed_by", ())) for line in lines) == row["missed"]


def channel_file(folder, channels):
    """Scenario keys for a file of channels, (K, N) or (rounds, K, N)."""
    channels = np.asarray(channels, dtype=complex)
    np.save(folder / "h.npy", channels)
    return {
        "path": str(folder / "h.npy"),
        "axes": ["rounds", "devices", "antennas"][-channels.ndim :],
    }


def install(folder, monkeypatch, group, file, name, kind):
    """Offer a file's class under an entry point, as an installed package does."""
    (folder / f"own_{file.name}").write_bytes(file.read_bytes())
    info = folder / "own-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n{name} = own_{file.stem}:{kind}\n")
    monkeypatch.syspath_prepend(folder)


def rayleigh(seed, *shape):
    parts = np.random.default_rng(seed).standard_normal((2, *shape))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def within(values, expected, sigmas=4):
    """Whether a sample's mean is within some standard errors of the expected one."""
    return abs(np.mean(values) - expected) <= sigmas * np.std(values, ddof=1) / np.sqrt(len(values))
