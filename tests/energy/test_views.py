"""What the terminal, the pages and `compare` show of the energy."""

import re

import numpy as np
import pytest

import netsim
from netsim.report import summary as view
from tests.report.support import cli
from tests.support.plots import report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# A device draws 110.22 µJ in a round of `tiny`: 12.78 to listen, and 97.44 to send.
# On a disc the propagation delays add a little.
RADIO = {"listen": "60 mW", "send": "30 mW", "efficiency": 0.5}
CHARGES = ["100 uJ", "200 uJ", "300 uJ", 1]


@pytest.fixture(scope="module")
def mortal(tmp_path_factory):
    keys = {"extends": "tiny", "rounds": 5, "network.topology.kind": "disc"}
    keys |= {"energy": RADIO | {"battery": CHARGES}, "channel.round_interval": "2 s"}
    return netsim.run(keys, tmp_path_factory.mktemp("mortal"))


def test_the_terminal_shows_what_a_living_device_draws(mortal):
    text = view.as_text(view.overview(mortal.folder, mortal.summary))
    table = r"Drawn by one device in a round +µJ\n +listen +12.8\d\n +send +97.44\n +total +110.3"
    assert re.search(table, text)
    assert "Batteries ran out" in text
    assert "--target 'devices_alive<4'" in text


def test_a_state_is_a_figure_of_the_run_and_has_no_worst_round(mortal):
    with pytest.raises(netsim.InputError, match="is not a numeric column"):
        mortal.messages(worst="energy.listen")
    assert mortal.explain(worst="devices_alive")["round"] == 3


def test_the_figures(mortal):
    bars = mortal.plot("energy").axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([12.78, 97.44], rel=1e-2)
    (line,) = mortal.plot("alive").axes[0].lines
    assert line.get_xydata().tolist() == [[0, 4], [2, 3], [4, 2], [6, 1], [8, 1]]
    (dots,) = mortal.plot("energy-map").axes[0].collections
    assert dots.get_array().tolist() == pytest.approx(110.22 * np.array([1, 2, 3, 5]), rel=1e-2)


def test_a_lifetime_counts_the_sleep_between_rounds_as_the_figure_does(mortal):
    table = netsim.compare(mortal.folder, target="devices_alive<3")
    assert table["target_time_s_mean"][0] == pytest.approx(4, abs=1e-3)


def test_compare_takes_the_columns_and_prices_a_target(tmp_path):
    variants = {"metered": {"energy": RADIO | {"battery": CHARGES}}, "plain": {}}
    netsim.run({"extends": "tiny", "rounds": 3, "sweep": {"variants": variants}}, tmp_path)
    table = netsim.compare(tmp_path, target="devices_alive<4").set_index("variant")
    metered = table.loc["metered"]
    assert metered["energy_drawn_mean"] == pytest.approx(3 * 110.22e-6)
    assert metered["energy.listen_mean"] == pytest.approx(3 * 12.78e-6)
    assert metered["target_energy_drawn_mean"] == pytest.approx(7 * 110.22e-6)
    at_once = netsim.compare(tmp_path, target="selected=2")
    assert at_once["target_energy_drawn_mean"].isna().tolist() == [False, True]
    plain = netsim.compare(tmp_path / "point-0001", target="selected=2")
    assert not any("drawn" in name or "energy." in name for name in plain)


def test_the_devices_alive_are_drawn_once(mortal):
    titles = [plot.title for plot in report(mortal.folder).plots]
    assert [title for title in titles if "alive" in title] == ["Devices alive"]


def test_compare_tells_the_two_energies_apart(mortal):
    text = "".join(cli("compare", mortal.folder))
    assert "radiate, in mJ. energy_drawn is what they draw, in J." in text


def test_a_round_without_any_charge_says_so(tmp_path):
    keys = {"extends": "tiny", "rounds": 2, "energy": RADIO | {"battery": "1 uJ"}}
    netsim.run(keys, tmp_path)
    first, second = (cli("log", tmp_path, "--round", at, "--explain")[0] for at in (0, 1))
    assert "battery" not in first
    assert "Every battery was empty." in second
