"""The plugins of examples/plugins, against brute force on known channels."""

import numpy as np
import pytest

import netsim
from netsim import plugins
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from tests.learning import images
from tests.support import (
    ROOT,
    channel_file,
    column,
    command,
    parse_lines,
    rayleigh,
    scenario,
    selections,
)

FILES = {path.stem.replace("_", "-"): path for path in (ROOT / "examples/plugins").glob("*.py")}
ROUNDS, K, N, S = 12, 14, 4, 3
H = rayleigh(1, ROUNDS, K, N) * np.geomspace(0.3, 3, K)[:, None]


def played(tree, name):
    setup = runner.plan(tree, [FILES[name]]).setups[0]
    simulator = Simulator(setup)
    return [simulator.round(index) for index in range(setup.scenario.rounds)], simulator


@pytest.fixture
def play(tmp_path):
    def play(name, channels=H, **keys):
        keys |= channel_file(tmp_path, channels) | {"normalize": "none"}
        return played(scenario(protocol=name, rounds=ROUNDS, select=S, cohort=5, **keys), name)[0]

    return play


def top(values):
    return sorted(np.argsort(-values)[: min(S, np.count_nonzero(values))].tolist())


def gains(rounds):
    return np.array(
        [abs(h.conj() @ each.record.beam) ** 2 for h, each in zip(H, rounds, strict=True)]
    )


def test_they_are_short_and_use_the_public_interface_alone():
    assert len(FILES) >= 14
    public = ("from netsim.protocols ", "from netsim.plugins ")
    for path in FILES.values():
        lines = path.read_text("utf-8").splitlines()
        assert len(lines) < 50
        assert all(line.startswith(public) for line in lines if "netsim" in line)


@pytest.mark.parametrize("beams", [1, 5])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"devices": S, "antennas": 1},
        {"gain_bits": 4, "access": "aloha", "retries": 2},
        {"uplink_loss": 0.2, "downlink_loss": 0.1, "noisy_signaling": True, "doppler": 30},
    ],
    ids=["plain", "smallest", "coarse", "rough"],
)
def test_the_papers_protocol_writes_the_same_files_as_the_built_in(tmp_path, beams, keys):
    tree = scenario(**{"devices": 30, "select": S, "rounds": 6, "level": "messages"} | keys)
    netsim.run(tree | {"protocol": {"beams": beams}}, tmp_path / "built-in")
    own = {"protocol": {"name": "paper", "options": {"beams": beams}}}
    netsim.run(tree | own, tmp_path / "own", plugins=[FILES["paper"]])
    for name in ("rounds.csv", "signaling.csv", "devices.csv", "messages.jsonl"):
        assert (tmp_path / "own" / name).read_text() == (tmp_path / "built-in" / name).read_text()


@pytest.mark.parametrize("bits", [32, 6])
def test_top_norm(play, bits):
    rounds = play("top-norm", gain_bits=bits)
    assert selections(rounds) == [top(np.linalg.norm(h, axis=1)) for h in H]
    assert (column(rounds, "mse") <= column(rounds, "mse_applied")).all()


def test_proportional_fair(play):
    rounds = play("proportional-fair")
    gain = gains(rounds)
    expected = [top(gain[t] / gain[: t + 1].mean(axis=0)) for t in range(1, ROUNDS)]
    assert selections(rounds) == [top(gain[0]), *expected]


def test_battery():
    """A report takes a tenth of a battery, and a device reports with the share that it has left."""
    tree = scenario(protocol="battery", devices=4000, rounds=4) | {"energy": {"battery": 480e-6}}
    rounds, _ = played(tree, "battery")
    expected = 4000 * 0.9 ** np.arange(4)
    assert column(rounds, "alive") == pytest.approx(expected, abs=4 * np.sqrt(4000 / 4))
    assert column(rounds, "selected").tolist() == [10] * 4


def test_early_sleep(play):
    rounds = play("early-sleep")
    last = np.zeros(K)
    for each, gain in zip(rounds, gains(rounds), strict=True):
        stays = gain >= last * 10**-0.3
        assert each.record.row["messages_up"] == stays.sum()
        assert each.record.selected.tolist() == top(gain * stays)
        last[stays] = each.record.row["threshold"]
    assert column(rounds, "messages_up").mean() < K / 2


def test_dft_codebook(play):
    book = np.exp(-2j * np.pi * np.outer(range(N), range(N)) / N) / np.sqrt(N)
    for h, each in zip(H, play("dft-codebook"), strict=True):
        gain = abs(book @ h.conj().T) ** 2
        best = np.sort(gain)[:, -S].argmax()
        assert each.record.row["codeword"] == best
        assert each.record.selected.tolist() == top(gain[best])
        assert each.record.row["mse"] == pytest.approx(1 / np.sort(gain[best])[-S])


