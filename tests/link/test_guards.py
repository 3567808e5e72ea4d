"""A protocol that goes wrong ends in one message, or in its own exception."""

import numpy as np
import pytest

import netsim
from netsim import RunError, limits
from netsim.protocols import Beam, Decision, Downlink, Feedback, Protocol, Threshold
from tests.support import probe, scenario

BEAM = np.array([1, 0, 0, 0], dtype=complex)


class TwoPartError(Exception):
    def __init__(self, device, reason):
        super().__init__(f"device {device}: {reason}")


class Faulty(Downlink):
    kind = "faulty"

    def payload_bits(self, sizes):
        raise TwoPartError(3, "too long")


def idle(radio):
    yield radio.listen()


def one_beam(air):
    yield air.broadcast(Beam(BEAM))
    return Decision(BEAM, 1.0)


def failing(port):
    raise TwoPartError(3, "no battery")
    yield


def sends_faulty(air):
    yield air.broadcast(Faulty())


@pytest.mark.parametrize("sides", [(failing, idle), (one_beam, failing), (sends_faulty, idle)])
def test_an_exception_of_two_arguments_comes_out_as_it_was_raised(sides):
    with pytest.raises(TwoPartError, match="device 3") as caught:
        probe(*sides)
    assert caught.value.__context__ is None
    assert caught.traceback[-1].path.name == "test_guards.py"


def test_the_aggregator_can_catch_such_an_exception_of_a_call():
    def aggregator(air):
        try:
            yield air.broadcast(Faulty())
        except TwoPartError:
            return Decision(BEAM, np.inf, failure="caught")

    assert probe(aggregator, idle)[0].record.row["outcome"] == "caught"


@pytest.mark.parametrize(
    "call", [lambda air: air.broadcast(Threshold(1.0)), lambda air: air.hear(Feedback, 1000)]
)
@pytest.mark.parametrize("yields", [True, False])
def test_an_aggregator_that_never_ends_is_stopped(monkeypatch, call, yields):
    def aggregator(air):
        while True:
            step = call(air)
            if yields:
                yield step

    monkeypatch.setattr(limits, "CALLS", 100)
    with pytest.raises(RunError, match="the protocol probe has made 1,100 calls on air"):
        probe(aggregator, idle)


@pytest.mark.parametrize(
    ("after", "sending", "message"),
    [(0, True, "more than 1,500 sends"), (0, False, "50 times"), (None, True, "50 times")],
)
def test_devices_that_send_for_ever_are_stopped(monkeypatch, after, sending, message):
    def device(radio):
        while True:
            radio.send(Feedback(np.ones(radio.size)), np.full(radio.size, sending), after=after)

    monkeypatch.setattr(limits, "BOOKED_SENDS", 500)
    monkeypatch.setattr(limits, "ORDERS", 50)
    with pytest.raises(RunError, match=f"the protocol probe .*{message}"):
        probe(one_beam, device)


@pytest.mark.parametrize(("calls", "message"), [(1, "round 6 would end"), (20, "73 years")])
def test_listening_for_centuries_overruns_the_clock(tmp_path, calls, message):
    class Patient(Protocol):
        name = "patient"

        def aggregator(self, air):
            for _ in range(calls):
                yield air.hear(Feedback, 1e18)
            return Decision(BEAM, np.inf)

        def device(self, radio):
            yield radio.listen()

    with pytest.raises(RunError, match=message):
        netsim.run(scenario(protocol="patient", rounds=20), tmp_path, plugins=[Patient], jobs=1)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("beam", BEAM[:3]),
        ("beam", np.array([BEAM, BEAM])),
        ("beam", None),
        ("beam", 1.0),
        ("beam", BEAM * np.nan),
        ("beam", [[1], [2, 3]]),
        ("threshold", np.ones(100)),
        ("threshold", None),
        ("threshold", 1j),
        ("threshold", "1"),
        ("counted", np.arange(3)),
        ("failure", 3),
        ("metrics", [1.0]),
    ],
)
def test_a_decision_of_the_wrong_shape_names_its_field(field, value):
    def aggregator(air):
        yield air.broadcast(Beam(BEAM))
        return Decision(**{"beam": BEAM, "threshold": 1.0, field: value})

    with pytest.raises(RunError, match=f"in the Decision of probe, {field} must be"):
        probe(aggregator, idle)


@pytest.mark.parametrize("threshold", [2, np.float32(2), np.array(2.0)])
def test_a_threshold_may_be_any_real_number(threshold):
    def aggregator(air):
        yield air.broadcast(Beam(BEAM))
        return Decision(BEAM.real.tolist(), threshold)

    assert probe(aggregator, idle)[0].record.row["mse_applied"] == 0.5
