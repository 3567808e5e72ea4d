"""Protocols that see every subchannel, against reference values and against NumPy."""

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.protocols import (
    BandBeam,
    BandSounding,
    Beam,
    Decision,
    Feedback,
    Protocol,
    Sounding,
    Threshold,
    random_beams,
)
from tests.support import (
    ROOT,
    assert_log_adds_up,
    column,
    probe,
    rayleigh,
    scenario,
    selections,
    simulate,
    traced,
)

URBAN = {"model": "tdl-c", "subchannels": 51, "symbol_rate": 360e3}
NARROW = {"model": "tdl-c", "subchannels": 5, "symbol_rate": 3e6}
EXAMPLES = [ROOT / f"examples/plugins/{name}.py" for name in ("band_beams", "each_subchannel")]
K, N, F, S = 12, 3, 5, 4
H = rayleigh(3, K, N, F)
BEAMS = random_beams(np.random.default_rng(1), F, N)


class BestOnEach(Protocol):
    """Every device reports F gains, and each subchannel admits its own best S."""

    name = "best-on-each"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(BandBeam(beam))
        reports = yield air.collect(Feedback)
        thresholds = np.sort(reports.table("gain"), axis=0)[-self.select]
        yield air.broadcast(Threshold(thresholds))
        return Decision(beam, thresholds)

    def device(self, radio):
        yield radio.listen()
        radio.send(Feedback(radio.gains))
        radio.join(radio.gains >= (yield radio.listen()).threshold)


def play(**keys):
    setup = runner.plan(scenario(**{"level": "off"} | keys), [*EXAMPLES, BestOnEach]).setups[0]
    simulator = Simulator(setup)
    return [simulator.round(index) for index in range(setup.scenario.rounds)]


@pytest.fixture
def given(tmp_path):
    np.save(tmp_path / "h.npy", H)
    axes = ["devices", "antennas", "subchannels"]
    return {"path": str(tmp_path / "h.npy"), "axes": axes, "normalize": "none", "select": S}


def signals_under(beam):
    """(K, F), under a beam (N,) or (F, N)."""
    return (H.conj() * np.broadcast_to(beam, (F, N)).T).sum(axis=1)


def gains_under(beam):
    return abs(signals_under(beam)) ** 2


def error_of(gains, level, joined=True):
    """MSE/σ² at P = 1 and σ² = 0.01, from gains (devices, F)."""
    weights = np.sqrt(np.minimum(gains / level, 1))
    return np.mean(((weights - 1) ** 2 * joined).sum(axis=0) / 0.01 + 1 / level)


SCHEMES = {
    "weakest": ({"measure": "band"}, (29.9, 23.7, 19.8), (10, 10, 10)),
    "optimal": ({"measure": "band", "power_control": "optimal"}, (31.2, 26.7, 24.0), (10, 10, 10)),
    "beams": ({"protocol": "band-beams"}, (32.0, 29.3, 28.5), (10, 10, 10)),
    "fixed": ({"protocol": "each-subchannel"}, (33.5, 33.5, 33.6), (28, 52, 68)),
    "best": ({"protocol": "best-on-each"}, (33.7, 33.7, 33.7), (29, 54, 69)),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("place", "rounds"),
    [(1, 20), *(pytest.param(place, 300, marks=pytest.mark.slow) for place in range(3))],
)
def test_each_scheme_has_its_reference_snr_and_devices(scheme, place, rounds):
    keys, snrs_db, devices = SCHEMES[scheme]
    played = play(**URBAN | keys, delay_spread=f"{(30, 100, 300)[place]} ns", rounds=rounds)
    for name, expected, known_to in (("sum_snr_db", snrs_db, 0.1), ("selected", devices, 0.5)):
        values = column(played, name)
        assert abs(values.mean() - expected[place]) < known_to + 3 * values.std() / rounds**0.5


# `measure: band`


@pytest.mark.parametrize("feedback", ["all", "gated", "timer", "tally", "ladder"])
def test_every_feedback_finds_the_devices_of_the_best_weakest_gains(given, feedback):
    for each in simulate(**given, measure="band", feedback=feedback, beams=3, rounds=4):
        row = each.record.row
        weakest = gains_under(each.record.beam).min(axis=1)
        assert each.record.selected.tolist() == sorted(np.argsort(-weakest)[:S])
        assert row["qualifying"] == S
        assert row["mse"] == pytest.approx(1 / np.sort(weakest)[-S])
        assert row["mse_aggregation"] == pytest.approx(1 / row["threshold"])
        assert each.losses_db["band"] == 0


