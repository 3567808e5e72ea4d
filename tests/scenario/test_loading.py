import json
import re

import jsonschema
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

import netsim
from netsim import InputError
from netsim.plugins import registry
from netsim.scenario import loading, reference
from netsim.scenario.document import bundled
from tests.support import ROOT, channel_file, examples, rayleigh, scenario

CLEAN = """\
name: café
network:
  devices: 1000
  antennas: 4
objective:
  mse_limit: 0.35
link:
  uplink_loss: 0.05
  symbol_rate: 2e6
  turnaround: 10 us
radio:
  power_db: -3
  noisy_signaling: true
protocol:
  name: steered-beam
log:
  level: off
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        path = tmp_path / "s.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return registry.load(path, overrides)

    return load


def test_the_clean_file(load):
    found, warnings = load(CLEAN)
    assert (found.name, found.size, found.link.turnaround) == ("café", (1000, 4), 10_000)
    assert (found.log.level, found.protocol.feedback, warnings) == ("off", "tally", [])
    assert load(loading.dump(found)) == (found, [])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    found, warnings = load(CLEAN.replace("\n", newline).encode(encoding))
    assert found == load(CLEAN)[0]
    assert bool(warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *(("1000", t) for t in ["1e3", "1E+03", "1_000", "1,000", "1 000", "10^3", "10³", "1k"]),
        *(
            ("1000", t)
            for t in ["01000", "1000.0", "'1000'", "+1000", "1'000", "1×10^3", "１０００"]
        ),
        *(("0.35", t) for t in [".35", "0,35", "3.5e-1", "“0.35”"]),
        *(("0.05", t) for t in ["5%", "5 %"]),
        *(("2e6", t) for t in ["2 MHz", "2000kHz", "2,000,000", "2.000.000", "2 Mhz"]),
        *(("10 us", t) for t in ["10µs", "10 μs", "0.01 ms", "1e-5", "10000 NS"]),
        *(("-3", t) for t in ["−3", "-3 dB", "-3db", "–3.0"]),
        *(("true", t) for t in ["Yes", "ON", "TRUE"]),
        *(("steered-beam", t) for t in ["Steered_Beam", "steered beam"]),
        *(("off", t) for t in ["OFF", "false"]),
        *(("uplink_loss", t) for t in ["Uplink-Loss", "uplink loss", "uplinkLoss", "UPLINK_LOSS"]),
        ("steered-beam", "ｓｔｅｅｒｅｄ-ｂｅａｍ"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        ("  ", "\t"),
        ("  ", "\xa0\xa0"),
        (": ", ":\t"),
        ("\n", " \t\n"),
        ("protocol:\n  name:", "protocol:"),
        ("log:\n  level:", "log.level:"),
        ("name: café", "---\nname: café"),
    ],
)
def test_spellings(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


def test_json_and_dicts(load):
    tree = YAML(typ="safe").load(CLEAN) | {"name": "😀"}
    expected = registry.load(tree)
    assert load(json.dumps(tree, indent="\t")) == load(json.dumps(tree)) == expected
    assert expected[0].name == "😀"
    assert load("// mine\n" + json.dumps(tree, indent=1).replace("\n", "\n// note\n")) == expected


def test_a_stray_byte_spoils_no_other_text(load):
    found, (warning,) = load(CLEAN.encode() + b"# 10 \xb5s\n")
    assert (found.name, "s.yaml:18: bytes that are not UTF-8" in warning) == ("café", True)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        (
            "devices",
            "devcies",
            r"s.yaml:3: network.devcies: unknown key. Did you mean network.devices\?$",
        ),
        ("name: café", "beams: 3", r"s.yaml:1: beams: .*protocol.beams"),
        ("0.35", "0.35\n  select: 3", r"s.yaml:\d: objective.* one objective"),
        ("mse_limit: 0.35", "select: 1001", r"s.yaml:6: objective.select: .*at most 1,000"),
        ("1000", "1.000", "s.yaml:3: network.devices: .*ambiguous"),
        ("\n  mse_limit: 0.35", " {mse_limit: 0,35}", "^[^\n]*a comma ends a value[^\n]*$"),
        ("1000", "10.5", "not a whole number"),
        ("1000", "1e9", "from 1 to 10,000,000"),
        ("1000", "[1, 2]", "expected one number"),
        ("0.35", "1,500", "Write 1500 or 1.500"),
        ("0.35", ".nan", "not a number"),
        ("0.35", "-2 dB", "has the unit 'dB'"),
        ("0.05", "5", "s.yaml:8: link.uplink_loss: .*from 0 to 1"),
        ("10 us", "10", "needs a unit"),
        ("2e6", "2 mHz", "has the unit"),
        ("off", "mesages", "Did you mean messages"),
        (
            "antennas: 4",
            "antennas: 4\n  Antennas: 8",
            r"s.yaml:5: .*set twice, first at .*s.yaml:4",
        ),
        ("  antennas: 4\n", "", "network.antennas: is missing"),
        ("  antennas", "\tantennas", "s.yaml:4: .*Indent with spaces"),
        ("  antennas", " antennas", "s.yaml:4: this is not valid YAML"),
        ("café", "!!python/object/apply:os.getcwd []", "remove the YAML tag"),
        ("name: café", "version: 2", "reads version 1"),
        ("log:", "---\nlog:", "second YAML document"),
        ("name: café", "extends: s.yaml", "in a circle"),
        ("café", "[" * 5000, "nested deeper"),
        ("café", str([1] * 200_000), "limit of 10,000 items"),
        ("café", "{a: " * 40, "s.yaml:1: nested deeper"),
        ("café", "x" * 2**20, "the limit for such a file"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_name_their_place_and_cure(load, clean, typed, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(clean, typed))


def test_all_faults_come_together(load):
    text = CLEAN.replace("0.05", "7").replace("power_db", "powr_db")
    with pytest.raises(InputError) as caught:
        load(text.replace("mse_limit: 0.35", "select: 2000"))
    assert sorted(re.findall(r"s.yaml:(\d+)", str(caught.value))) == ["12", "6", "8"]


def test_an_alias_bomb_is_refused(load):
    lines = [f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]" for i in range(12)]
    with pytest.raises(InputError, match="counting what aliases repeat"):
        load("\n".join(["a0: &a0 x", *lines]))


def test_too_many_channel_entries_are_refused():
    with pytest.raises(InputError, match="devices × antennas"):
        netsim.load(scenario(devices=10**7, antennas=1024))


def test_an_unused_key_gets_a_warning(load):
    _, (warning,) = load(CLEAN.replace("steered-beam", "steered-beam\n  beams: 5"))
    assert warning.endswith(
        "s.yaml:16: protocol.beams: has no effect, because steered-beam does not use it."
    )


def test_a_protocols_key_that_is_joined_to_its_value_gets_a_warning(load):
    _, (warning,) = load(CLEAN, "protocol={feedback:tally}")
    assert warning.endswith("protocol.feedback:tally: has no effect. Put a space after the colon.")


def test_an_empty_learning_block_turns_learning_on(load):
    assert load(CLEAN + "learning: {}")[0].learning.dataset == "mnist-5k"
    assert load(CLEAN + "learning: {}", "learning.model=cnn")[0].learning.model == "cnn"
    assert load(CLEAN + "learning: {model: cnn}", "learning={}")[0].learning.model == "mlp"


def test_overrides(load):
    found, _ = load(
        CLEAN, "network.devices=1e4", "objective={select: 3}", "link=null", "name=a: [b"
    )
    assert (found.size[0], found.objective.select, found.objective.limit) == (10**4, 3, None)
    assert (found.link.uplink_loss, found.name) == (0, "a: [b")
    with pytest.raises(InputError, match=r"--set rouds=3: rouds: unknown key. Did you mean rounds"):
        load(CLEAN, "rouds=3")
    with pytest.raises(InputError, match=r"set objective.mse_limit to None"):
        load(CLEAN, "objective.select=3")


def test_extends_keeps_paths_relative_to_their_own_file(load, tmp_path):
    (tmp_path / "base").mkdir()
    channel_file(tmp_path / "base", rayleigh(0, 3, 6, 2))
    base = "channel: {path: h.npy, axes: [rounds, devices, antennas]}\nobjective: {select: 2}"
    (tmp_path / "base/b.yaml").write_text(base)
    load("extends: base/b.yaml\nobjective: {mse_limit: 1}")
    found = netsim.load(tmp_path / "s.yaml")
    assert (found.name, found.size, found.rounds, found.objective.select) == ("s", (6, 2), 3, None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mse_limit": 0.3}, "no device will qualify"),
        ({"select": 2, "gain_bits": 5}, "coded only from -18 to 14 dB"),
        ({"select": 2, "noisy_signaling": True}, "drown in noise"),
    ],
)
def test_a_scale_that_makes_a_setting_meaningless_gets_a_warning(tmp_path, keys, message):
    keys = keys | channel_file(tmp_path, 1e-6 * rayleigh(0, 20, 2))
    with pytest.warns(UserWarning, match=message):
        netsim.load(scenario(**keys))
    netsim.load(scenario(**keys, normalize="mean"))  # any warning here fails the test


SAMPLES = [
    CLEAN,
    *(path.read_text("utf-8") for path in bundled().values() if path.stem != "league"),
]
PIECES = [
    *"[]{}:,&*!|>'\"#%-? \t\n\0\\.",
    "1e999",
    "-1",
    "null",
    "<<: ",
    "é",
    "sweep:",
    "&a ",
    "*a",
]


@settings(
    derandomize=True,
    max_examples=examples(600),
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.sampled_from(SAMPLES), st.randoms(use_true_random=False))
def test_mutated_scenarios_give_results_or_clean_errors(load, text, random):
    text = re.sub("#.*", "", text).strip()
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(text) + 1)
        words = re.findall(r"[\w.]+", text) or ["a"]
        text = text.replace(random.choice(words), random.choice(words + PIECES), 1)
        if random.random() < 0.4:
            text = text[:at] + random.choice(PIECES) + text[at + random.randrange(3) :]
    try:
        found, _ = load(text)
    except InputError as error:
        assert "s.yaml" in str(error)
    else:
        assert isinstance(found.name, str)


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_are_clean_and_meet_the_json_schema(name):
    assert registry.load(name)[1] == []
    jsonschema.validate(
        YAML(typ="safe").load(bundled()[name]), reference.json_schema(registry.catalog())
    )


def test_the_json_schema_rejects_what_the_loader_does():
    for tree in ({"rouds": 1}, {"rounds": 0}, {"protocol": {"feedback": "some"}}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(tree, reference.json_schema(registry.catalog()))


def test_the_reference_is_the_one_that_the_schema_gives():
    page = (ROOT / "docs/scenarios.md").read_text("utf-8")
    assert page.endswith(reference.key_tables(registry.catalog()) + "\n"), (
        "paste in `netsim schema --markdown`"
    )


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("radio.interference_db", None),
        ("learning.compression", None),
        ("radio.bandwidth", None),
        ("learning.privacy", None),
        ("link.uplink_rate", None),
        ("radio.noise", "radio.noise_db"),
        ("link.deadline_ms", "link.deadline"),
        ("link.dopler", "channel.doppler"),
        ("network_devices", "network.devices"),
    ],
)
def test_a_guess_at_an_unknown_key_is_near_or_is_not_made(key, meant):
    with pytest.raises(InputError, match="unknown key") as raised:
        netsim.load({"extends": "tiny", key: 1})
    assert (f"Did you mean {meant}?" if meant else "The keys here are") in str(raised.value)
