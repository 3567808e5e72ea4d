"""The tapped delay lines, against TR 38.901's figures and against taps that are drawn plainly."""

import numpy as np
import pytest
from scipy.special import j0

import netsim
from netsim.execution import runner
from netsim.protocols import random_beams
from netsim.scenario.delay_profiles import PROFILES
from netsim.streams import Streams
from tests.support import scenario


def channels(index=0, **keys):
    """A round's centre and band, of subchannels that are 1 MHz apart."""
    keys = {"model": "tdl-c", "subchannels": 5, "antennas": 2, "level": "off"} | keys
    setup = runner.plan(scenario(**keys)).setups[0]
    fading = setup.fading()
    streams = Streams(setup.scenario.seed, index)
    centre = fading.round(index, streams)
    return centre, fading.band(index, streams, centre)


def profile(model):
    """Delays and powers, with any line of sight as a tap."""
    taps, sight_db = PROFILES[model]
    delays, powers_db = np.transpose([*taps, *[(0, sight_db)] * (sight_db is not None)])
    return delays, 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))


def covariance(model, spread_ns, subchannels=5):
    delays, powers = profile(model)
    turns = np.exp(-2e-3j * np.pi * spread_ns * np.outer(np.arange(subchannels), delays))
    return turns * powers @ turns.conj().T


@pytest.mark.parametrize(
    ("model", "rms", "at_100", "at_300"),
    [
        ("tdl-a", 1.00006, 0.8555, 0.6935),
        ("tdl-c", 1.00000, 0.9025, 0.7339),
        ("tdl-d", 0.99372, 0.9710, 0.9145),
    ],
)
def test_the_band_has_the_standards_spread_and_correlation(model, rms, at_100, at_300):
    delays, powers = profile(model)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(rms, abs=1e-5)
    for spread_ns, correlation in ((100, at_100), (300, at_300)):
        expected = covariance(model, spread_ns)
        assert abs(expected[1, 0]) == pytest.approx(correlation, abs=1e-4)
        _, band = channels(model=model, delay_spread=f"{spread_ns} ns", devices=20_000)
        rows = band.rows(0, np.arange(20_000)).reshape(-1, 5)
        assert rows.T @ rows.conj() / len(rows) == pytest.approx(expected, abs=0.02)
        assert abs(rows.T @ rows / len(rows)).max() < 0.03


@pytest.mark.parametrize("keys", [{}, {"sampling": "lazy"}, {"doppler": 100}])
@pytest.mark.parametrize("model", ["tdl-a", "tdl-d"])
def test_the_centre_is_the_signalings_and_no_device_depends_on_who_else_is_asked(model, keys):
    keys = {"model": model, "subchannels": 4, "topology": {"kind": "disc"}} | keys
    centre, band = channels(**keys)
    everyone = np.arange(100)
    rows = band.rows(10**6, everyone)
    assert rows[..., 2] == pytest.approx(centre.rows(10**6, everyone))
    some = np.array([97, 3, 50])
    assert channels(**keys)[1].rows(10**6, some) == pytest.approx(rows[some])
    beam = np.array([0.6, 0.8j])
    assert band.signals(10**6, beam, some) == pytest.approx(
        (rows[some].conj().T * beam[:, None]).sum(1)
    )
    assert band.strengths(10**6, some) == pytest.approx((abs(rows[some]) ** 2).sum(1).T)


def test_path_loss_scales_every_subchannel():
    keys = {"model": "tdl-d", "topology": {"kind": "disc", "path_loss_exponent": 0}}
    plain = channels(**keys)[1].rows(0, np.arange(100))
    keys["topology"] = {"kind": "disc", "path_loss": "umi"}
    gain = runner.plan(scenario(**keys)).setups[0].layout.gain
    scaled = channels(**keys)[1].rows(0, np.arange(100))
    assert scaled / plain == pytest.approx(
        np.broadcast_to(np.sqrt(gain)[:, None, None], plain.shape)
    )


@pytest.mark.parametrize("between_rounds", [False, True])
def test_every_subchannel_ages_by_clarkes_correlation(between_rounds):
    keys = {"doppler": 100, "delay_spread": "300 ns", "antennas": 64, "round_interval": "2 ms"}
    band = channels(**keys)[1]
    now = band.rows(0, np.arange(100)).reshape(-1, 5)
    band, t_ns = (channels(1, **keys)[1], 0) if between_rounds else (band, 2 * 10**6)
    later = band.rows(t_ns, np.arange(100)).reshape(-1, 5)
    expected = covariance("tdl-c", 300)
    assert later.T @ now.conj() / len(now) == pytest.approx(j0(0.4 * np.pi) * expected, abs=0.05)
    assert later.T @ later.conj() / len(now) == pytest.approx(expected, abs=0.05)


