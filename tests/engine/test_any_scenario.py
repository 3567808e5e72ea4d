"""What must hold in every scenario, however hostile its link."""

from collections import defaultdict

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support import assert_log_adds_up, scenario, traced

chances = st.sampled_from([0, 0, 0.2, 0.7, 1])
OPTIONAL = {
    "uplink_loss": chances,
    "downlink_loss": chances,
    "offline": chances,
    "slow": chances,
    "retries": st.integers(0, 3),
    "deadline": st.sampled_from(["5 us", "300 us", "2 ms"]),
    "gain_bits": st.sampled_from([1, 3, 8]),
    "preset": st.sampled_from(["nr", "ieee802154"]),
    "access": st.just("aloha"),
    "subchannels": st.integers(1, 5),
    "symbol_rate": st.just("3 MHz"),
    "propagation_delay": st.just("7 us"),
    "processing_delay": st.just("20 us"),
    "noisy_signaling": st.booleans(),
    "noise_db": st.sampled_from([-20, 10]),
    "power_db": st.sampled_from([-10, 13]),
    "doppler": st.just(50),
    "model": st.just("rician"),
    "topology": st.just({"kind": "disc", "shadowing_db": 6}),
    "train": st.integers(1, 3),
    "beams": st.integers(1, 4),
    "acquisition": st.just("report"),
}


@st.composite
def scenarios(draw):
    devices = draw(st.sampled_from([1, 2, 9, 23]))
    objective = st.fixed_dictionaries({"select": st.sampled_from([1, (devices + 1) // 2, devices])})
    objective |= st.fixed_dictionaries({"mse_limit": st.sampled_from([0.01, 0.8, 100])})
    return draw(st.fixed_dictionaries({}, optional=OPTIONAL)) | {
        **draw(objective),
        "devices": devices,
        "antennas": draw(st.integers(1, 3)),
        "seed": draw(st.integers(0, 1000)),
        "protocol": draw(st.sampled_from(["random-beam"] * 3 + ["steered-beam", "full-csi"])),
        "feedback": draw(st.sampled_from(["all", "gated", "tally", "timer"])),
        "steps": 3,
        "solver": "multistart",
    }


@settings(
    max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(scenarios())
def test_invariants(keys):
    row, lines = traced(scenario(**keys))

    times = [line["t_ns"] for line in lines]
    assert times == sorted(times)
    assert round(row["duration_s"] * 1e9) == times[-1]
    assert_log_adds_up(row, lines)
    assert row["selected"] == len(lines[-1]["selected_devices"])

    # The weakest device needs the power Pζ/g, so mse ≤ mse_applied says that none exceeds P.
    if row["selected"] and not keys.get("noisy_signaling") and keys["protocol"] != "full-csi":
        assert row["mse"] <= row["mse_applied"]

    kinds = defaultdict(set)
    for line in lines:
        assert line.get("status", "delivered") == "delivered" or line["reason"]
        for key, value in line.items():
            kinds[key] |= {type(value)} - {type(None)}
    assert all(len(types) <= 1 for types in kinds.values())

    for cohort in (1, 7):
        assert traced(scenario(**keys, cohort=cohort)) == (row, lines)

    _, phases = traced(scenario(**keys), level="phases")
    for name in ("messages", "bits", "uses"):
        total = sum(line[name] for line in phases if line["event"] == "phase")
        assert total == row[f"{name}_down"] + row[f"{name}_up"]