@pytest.mark.parametrize("feedback", ["all", "ladder"])
@pytest.mark.parametrize("priority", ["age", "random"])
def test_a_priority_chooses_from_a_shortlist_of_weakest_gains(given, feedback, priority):
    keys = {"measure": "band", "feedback": feedback, "priority": priority, "shortlist": 8}
    for each in simulate(**given | keys, rounds=4):
        weakest = gains_under(each.record.beam).min(axis=1)
        assert set(each.record.selected) < set(np.argsort(-weakest)[:8])
        assert each.record.row["mse_aggregation"] == pytest.approx(each.record.row["mse_applied"])


def test_a_limit_holds_on_the_whole_band(given):
    del given["select"]
    (each,) = simulate(**given, measure="band", mse_limit=20.0)
    passing = np.flatnonzero(gains_under(each.record.beam).min(axis=1) >= 0.05)
    assert each.record.selected.tolist() == passing.tolist() != []
    assert each.record.row["mse_aggregation"] == pytest.approx(20)


def test_the_pilot_is_charged_for_every_subchannel_in_the_time_of_one():
    centre, _ = traced(scenario(**NARROW, pilot_uses=3))
    row, lines = traced(scenario(**NARROW, pilot_uses=3, measure="band"))
    assert_log_adds_up(row, lines)
    assert (lines[0]["kind"], lines[0]["uses"]) == ("beam", 15)
    assert row["uses_down"] - centre["uses_down"] == 12
    assert row["duration_s"] == centre["duration_s"]


@pytest.mark.parametrize("protocol", ["steered-beam", "full-csi"])
def test_other_built_in_protocols_refuse_to_measure_the_band(protocol):
    with pytest.raises(netsim.InputError, match=r"protocol\.measure.*only random-beam"):
        simulate(**NARROW, protocol=protocol, measure="band")


def test_a_train_cannot_measure_the_band():
    with pytest.raises(netsim.InputError, match=r"protocol\.train.*one beam at a time"):
        simulate(**NARROW, measure="band", beams=4, train=2)


# The ports


