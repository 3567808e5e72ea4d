"""`air.configure`, on a channel model whose setting is each device's amplitude."""

import numpy as np
import pytest

import netsim
from netsim import RunError, plugins
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.plugins import ChannelModel
from netsim.protocols import (
    Analog,
    BandBeam,
    Beam,
    Decision,
    Feedback,
    Protocol,
    Sounding,
    Threshold,
)
from tests.support import channel_file, command, parse_lines, rayleigh, scenario

K = 4
BEAM = np.ones(1, dtype=complex)
ONES = np.ones(K)


class Dimmer(ChannelModel):
    """One antenna and unit gains, until a setting scales them. Ageing turns nothing."""

    name = "dimmer"

    def draw(self, cell, round, rng):
        amplitude = np.ones(cell.devices) if cell.setting is None else cell.setting
        shape = (cell.devices, 1, len(cell.frequencies))
        return amplitude[:, None, None] * np.exp(2j * np.pi * rng.random(shape))

    def age(self, channels, cell, round, t_ns, rng):
        assert np.allclose(abs(channels[:, 0, 0]), 1 if cell.setting is None else abs(cell.setting))
        return channels


class Present(Analog):
    kind = "present"


def protocol(aggregator):
    def device(self, radio):
        while True:
            message = yield radio.listen()
            radio.send(Feedback(np.nan_to_num(radio.gain)))
            radio.send(Sounding())
            radio.send(Present(np.ones(radio.size, dtype=complex)))
            if isinstance(message, Threshold):
                radio.join(radio.heard)

    sides = {"aggregator": staticmethod(aggregator), "device": device}
    return type("Probe", (Protocol,), {"name": "probe", **sides})


def tree(**keys):
    cell = {"devices": K, "antennas": 1, "select": K, "noise_db": -20, "level": "off"}
    return scenario(**cell | {"model": "dimmer", "protocol": "probe"} | keys)


def play(aggregator, kind=Dimmer, **keys):
    setup = runner.plan(tree(**keys), [protocol(aggregator), kind]).setups[0]
    return Simulator(setup).round(0)


def finish(air, threshold=1.0):
    yield air.broadcast(Threshold(threshold))
    return Decision(BEAM, threshold)


@pytest.mark.parametrize("doppler", [0, 10])
def test_frames_are_decoded_at_the_new_snr_in_both_directions(doppler, tmp_path):
    """The same kinds of frame go first, so that whatever can be kept of the old SNR is kept."""

    def aggregator(air):
        for amplitudes in ([1, 1, 1e-4, 1], [2, 1e-4, 1, 1e-4], [1, 1, 1, 1]):
            yield air.broadcast(Threshold(1.0))
            yield air.configure(amplitudes)
            yield air.collect(Feedback)
        return (yield from finish(air))

    keys = tree(errors="snr", doppler=doppler, level="messages", noise_db=-40)
    netsim.run(keys, tmp_path / "run", plugins=[protocol(aggregator), Dimmer])
    lines = parse_lines((tmp_path / "run/messages.jsonl").read_bytes())
    thresholds = [line for line in lines if line.get("kind") == "threshold"]
    assert [line.get("missed_by") for line in thresholds] == [None, [2], [1, 3], None]
    reports = [line for line in lines if line["event"] == "message" and line["direction"] == "up"]
    assert [(line["device"], line["snr_db"], line["status"]) for line in reports] == [
        *[(0, 40, "delivered"), (1, 40, "delivered"), (2, -40, "lost"), (3, 40, "delivered")],
        *[(0, 46.02, "delivered"), (1, -40, "lost"), (3, -40, "lost")],
        *[(0, 40, "delivered"), (2, 40, "delivered")],
    ]


@pytest.mark.parametrize("keys", [{}, {"doppler": 10}, {"subchannels": 3}])
def test_pilots_soundings_and_sums_meet_the_setting_on_the_same_draws(keys):
    seen = []
    amplitudes = np.array([0.5, 2, 3, 1j])

    def aggregator(air):
        seen.clear()
        for _ in range(2):
            yield air.broadcast(BandBeam(BEAM))
            gains = (yield air.collect(Feedback)).gain
            channels = (yield air.collect(Sounding)).channel[:, 0]
            seen.append((gains, channels, (yield air.superpose(Present))[0]))
            yield air.configure(amplitudes)
        return (yield from finish(air))

    play(aggregator, **keys)
    (before, drawn, _), (gains, channels, total) = seen
    assert before == pytest.approx(ONES)
    assert gains == pytest.approx([0.25, 4, 9, 1])
    assert channels == pytest.approx(amplitudes * drawn)
    assert total == pytest.approx(amplitudes @ drawn)


