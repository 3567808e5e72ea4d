"""A correction is recognised by the keys of a scenario."""

import pytest

import netsim
from netsim.records.corrections import CORRECTIONS, corrected
from netsim.scenario.schema import KEYS, SECTIONS
from tests.support import ROOT

CELL = {"network": {"devices": 5, "antennas": 2}, "objective": {"select": 2}}
TALLY = {"protocol": {"feedback": "tally"}}


def test_every_row_names_keys_that_exist():
    named = {word for each in CORRECTIONS for entry in each.keys for word in entry.split()}
    keys = {word.partition("=")[0] for word in named}
    assert not {key for key in keys - {*KEYS, *SECTIONS} if not key.startswith("protocol.")}


@pytest.mark.parametrize(
    ("changes", "subject"),
    [
        ({"link": {"preset": "nr"}}, "the nr preset's costs"),
        (TALLY | {"radio": {"noisy_signaling": True}}, "ζ under noisy signaling"),
        ({"channel": {"doppler": 5}, "link": {"pilot_uses": 4}}, "the date of a long pilot"),
    ],
)
def test_every_entry_must_be_met(changes, subject):
    assert subject in corrected("0.1.0", netsim.load(CELL | changes))
    assert corrected(netsim.__version__, netsim.load(CELL | changes)) is None
    for left_out in changes:
        fewer = {key: value for key, value in changes.items() if key != left_out}
        assert subject not in str(corrected("0.1.0", netsim.load(CELL | fewer)))


def test_a_rare_fault_can_be_left_out():
    scenario = netsim.load(CELL | TALLY | {"link": {"uplink_loss": 0.1}})
    assert "too few devices" in corrected("0.2.0", scenario)
    assert "too few devices" not in str(corrected("0.2.0", scenario, rare=False))


def test_an_old_plugins_replay_is_told_of_steps_that_were_not_yielded():
    plugins = [ROOT / "examples/plugins/paper.py"]
    scenario = netsim.load(CELL | {"protocol": "paper"}, plugins=plugins)
    assert "not yielded at once" in corrected("0.2.0", scenario, replayed=True)
    assert "not yielded at once" not in str(corrected("0.3.0", scenario, replayed=True))


@pytest.mark.parametrize(("subchannels", "concerned"), [(16, True), (1, False)])
def test_only_a_wide_band_of_ieee802154_had_the_wrong_spacing(subchannels, concerned):
    link = {"preset": "ieee802154", "subchannels": subchannels}
    scenario = netsim.load(CELL | {"channel": "tdl-a", "link": link})
    assert ("spacing" in str(corrected("0.3.0", scenario))) == concerned