def test_a_band_beam_gives_every_signal_and_the_weakest_gain(given):
    seen = []

    def aggregator(air):
        assert air.subchannels == F
        for message in (BandBeam(BEAMS[0]), BandBeam(BEAMS)):
            yield air.broadcast(message, power=0.25)
        return Decision(BEAMS, np.inf)

    def device(radio):
        while True:
            beam = (yield radio.listen()).beam
            heard = radio.heard
            signals = signals_under(beam) / 2
            assert radio.signals[heard] == pytest.approx(signals[heard])
            assert radio.signal[heard] == pytest.approx(signals[heard, F // 2])
            assert radio.gains[heard] == pytest.approx(abs(signals[heard]) ** 2, rel=1e-6)
            assert np.array_equal(radio.gain, radio.gains.min(axis=1), equal_nan=True)
            assert np.isnan(radio.gains[~heard]).all()
            seen.append((radio.subchannels, 0 < heard.sum() < K))

    probe(aggregator, device, **given, downlink_loss=0.3)
    assert seen == [(F, True)] * 2


def test_pilots_and_soundings_meet_their_own_noise_on_each_subchannel(given):
    errors = {"down": [], "up": []}

    def aggregator(air):
        yield air.broadcast(BandBeam(BEAMS))
        sounded = yield air.collect(BandSounding, among=np.array([7, 2]))
        errors["up"].append(sounded.channel - H[[2, 7]])
        return Decision(BEAMS, np.inf)

    def device(radio):
        yield radio.listen()
        errors["down"].append(radio.signals - signals_under(BEAMS))
        radio.send(BandSounding())

    (each, *_) = probe(aggregator, device, **given, noisy_signaling=True, pilot_uses=4, rounds=60)
    for drawn in errors.values():
        drawn = np.reshape(drawn, (-1, F))
        covariance = drawn.conj().T @ drawn / len(drawn)
        assert covariance == pytest.approx(0.0025 * np.eye(F), abs=0.0005)
    row = each.record.row
    assert row["uses_up"] == 2 * 4 * F
    assert row["energy_up"] == pytest.approx(2 * 4 * F * 1e-6)


def sounding_protocol(pilot, sounding, seen):
    def aggregator(air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(pilot(beam))
        seen.append((yield air.collect(sounding)).channel)
        yield air.broadcast(Threshold(0.5))
        return Decision(beam, 0.5)

    def device(radio):
        yield radio.listen()
        radio.send(sounding())
        yield radio.listen()
        radio.join(radio.gain >= 0.5)

    return aggregator, device


def test_a_band_sounding_ages_as_a_sounding_does():
    keys = NARROW | {"doppler": 3000, "ageing": "clarke", "frequency_error": 500, "devices": 12}
    seen = []
    probe(*sounding_protocol(Beam, Sounding, seen), **keys)
    probe(*sounding_protocol(BandBeam, BandSounding, seen), **keys)
    assert seen[1][..., 2] == pytest.approx(seen[0])


def test_on_a_flat_band_they_are_the_plain_messages():
    keys = {"subchannels": 3, "noisy_signaling": True, "downlink_loss": 0.2, "doppler": 100}
    seen = []
    (plain,) = probe(*sounding_protocol(Beam, Sounding, seen), **keys)
    (band,) = probe(*sounding_protocol(BandBeam, BandSounding, seen), **keys)
    assert band.record.row == plain.record.row
    assert np.array_equal(seen[1], seen[0][..., None])


@pytest.mark.parametrize("everywhere", [True, False])
def test_neighbours_raise_the_noise_on_the_subchannels_that_they_use(everywhere):
    """With one seed the noise has the same draws, so the errors' ratio is the root of the rise."""
    own_draw = []
    seen = []

    def aggregator(air):
        own_draw.append(air.rng.random())
        own = own_draw[-1] == own_draw[0]
        pilot, sounding = (BandBeam, BandSounding) if own or everywhere else (Beam, Sounding)
        message = pilot(BEAMS[0], index=int(own))
        yield air.broadcast(message)
        reports = yield air.collect(sounding)
        if own:
            seen.append(reports.channel)
        return Decision(BEAMS[0], np.inf)

    def device(radio):
        message = yield radio.listen()
        radio.send(Sounding())
        radio.send(BandSounding())
        if message.index:
            seen.append(radio.signals[:, None])

    def measured(**keys):
        cell = {"devices": 4, "antennas": N, "select": 1, "topology": {"kind": "disc"}}
        probe(aggregator, device, **NARROW | cell | keys)
        return np.concatenate(seen[-2:], axis=1)  # the pilot's, and then each antenna's

    truth = measured()
    alone = measured(noisy_signaling=True)
    rise = abs((measured(noisy_signaling=True, neighbours=6) - truth) / (alone - truth)) ** 2
    assert (rise[..., F // 2] > 2).all()
    others = np.delete(rise, F // 2, axis=-1)
    assert others / (rise[..., F // 2, None] if everywhere else 1) == pytest.approx(1)


def test_each_subchannel_may_have_its_own_beam_and_threshold(given):
    (each,) = play(**given, protocol="band-beams")
    record = each.record
    gains = gains_under(record.beam)[record.selected]
    assert record.beam.shape == (F, N)
    assert each.spectrum.levels == pytest.approx(gains.min(axis=0))
    assert record.row["mse_aggregation"] == pytest.approx(np.mean(1 / gains.min(axis=0)))
    assert record.row["threshold"] == pytest.approx(gains.min())
    assert record.traffic["threshold", "down"].bits == 16 + F * 32 + K
    assert record.traffic["closing", "down"][::2] == (1, F)


@pytest.mark.parametrize("cohort", [1, 5])
def test_each_subchannel_may_have_its_own_devices(given, cohort):
    (each,) = play(**given, protocol="best-on-each", cohort=cohort)
    row = each.record.row
    gains = gains_under(each.record.beam)
    levels = np.sort(gains, axis=0)[-S]
    assert each.record.selected.tolist() == np.flatnonzero((gains >= levels).any(axis=1)).tolist()
    assert (row["selected_each"], row["outcome"]) == (S, "ok")
    assert row["qualifying"] == row["selected"] > S
    assert row["mse"] == pytest.approx(1 / levels.min())
    assert row["sum_snr_db"] == pytest.approx(10 * np.log10(100 * S / np.mean(1 / levels)))


@pytest.mark.parametrize("power_control", ["inversion", "optimal"])
def test_a_device_is_absent_from_the_subchannels_that_it_left_or_that_are_closed(
    given, power_control
):
    joined = np.random.default_rng(0).random((K, F)) < 0.4
    joined[0] = np.arange(F) == 0
    thresholds = np.array([np.inf, 0.5, 0.2, 1.0, 0.1])

    def aggregator(air):
        yield air.broadcast(Threshold(thresholds))
        return Decision(BEAMS, thresholds)

    def device(radio):
        yield radio.listen()
        radio.join(joined)

    (each,) = probe(aggregator, device, **given, power_control=power_control)
    joined[:, 0] = False
    assert each.record.selected.tolist() == np.flatnonzero(joined.any(axis=1)).tolist()
    levels = thresholds
    if power_control == "optimal":
        levels = each.spectrum.levels
    error = error_of(gains_under(BEAMS), levels, joined)
    assert each.record.row["mse_aggregation"] == pytest.approx(error)
    assert (error < error_of(gains_under(BEAMS), thresholds, joined)) == (levels is not thresholds)
    assert each.record.row["sum_snr_db"] == pytest.approx(
        10 * np.log10(joined.sum() / F / error) + 20
    )


@pytest.mark.parametrize(
    ("message", "act", "decision", "said"),
    [
        (BandBeam(BEAMS[:2]), None, None, r"BandBeam.*\(3,\) or \(5, 3\)"),
        (BandBeam(BEAMS * [[2], [1], [1], [1], [1]]), None, None, "unit vector"),
        (Threshold(np.ones(2)), None, None, "one for each of the 5 subchannels"),
        (Beam(BEAMS[0]), lambda radio: radio.gains, None, "radio.gains.*BandBeam"),
        (Threshold(1.0), lambda radio: radio.join(np.ones((K, 2), bool)), None, "radio.join"),
        (Threshold(1.0), None, Decision(BEAMS[:2], 1.0), "beam must be"),
        (Threshold(1.0), None, Decision(BEAMS, np.ones(2)), "threshold must be"),
    ],
)
def test_a_wrong_shape_is_named(given, message, act, decision, said):
    def aggregator(air):
        yield air.broadcast(message)
        return decision

    def device(radio):
        yield radio.listen()
        if act:
            act(radio)

    with pytest.raises(netsim.RunError, match=said):
        probe(aggregator, device, **given)


# The loss budget


ROUGH = {"noisy_signaling": True, "doppler": 30, "ageing": "clarke", "phase_error_deg": 3}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_losses_add_up_and_the_band_costs_nothing(scheme):
    keys = NARROW | SCHEMES[scheme][0] | {"devices": 20, "select": 3, "rounds": 2}
    for each in play(**keys | ROUGH, downlink_loss=0.05):
        row = each.record.row
        ideal_db = 10 * np.log10(100 * row.get("selected_each", row["selected"]) / row["mse"])
        assert ideal_db - sum(each.losses_db.values()) == pytest.approx(row["sum_snr_db"])
        assert list(each.losses_db) == ["level", "band", "pilot", "ageing", "phase"]
        assert each.losses_db["band"] == 0
    for each in play(**keys, phase_error_deg=3):
        assert each.losses_db.get("pilot", 0) == pytest.approx(0, abs=1e-9)


def test_the_examples_select_the_same_devices_at_first():
    by_plugin = play(**NARROW, protocol="band-beams", rounds=3)
    assert selections(by_plugin) == selections(play(**NARROW, measure="band", rounds=3))


@pytest.mark.parametrize("name", ["band-beams", "each-subchannel"])
def test_the_examples_pass_the_check_of_plugins(name):
    tree = scenario(**NARROW, protocol=name, devices=9, select=3)
    assert netsim.plugins.check(tree, plugins=EXAMPLES) == []


def test_only_a_run_that_joins_by_subchannel_has_the_column():
    for keys in (NARROW, {}):
        tree = scenario(**keys, protocol="each-subchannel", rounds=3)
        rounds = netsim.run(tree, plugins=EXAMPLES).rounds
        assert (rounds["selected_each"] < rounds["selected"]).all() == bool(keys)
    tree = scenario(**NARROW, protocol="band-beams")
    assert "selected_each" not in netsim.run(tree, plugins=EXAMPLES).summary["metrics"]


def test_the_column_is_whole_if_only_some_rounds_join_by_subchannel(tmp_path):
    class Sometimes(Protocol):
        name = "sometimes"
        remembers = True

        def aggregator(self, air):
            yield air.broadcast(BandBeam(BEAMS[0]))
            return Decision(BEAMS[0], 1.0)

        def device(self, radio):
            rounds = radio.memory("rounds")
            rounds += 1
            yield radio.listen()
            if rounds[0] % 2:
                radio.join(np.ones(radio.size, dtype=bool))
            else:
                radio.join(np.tile(np.arange(F) == 0, (radio.size, 1)))

    tree = scenario(**NARROW, protocol="sometimes", devices=10, antennas=N)
    netsim.run(tree, tmp_path, plugins=[Sometimes])
    longer = netsim.run(tree | {"rounds": 4}, tmp_path, plugins=[Sometimes], resume=True)
    assert longer.rounds["selected_each"].tolist() == [10, 2, 10, 2]