@pytest.mark.parametrize("keys", [{}, {"doppler": 10}])
@pytest.mark.parametrize("closing", [0, 1])
def test_an_earlier_measurement_goes_stale(keys, closing):
    """Devices precode for the gain 1, and arrive twice as strong, unless they measure again."""

    def aggregator(air):
        yield air.broadcast(Beam(BEAM))
        yield air.configure(2 * ONES)
        return (yield from finish(air))

    played = play(aggregator, closing_pilot_uses=closing, **keys)
    row = played.record.row
    assert played.measured == pytest.approx(ONES)
    assert played.gains == pytest.approx(4 * ONES)
    assert row["mse"] == pytest.approx(1 / 4)
    error = 1 if closing else 1 + K * (2 - 1) ** 2 / 0.01
    assert row["mse_aggregation"] == pytest.approx(error)
    losses = played.record.losses_db
    assert losses["level"] == pytest.approx(10 * np.log10(4))
    assert losses["pilot"] == pytest.approx(10 * np.log10(error), abs=1e-4)
    assert losses.get("ageing", 0) == pytest.approx(0, abs=1e-4)


def test_the_updates_meet_the_last_setting_on_every_subchannel():
    def aggregator(air):
        yield air.broadcast(Beam(BEAM))
        yield air.configure(ONES / 2)
        return (yield from finish(air))

    keys = tree(noise_db=-200, subchannels=3)
    current = next(netsim.rounds(keys, plugins=[protocol(aggregator), Dimmer]))
    signs = np.tile([1.0, -1], (K, 6))
    assert current.average(signs) == pytest.approx(signs[0] / 2, abs=1e-5)  # at full power


def test_it_takes_its_time_uses_no_air_is_logged_and_lasts_one_round(tmp_path):
    def aggregator(air, ns=7000):
        yield air.broadcast(Beam(BEAM))
        threshold = (yield air.collect(Feedback)).gain.min()
        if ns:
            amplitudes = np.arange(1, 5)
            step = air.configure(amplitudes, ns)
            amplitudes[:] = 0
            yield step
        return (yield from finish(air, threshold))

    keys = tree(rounds=2, level="messages")
    rows = netsim.run(keys, tmp_path / "run", plugins=[protocol(aggregator), Dimmer]).rounds
    plain = play(lambda air: aggregator(air, 0)).record.row
    assert rows["threshold"].tolist() == pytest.approx([1, 1])
    assert rows["duration_s"][0] == pytest.approx(plain["duration_s"] + 7e-6)
    for name in ("uses_up", "uses_down", "messages_down", "energy_up"):
        assert rows[name][0] == plain[name]
    lines = parse_lines((tmp_path / "run/messages.jsonl").read_bytes())
    logged = [(line["ns"], line["setting"]) for line in lines if line["event"] == "configure"]
    assert logged == [(7000, [1, 2, 3, 4])] * 2
    for view in ([], ["--chart"]):
        assert "setting=[1,2,3,4]" in command("log", str(tmp_path / "run"), *view).stdout


def test_each_neighbour_has_a_setting_of_its_own():
    """Every cell draws other amplitudes, and must then measure its own."""
    checked = []

    def aggregator(air):
        amplitudes = air.rng.uniform(1, 2, K)
        yield air.broadcast(Beam(BEAM))
        before = (yield air.collect(Feedback)).gain
        yield air.configure(amplitudes, 1000)
        yield air.broadcast(Beam(BEAM))
        assert (yield air.collect(Feedback)).gain / before == pytest.approx(amplitudes**2)
        checked.append(amplitudes[0])
        return (yield from finish(air, before.min()))

    keys = tree(topology={"kind": "disc"})
    keys["network"]["neighbours"] = 6
    simulator = Simulator(runner.plan(keys, [protocol(aggregator), Dimmer]).setups[0])
    checked.clear()  # of the trial rounds
    simulator.round(0)
    assert len(set(checked)) == 7


def configuring(*arguments):
    def aggregator(air):
        yield air.configure(*arguments)
        yield air.broadcast(Beam(BEAM))
        return (yield from finish(air))

    return aggregator


@pytest.mark.parametrize(
    "keys", [{}, {"sampling": "lazy"}, {"doppler": 5}, {"subchannels": 3}, None]
)
def test_a_built_in_channel_refuses_it(keys, tmp_path):
    if keys is None:
        keys = channel_file(tmp_path, rayleigh(0, K, 1)) | {"model": "file"}
    model = "tdl-a" if "subchannels" in keys else "rayleigh"
    with pytest.raises(RunError, match=r"air\.configure needs a channel model of your own"):
        play(configuring(ONES), **{"model": model} | keys)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([[1, np.nan, 1, 1]], "the protocol probe gave air.configure a NaN"),
        ([None], "the protocol probe gave air.configure a NoneType"),
        ([[[1], [1, 2]]], "the protocol probe gave air.configure a list"),
        ([np.ones(3)], "model dimmer failed in round 0 under a setting of the shape (3,)"),
        ([1e200 * ONES], "(4,), `draw` of the channel model dimmer returned an infinite power"),
        ([ONES, -1], "air.configure needs a time"),
    ],
)
def test_check_gives_one_message_for_a_bad_setting(arguments, words):
    [fault] = plugins.check(tree(), plugins=[protocol(configuring(*arguments)), Dimmer])
    assert words in fault


def test_a_setting_may_not_change_the_band():
    class Flattening(Dimmer):
        def draw(self, cell, round, rng):
            channels = super().draw(cell, round, rng)
            return channels if cell.setting is None else channels[..., 0]

    with pytest.raises(RunError, match=r"dimmer returned the shape \(4, 1\)"):
        play(configuring(ONES), Flattening, subchannels=3)