def test_warm_beam_never_worsens_on_a_still_channel(play):
    rounds = play("warm-beam", np.repeat(H[:1], ROUNDS, axis=0))
    mse = column(rounds, "mse")
    assert (np.diff(mse) <= 0).all()
    assert mse[-1] < 0.8 * mse[0]
    for each in rounds:
        assert each.record.selected.tolist() == top(abs(H[0].conj() @ each.record.beam))


def arrived(tree, name):
    """For each round, the true gains, the record, and the devices whose reports were delivered."""
    setup = runner.plan(tree, [FILES[name]]).setups[0]
    simulator = Simulator(setup)
    for index in range(setup.scenario.rounds):
        lines = []
        done = simulator.round(index, "messages", lines.extend)
        heard = [
            each.fields["device"].values
            for each in lines
            if each.fields["kind"] == "feedback" and each.fields.get("status") == "delivered"
        ]
        yield done.gains, done.record, np.concatenate([[], *heard]).astype(int)


@pytest.mark.parametrize("name", ["pure-aloha", "opportunistic"])
@pytest.mark.parametrize("devices", [S, 40])
def test_the_timers_threshold_is_the_weakest_of_the_best_reports(name, devices):
    tree = scenario(protocol=name, devices=devices, select=S, rounds=40, cohort=7)
    exact = []
    for gain, record, heard in arrived(tree, name):
        assert len(heard) == len(set(heard))  # nobody reports again once it is acknowledged
        least = np.sort(gain[heard])[-S:].min(initial=np.inf)
        assert record.selected.tolist() == np.flatnonzero(gain >= least).tolist()
        exact.append(record.selected.tolist() == top(gain))
    assert np.mean(exact) > 0.6


def test_opportunistic_timers_silence_all_but_the_strongest():
    tree = scenario(protocol="opportunistic", devices=1000, select=S, rounds=20)
    assert column(played(tree, "opportunistic")[0], "messages_up").mean() < 2 * S


def test_pure_aloha_has_the_same_bytes_in_any_cohort_on_workers_and_in_a_replay(tmp_path):
    rough = {"uplink_loss": 0.1, "downlink_loss": 0.1, "offline": 0.1, "errors": "snr"}
    rough |= {"snr_db": 5, "doppler": 30, "topology": {"kind": "disc", "radius": 20}}
    keys = rough | {"protocol": "pure-aloha", "devices": 30, "rounds": 6, "level": "messages"}
    found = set()
    for cohort, jobs in [(30, 1), (7, 1), (1, 1), (30, 2)]:
        out = tmp_path / f"{cohort}-{jobs}"
        netsim.run(scenario(**keys, cohort=cohort), out, plugins=[FILES["pure-aloha"]], jobs=jobs)
        found.add(tuple((out / name).read_bytes() for name in ("rounds.csv", "messages.jsonl")))
    assert len(found) == 1
    out = tmp_path / "unlogged"
    netsim.run(scenario(**keys | {"level": "off"}), out, plugins=[FILES["pure-aloha"]])
    replayed = command("log", out, "--json", "--plugin", FILES["pure-aloha"])
    assert parse_lines(replayed.stdout) == parse_lines(found.pop()[1])


def learning(digits, keys):
    pytest.importorskip("torch")
    return images.scenario(digits, keys, order="train-first", local_steps=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol.name": "update-aware"},
        {"protocol.priority": "update", "protocol.feedback": "all"},
        {"protocol.priority": "update", "protocol.feedback": "ladder"},
        {"protocol.priority": "update", "protocol.name": "full-csi"},
    ],
    ids=["plugin", "all", "ladder", "full-csi"],
)
def test_the_largest_updates_take_part(digits, keys):
    keys = keys | {"rounds": 2, "network.devices": 8, "objective.select": S}
    setup = runner.plan(learning(digits, keys), [FILES["update-aware"]]).setups[0]
    simulator, state = Simulator(setup), {}
    for index in range(2):
        twin = Simulator(setup)
        twin.restore(state)
        updates = [twin._learner._train(index, device)[0] for device in range(8)]
        record = simulator.round(index).record
        assert record.selected.tolist() == top(np.linalg.norm(updates, axis=1))
        state = record.state


@pytest.mark.parametrize("name", sorted(FILES))
@pytest.mark.slow
def test_they_pass_the_check(name, digits):
    tree = scenario(protocol=name, devices=12, select=S)
    if name == "update-aware":
        tree = learning(digits, {"protocol.name": name, "network.devices": 8})
    files = [FILES[name]]
    if name == "blind-surface":
        tree |= {"channel": {"model": "surface"}}
        tree["protocol"]["options"] = {"tries": 2}
        files.append(ROOT / "examples/channels/surface.py")
    assert plugins.check(tree, plugins=files) == []
