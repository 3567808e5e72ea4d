"""Whole rows and logs, floats included. To accept a change: python -m tests.test_pins

A pin shows that a result has changed, and proves nothing right. All that is not a float is hashed.
A float's last bits depend on the processor, so each column of floats, and each key of the log that
holds them, is kept as a checksum that is compared within a tolerance.
"""

import functools
import hashlib
import json
import math
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.records.log import MessageLog
from tests.learning.images import write_idx
from tests.support import ROOT, parse_lines

STORE = Path(__file__).with_name("pins.json")
BASE = {"rounds": 3, "network.devices": 24, "network.antennas": 3, "objective.select": 4}
LIMIT = {"objective.select": None, "objective.mse_limit": 1.0}
STEERED = {"protocol.name": "steered-beam", "protocol.steps": 2}
EXAMPLES = ("battery", "dft-codebook", "proportional-fair", "top-norm", "warm-beam")
PROTOCOLS = {
    "all": {},
    "trains": {"protocol.beams": 4, "protocol.train": 2},
    "limit": LIMIT | {"protocol.beams": 2},
    "gated": {"protocol.feedback": "gated"},
    "timer": {"protocol.feedback": "timer"},
    "tally": {"protocol.feedback": "tally"},
    "ladder": {"protocol.feedback": "ladder"},
    "age": {"protocol.priority": "age"},
    "steered": STEERED,
    "power-steered": STEERED | {"protocol.control": "power"},
    "sounding": {"protocol.name": "full-csi", "protocol.solver": "random-set"},
    "csi": {
        "protocol.name": "full-csi",
        "protocol.solver": "random-set",
        "protocol.acquisition": "report",
        "protocol.compute_delay": "1 ms",
    },
} | {name: {"protocol.name": name} for name in EXAMPLES}
LINKS = {
    "lossy": {
        "link.uplink_loss": 0.15,
        "link.downlink_loss": 0.1,
        "link.offline": 0.1,
        "link.retries": 2,
        "link.slow": 0.2,
        "link.slow_delay": "300 us",
        "link.deadline": "1500 us",
        "link.propagation_delay": "333 ns",
        "link.processing_delay": "7 us",
    },
    "physical": {
        "radio.snr_db": 6,
        "radio.noisy_signaling": True,
        "radio.phase_error_deg": 3,
        "radio.frequency_error": 20,
        "link.errors": "snr",
        "link.closing_pilot_uses": 9,
        "channel.doppler": 10,
        "channel.ageing": "clarke",
    },
    "nr": {"link.preset": "nr", "link.access": "aloha", "link.retries": 1, "channel.doppler": 20},
    "wpan": {"link.preset": "ieee802154", "link.uplink_loss": 0.1, "link.retries": 1},
}
TRAIN_FIRST = {"learning.order": "train-first", "learning.training_time": "1001 ns"}
LEARNING = {
    "analog": {"learning.training_time": "5 ms"},
    "blocks": {"learning.block_uses": 9000},
    "retransmit": {"learning.aggregation": "retransmit"},
    "train-first": TRAIN_FIRST | {"learning.block_uses": 20000},
    "update-aware": TRAIN_FIRST | {"protocol.name": "update-aware"},
}
CASES = {
    f"{name} {link}": keys | LINKS[link]
    for name, keys in (PROTOCOLS | LEARNING).items()
    for link in LINKS
}


@functools.cache
def examples():
    folder = tempfile.TemporaryDirectory()
    write_idx(Path(folder.name))
    return folder


def played(case, level="messages"):
    """The case's records and the bytes of its log, with cohorts of 7."""
    keys = BASE | CASES[case] | {"engine.cohort": 7, "log.level": "off"}
    if case.split()[0] in LEARNING:
        keys |= {"rounds": 2, "learning.dataset": "mnist", "learning.local_steps": 1}
        keys |= {"learning.path": examples().name}
    plugin = ROOT / "examples/plugins" / f"{case.split()[0].replace('-', '_')}.py"
    if plugin.stem == "battery":  # The example has changed, and users may keep the released one.
        plugin = ROOT / "tests/protocols/released/battery.py"
    tree = {key: value for key, value in keys.items() if value is not None}
    setup = runner.plan(tree, [plugin] if plugin.exists() else []).setups[0]
    simulator = Simulator(setup)
    text = []
    log = MessageLog(text.append)
    records = []
    for index in range(setup.scenario.rounds):
        log.begin(index, sum(record.span_ns for record in records))
        with threadpool_limits(1):
            records.append(simulator.round(index, level, log.burst).record)
        log.end(records[-1])
    return records, b"".join(text)


def without_floats(value, name, floats):
    """The value with its floats moved to `floats`, under the key that held them."""
    if isinstance(value, dict):
        return [[key, without_floats(each, key, floats)] for key, each in value.items()]
    if isinstance(value, list):
        return [without_floats(each, name, floats) for each in value]
    if isinstance(value, float) and math.isfinite(value):
        floats[name].append(value)
        return "float"
    return value


def pin(case):
    records, log = played(case)
    rows = [dict(sorted(record.row.items())) for record in records]
    floats = defaultdict(list)
    rest = without_floats([rows, parse_lines(log)], "", floats)
    sums = {
        name: math.fsum(value * (2 + math.sin(place)) for place, value in enumerate(values))
        for name, values in floats.items()
    }
    return {"digest": hashlib.sha256(json.dumps(rest).encode()).hexdigest()[:16], **sums}


@pytest.mark.parametrize("case", CASES)
def test_rows_and_logs_are_unchanged(case):
    pinned = json.loads(STORE.read_text())[case]
    found = pin(case)
    assert found.keys() == pinned.keys()
    assert found.pop("digest") == pinned["digest"]
    if case.startswith("top-norm"):
        # The phase of its solved beam depends on the BLAS kernel. The MSE and ζ pin the gains.
        del found["beam"]
    for name, value in found.items():
        # These follow from the training, which is in float32.
        single = name in ("accuracy", "loss", "train_loss", "model_mse", "model_energy_up", "norm")
        assert value == pytest.approx(pinned[name], rel=1e-3 if single else 1e-5), name


if __name__ == "__main__":
    lines = [f"{json.dumps(case)}: {json.dumps(pin(case))}" for case in CASES]
    STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
