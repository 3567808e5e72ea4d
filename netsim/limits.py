"""The largest input that netsim accepts. Each limit is checked before anything is allocated."""

SCENARIO_BYTES = 1 << 20
YAML_DEPTH = 32
YAML_ITEMS = 10_000  # written out in lists
YAML_VALUES = 100_000  # with every alias expanded
EXTENDS_DEPTH = 100
CHANNEL_FILE_BYTES = 8 << 30
TEXT_FILE_BYTES = 1 << 30  # a channel CSV or a topology file
DEVICES = 10_000_000
ANTENNAS = 4096
SUBCHANNELS = 1_000_000
CHANNEL_ENTRIES = 1 << 28  # K × N, and rounds × K × N in a file: 4 GiB as complex doubles
ROUNDS = 1_000_000_000
SWEEP_POINTS = 10_000
IDLE_LINES = 10_000_000  # that one frame adds to a log

# These are checked as a round is played. They stop a protocol whose loop never ends.
CALLS = 1_000_000  # on air in one round
CALLS_EACH = 10  # more, for each device
BOOKED_SENDS = 10_000_000  # that wait for their time
BOOKED_SENDS_EACH = 10  # more, for each device
ORDERS = 100_000  # calls of send and cancel by one cohort, between two broadcasts
ROUND_NS = 2**61  # 73 years, which leaves room to add up a few times in 64 bits
RUN_NS = 2**63 - ROUND_NS - 1  # at which a round can still begin
