"""What the page shows of a wide band, and says of a flat one."""

import numpy as np
import pytest

import netsim
from netsim.plugins import registry
from netsim.report import remarks
from tests.support import ROOT, command, rayleigh, scenario

EACH = ROOT / "examples/plugins/each_subchannel.py"
AXES = ["devices", "antennas", "subchannels"]
GAINS = np.array([[2, 0.1, 3], [0.3, 0.2, 0.5], [4, 1.5, 1.2]])


def test_the_figure_draws_the_selected_gains_and_the_level(tmp_path):
    channels = rayleigh(0, 6, 1, 5)
    tree = {
        "rounds": 2,
        "channel": {"array": channels, "axes": ["devices", "antennas", "subchannels"]},
        "objective": {"select": 2},
    }
    result = netsim.run(tree, tmp_path / "run")
    gains_db = 20 * np.log10(abs(channels[:, 0]))
    best = np.sort(np.argsort(gains_db[:, 2])[-2:])
    *devices, level, _ = result.plot("band").axes[0].lines
    assert np.array([line.get_ydata() for line in devices]) == pytest.approx(gains_db[best])
    assert level.get_ydata() == pytest.approx(gains_db[best, 2].min(), abs=1e-5)
    assert "Gains across the band in round 0" in result.report().read_text("utf-8")


def test_the_conditions_state_the_delay_spread_even_at_its_default():
    def conditions(model):
        tree = scenario() | {"channel": model, "link": {"subchannels": 3, "symbol_rate": 15000}}
        return remarks.departures(registry.load(tree, (), [])[0])

    assert {"delay spread 100 ns", "symbol rate 15,000 Hz"} <= set(conditions("tdl-c"))
    assert not any("delay" in each for each in conditions("rayleigh"))


def known_gains(folder, protocol):
    channel = {"array": GAINS[:, None] ** 0.5 * np.exp(1j), "axes": AXES}
    tree = {"rounds": 1, "channel": channel, "objective": {"mse_limit": 1}, "protocol": protocol}
    return netsim.run(tree, folder, plugins=[EACH])


@pytest.mark.filterwarnings("ignore:The delivered MSE")
@pytest.mark.parametrize(
    ("protocol", "states", "device", "said"),
    [
        ({}, [[1, 1, 1]], 2, "weakest subchannel is number 2, with a true gain of 1.2."),
        ({"measure": "band"}, [[1, 1, 1]], 0, "0.1 was below ζ = 1 (true gain: rank 3 of 3). Its"),
        (
            {"name": "each-subchannel"},
            [[1, 0, 1], [1, 1, 1]],
            0,
            "on 2 of the 3 subchannels, and it joined on 2 (true gain: rank 2 of 3). Its weakest "
            "subchannel is number 1,",
        ),
    ],
)
def test_the_figure_and_the_explanation_show_who_is_where(tmp_path, protocol, states, device, said):
    result = known_gains(tmp_path / "run", protocol)
    assert result.plot("band").axes[1].images[0].get_array().tolist() == states
    flags = "--round=0", f"--device={device}", "--explain", f"--plugin={EACH}"
    assert said in " ".join(command("log", tmp_path / "run", *flags).stdout.split())


@pytest.mark.parametrize(
    ("keys", "noted"),
    [
        ({"preset": "nr"}, "flat over 18.4 MHz"),
        ({"symbol_rate": 5e6}, "with narrower subchannels"),
        ({}, None),
        ({"preset": "nr", "model": "tdl-c"}, None),
        ({"preset": "nr", "topology": {"kind": "disc"}}, None),
    ],
)
def test_a_wide_flat_run_in_a_real_place_says_what_it_leaves_out(keys, noted):
    city = {"topology": {"kind": "disc", "path_loss": "umi"}, "rounds": 2}
    caveats = netsim.run(scenario(**city | keys)).summary["caveats"]
    notes = [each for each in caveats if "delay spread of umi" in each]
    assert [noted in each for each in notes] == [True] * bool(noted)