def test_rounds_have_taps_of_their_own():
    first, second = (channels(index, antennas=64)[1].rows(0, np.arange(100)) for index in (0, 1))
    assert abs(np.mean(first * second.conj(), axis=(0, 1))).max() < 0.05


def test_a_wide_band_keeps_lazy_sampling_lazy():
    keys = {"model": "tdl-c", "subchannels": 5, "sampling": "lazy", "level": "off"}
    assert not runner.plan(scenario(**keys)).setups[0].needs_matrix
    assert runner.plan(scenario(beams=2, **keys)).setups[0].needs_matrix


def test_markov_ageing_is_refused():
    with pytest.raises(netsim.InputError, match="ages only by clarke"):
        channels(doppler=10, ageing="markov")


@pytest.mark.parametrize("between_rounds", [False, True])
def test_the_line_of_sight_turns_at_seven_tenths_of_the_doppler_frequency(between_rounds):
    keys = {"model": "tdl-d", "doppler": 10, "antennas": 32, "round_interval": "5 ms"}
    everyone = np.arange(100)
    centre, band = channels(**keys)
    now = band.rows(0, everyone)
    t_ns = 5 * 10**6
    if between_rounds:
        (centre, band), t_ns = channels(1, **keys), 0
    later = band.rows(t_ns, everyone)
    x = 2 * np.pi * 10 * 5e-3
    sight = profile("tdl-d")[1][-1]
    expected = sight * np.exp(0.7j * x) + (1 - sight) * j0(x)
    assert np.mean(later * now.conj(), axis=(0, 1)) == pytest.approx([expected] * 5, abs=0.02)
    change_db = 10 * np.log10(np.mean(abs(later - now) ** 2, axis=(0, 1)))
    assert change_db == pytest.approx([-13.2] * 5, abs=0.2)
    beam = np.exp(1j * np.arange(32))
    assert centre.project(t_ns, beam) == pytest.approx(later[..., 2].conj() @ beam, abs=1e-5)


def test_each_device_meets_the_line_of_sight_of_its_own_time():
    centre, _ = channels(model="tdl-d", doppler=10, subchannels=1)
    times_ns = np.array([9, 0, 4]) * 10**6
    devices = np.array([7, 3, 50])
    alone = [centre.rows(int(times_ns[i]), devices[i : i + 1])[0] for i in range(3)]
    assert centre.rows(times_ns, devices) == pytest.approx(np.array(alone), abs=1e-6)


def test_the_channels_of_ieee802154_are_5_mhz_apart():
    keys = {"model": "tdl-a", "preset": "ieee802154", "delay_spread": "30 ns", "devices": 10_000}
    rows = channels(**keys)[1].rows(0, np.arange(10_000)).reshape(-1, 5)
    assert rows.T @ rows.conj() / len(rows) == pytest.approx(covariance("tdl-a", 5 * 30), abs=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {"topology": {"kind": "disc"}},
        {"model": "tdl-d", "sampling": "lazy"},
        {"model": "tdl-d", "doppler": 300, "ageing": "clarke"},
        {"model": "rayleigh"},
    ],
)
def test_a_scan_and_a_beam_for_each_subchannel_meet_the_channels_of_the_rows(keys, monkeypatch):
    monkeypatch.setattr("netsim.radio.fading.band._CHUNK_ENTRIES", 7 * 64)
    _, band = channels(devices=30, **keys)
    rows = band.rows(10**6, np.arange(30))
    beams = random_beams(np.random.default_rng(0), band.subchannels, 2)
    for beam in (beams[0], beams):
        expected = (rows.conj() * np.broadcast_to(beam, beams.shape).T).sum(axis=1)
        scanned = np.concatenate([signals for _, signals in band.scan(10**6, beam, 30)])
        assert scanned == pytest.approx(expected, rel=1e-9)
        assert band.signals(10**6, beam, np.arange(30)) == pytest.approx(expected.T, rel=1e-9)


def test_each_device_may_be_asked_for_at_a_time_of_its_own():
    _, band = channels(model="tdl-d", doppler=300, ageing="clarke")
    devices = np.array([3, 8, 9])
    times_ns = np.array([0, 10**6, 3 * 10**6])
    apart = [band.rows(int(times_ns[place]), devices)[place] for place in range(3)]
    assert band.rows(times_ns, devices) == pytest.approx(np.array(apart))
