"""A device acts on the acknowledgements that it heard, and on no others."""

import pytest

from tests.support import scenario, traced


def again_after_arriving(keys, opener):
    """(did it hear the broadcast that acknowledged it, did it send again) for each arrival."""
    for index in range(keys["rounds"]):
        _, lines = traced(scenario(**keys), index)
        for at, line in enumerate(lines):
            if line.get("kind") == "feedback" and line.get("status") == "delivered":
                later, device = lines[at + 1 :], line["device"]
                if ack := next((each for each in later if each.get("kind") == opener), None):
                    again = any(each.get("device") == device for each in later)
                    yield device not in ack.get("missed_by", ()), again


@pytest.mark.parametrize(
    ("keys", "opener"),
    [({"feedback": "gated"}, "gate"), ({"access": "aloha", "retries": 6}, "ack")],
)
def test_only_a_device_that_missed_its_acknowledgement_sends_again(keys, opener):
    keys = keys | {"devices": 40, "downlink_loss": 0.3, "rounds": 10}
    seen = set(again_after_arriving(keys, opener))
    assert (False, True) in seen
    assert (True, False) in seen
    assert (True, True) not in seen
