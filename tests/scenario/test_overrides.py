"""An override means what it says, whatever its base spells out."""

import shutil

import pytest

import netsim
from netsim import InputError
from netsim.execution import runner
from netsim.plugins import registry
from tests.support import ROOT, channel_file, command, rayleigh

RELEASED = ROOT / "tests/format-1/run"
SPELT = {
    "network": {"devices": 20, "antennas": 2, "topology": {"kind": "star"}},
    "objective": {"select": 2},
    "channel": {"model": "rician"},
    "log": {"level": "messages"},
}


def settled(source, *overrides):
    return runner.plan(registry.load(source, overrides)[0]).setups[0]


@pytest.mark.parametrize(
    ("typed", "read", "swept"),
    [
        ("network.devices=100,200", "100200", "[100, 200]"),
        ("network.devices=100 200", "100200", "[100, 200]"),
        ("radio.power_db=0,10", "0.1", "[0, 10]"),
        ("link.turnaround=10,20 us", "10200 ns", "[10, 20 us]"),
    ],
)
def test_a_list_that_reads_as_one_number(typed, read, swept):
    advice = f"sweep.{typed.partition('=')[0]}={swept}"
    assert registry.load("min-mse", [typed])[1] == [
        f"--set {typed}: is read as the one value {read}. "
        f"To run several, sweep them: --set '{advice}'."
    ]
    if "us" not in typed:
        assert len(registry.load("min-mse", [advice])[0].points) == 2


@pytest.mark.parametrize(
    "typed", ["network.devices=10,000", "name=1,2", "link.gain_range_db=-18,14", "rounds=1e3"]
)
def test_a_comma_that_is_in_no_doubt(typed):
    assert registry.load("min-mse", ["link.gain_bits=8", typed])[1] == []


@pytest.mark.parametrize("typed", ["seed=1,2,3", "seed=[1, 2]", "protocol.feedback=all,tally"])
def test_a_refused_list_points_to_sweep(typed):
    with pytest.raises(InputError, match="sweep them"):
        registry.load("min-mse", [typed])


@pytest.mark.parametrize("base", ["min-mse", RELEASED, SPELT])
def test_a_later_path_is_read(base):
    found, _ = registry.load(base, ["channel.path=h.npy", "network.topology.path=g.json"])
    assert (found.channel.model, found.network.topology.kind) == ("file", "file")
    kept, _ = registry.load(base, ["channel.model=rayleigh", "channel.path=h.npy"])
    assert kept.channel.model == "rayleigh"


def test_paths_in_extending_files_variants_and_sweeps():
    def models(tree):
        study, _ = registry.load(tree)
        return [point.scenario.channel.model for point in study.points]

    assert registry.load({"extends": RELEASED, "channel.path": "h.npy"})[0].channel.model == "file"
    variants = {"a": {"channel.path": "h.npy"}, "b": {}}
    assert models(SPELT | {"sweep": {"variants": variants}}) == ["file", "rician"]
    assert models(SPELT | {"sweep": {"channel.path": ["a.npy", "b.npy"]}}) == ["file", "file"]


def test_the_file_gives_the_numbers(tmp_path):
    keys = channel_file(tmp_path, rayleigh(0, 100, 4))
    plain, scaled = [], []
    for found, factor in ((plain, 1), (scaled, 2)):
        channel_file(tmp_path, factor * rayleigh(0, 100, 4))
        study, _ = registry.load("min-mse", [f"channel.path={keys['path']}", "rounds=2"])
        found.extend(netsim.run(study).rounds["mse"])
    assert plain == pytest.approx([4 * mse for mse in scaled])


@pytest.mark.parametrize("base", ["min-mse", "tiny", "refined", RELEASED])
def test_a_larger_network_settles_each_auto_again(base):
    found = settled(base, "network.devices=1e5", "rounds=400").scenario
    assert found.log.level == "phases"
    assert (found.engine.cohort, found.network.topology.export) == (10**5, False)


def test_a_chosen_log_level_stays_with_a_warning():
    setup = settled(SPELT, "network.devices=1e5")
    assert (setup.log_level, " GB at this size" in setup.warnings[0]) == ("messages", True)
    assert settled(SPELT, "network.devices=1e5", "log.level=messages").warnings == []


@pytest.mark.parametrize("preset", ["nr", "ieee802154"])
def test_a_preset_on_a_folder_keeps_only_what_was_chosen(preset):
    chosen = {"preset": preset, "uplink_loss": 0.2, "downlink_loss": 0.1, "retries": 1}
    expected = registry.load(SPELT | {"link": chosen})[0].link
    assert registry.load(RELEASED, [f"link.preset={preset}"])[0].link == expected
    study, _ = registry.load({"extends": RELEASED, "sweep": {"link.preset": ["ideal", preset]}})
    assert [p.scenario.link for p in study.points] == [registry.load(RELEASED)[0].link, expected]


def test_a_folder_keeps_what_changes_results_and_says_so():
    found, warnings = registry.load(RELEASED, ["protocol.name=steered-beam"])
    assert found.protocol.feedback == "gated"
    assert "protocol.feedback: stays gated" in warnings[0]


def test_a_resume_keeps_the_level_that_the_run_began_with(tmp_path):
    folder = tmp_path / "run"
    assert command("run", "tiny", "--set=log.level=rounds", "--out", folder).returncode == 0
    done = command("run", "tiny", "--out", folder, "--resume")
    assert done.returncode == 0, done.stderr
    shutil.copytree(ROOT / "tests/format-1/sweep", tmp_path / "sweep")
    assert command("run", tmp_path / "sweep", "--resume").returncode == 0
