"""The figures of docs/results/wide-bands.md.

python benchmarks/wideband.py [exact] [physical] [pilot] [speed] [flat]

`speed` exits with 1 if `measure: band` misses its time or its memory.
"""

import itertools
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from common import cpu_seconds, hardware, run, table, uses, with_error
from threadpoolctl import threadpool_limits

import netsim
from netsim.scenario.delay_profiles import PROFILES

EXAMPLES = Path(__file__).parents[1] / "examples/plugins"
PLUGINS = [EXAMPLES / "band_beams.py", EXAMPLES / "each_subchannel.py"]
CELL = {"network.devices": 100, "network.antennas": 4, "objective.select": 10, "log.level": "off"}
BAND = {"channel.model": "tdl-c", "link.subchannels": 51, "link.symbol_rate": 360e3}
SPREADS = ("30 ns", "100 ns", "300 ns")
WHOLE = {"protocol.measure": "band"}
OPTIMAL = {"radio.power_control": "optimal"}
LADDER = {"protocol.feedback": "ladder", "protocol.prior": "none", "protocol.warm_start": True}
SCHEMES = {
    "Centre": {},
    "Centre, `optimal`": OPTIMAL,
    "Band": WHOLE,
    "Band, ladder": WHOLE | LADDER,
    "Band, `optimal`": WHOLE | OPTIMAL,
    "`band-beams`": {"protocol.name": "band-beams"},
    "`each-subchannel`": {"protocol.name": "each-subchannel"},
}
LINK = {
    "radio.power_dbm": 0,
    "radio.snr_db": 20,
    "link.errors": "snr",
    "link.bits_per_use": 4,
    "link.downlink_bits_per_use": 2,
    "link.gain_bits": 10,
    "link.gain_range_db": [-40, 20],
    "link.sum_uses": 1,
    "link.closing_pilot_uses": 64,
}
ENERGY = {
    "energy.listen": "60 mW",
    "energy.send": "30 mW",
    "energy.efficiency": 0.25,
    "energy.compute": 1,
    "learning.training_time": "100 ms",
}
MODEL_SIZE = 10_000
PILOTS = (1, 4, 16, 64, 256)
TOLERANCE_DB = 0.3
MOST_TIMES, MOST_MB = 1.5, 500
PEAK = """
import resource, netsim
netsim.run({keys})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
"""


def played(keys, spread, rounds, seed=1):
    keys = CELL | BAND | keys | {"channel.delay_spread": spread, "rounds": rounds, "seed": seed}
    return run(keys, plugins=PLUGINS)


def snr_db(result):
    values = result.rounds["sum_snr_db"]
    return values[~np.isnan(values)]


def exact():
    """The SNR where the signaling meets no noise."""
    schemes = {"Any ten devices": {"network.devices": 10}} | SCHEMES
    rows = [
        [name, *(with_error(snr_db(played(keys, spread, 1000))) for spread in SPREADS)]
        for name, keys in schemes.items()
    ]
    table(["Scheme", *SPREADS], rows)


def tuned_pilot(keys, spread):
    """The shortest that comes near the longest, on a seed of its own."""

    def mean_db(length):
        return snr_db(played(keys | {"link.pilot_uses": length}, spread, 100, seed=101)).mean()

    wanted_db = mean_db(PILOTS[-1]) - TOLERANCE_DB
    return next(length for length in PILOTS if mean_db(length) >= wanted_db)


def drawn_joules(keys, spread):
    """What all devices draw in a round: in the signaling, and in training and model traffic."""
    keys = CELL | BAND | ENERGY | keys | {"channel.delay_spread": spread, "rounds": 40}
    rng = np.random.default_rng(0)
    drawn = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for each in netsim.rounds(keys | {"engine.cohort": 100}, plugins=PLUGINS):
            each.average(rng.standard_normal((len(each.selected), MODEL_SIZE), dtype=np.float32))
            drawn.append([each.row["energy_drawn"], each.row["model_energy_drawn"]])
    return np.mean(drawn, axis=0)


def physical():
    rows = []
    widest_db = 0
    for name, keys in SCHEMES.items():
        figures = []
        for spread in SPREADS:
            length = tuned_pilot(keys | LINK, spread)
            tuned = keys | LINK | {"link.pilot_uses": length}
            result = played(tuned, spread, 500)
            snrs_db = snr_db(result)
            widest_db = max(widest_db, 1.96 * snrs_db.std() / len(snrs_db) ** 0.5)
            signaling, rest = drawn_joules(tuned, spread)
            figures.append(
                [
                    f"{snrs_db.mean():.1f}",
                    str(length),
                    f"{uses(result).mean() / 1000:.1f}",
                    f"{result.rounds['selected'].mean():.0f}",
                    f"{1000 * signaling:.0f}",
                    f"{signaling + rest:.1f}",
                ]
            )
        rows.append([name, *map(" / ".join, zip(*figures, strict=True))])
    costs = ["Uses (1000s)", "Devices that train", "Signaling (mJ)", "Round (J)"]
    table(["Scheme", "SNR (dB)", "Pilot", *costs], rows)
    print(f"The widest 95% interval of an SNR is ± {widest_db:.2f} dB.")


def pilot():
    """How far a noisy pilot moves the ζ and the SNR of `measure: band` from an exact one's."""
    rows = []
    for power_db in (20, 10, 0):
        keys = WHOLE | {"radio.snr_db": power_db, "link.closing_pilot_uses": 10**6}
        exact = played(keys, SPREADS[-1], 300).rounds
        cells = []
        for length in PILOTS[:-1]:
            noisy = keys | {"radio.noisy_signaling": True, "link.pilot_uses": length}
            rounds = played(noisy, SPREADS[-1], 300).rounds
            bias_db = 10 * np.log10(rounds["threshold"] / exact["threshold"])
            change_db = rounds["sum_snr_db"] - exact["sum_snr_db"]
            cells.append(f"{with_error(bias_db)} / {with_error(change_db)}")
        rows.append([power_db, *cells])
    table(["P/σ² (dB)", *map(str, PILOTS[:-1])], rows)


def bare_round(rng, devices=10**5, antennas=8, block=200):
    """A NumPy script that draws every tap by blocks, and selects by the weakest gain."""
    delays, powers_db = np.transpose(PROFILES["tdl-c"].taps)
    powers = 10 ** (powers_db / 10)
    turns = np.exp(-2j * np.pi * np.outer(delays * 100e-9, (np.arange(51) - 25) * 360e3))
    turns *= np.sqrt(powers / powers.sum() / 2)[:, None]
    beam = rng.standard_normal(2 * antennas).view(complex)
    beam /= np.linalg.norm(beam)
    weakest = np.empty(devices)
    for first in range(0, devices, block):
        taps = rng.standard_normal((block, antennas, 2 * len(delays))).view(complex)
        signals = (beam.conj() @ taps) @ turns
        weakest[first : first + block] = (signals.real**2 + signals.imag**2).min(axis=1)
    return np.flatnonzero(weakest >= np.partition(weakest, -10)[-10])


def speed():
    """A round's median CPU time at K = 10⁵ and N = 8, and the peak of a whole process."""
    large = CELL | BAND | {"network.devices": 10**5, "network.antennas": 8, "rounds": 10**6}
    cases = {
        "Flat": large | {"channel.model": "rayleigh"},
        "`measure: centre`": large,
        "`measure: band`": large | WHOLE,
    }
    rng = np.random.Generator(np.random.SFC64(0))  # the quickest of NumPy's, which netsim uses too
    works = [lambda: bare_round(rng), *(netsim.rounds(keys).__next__ for keys in cases.values())]
    bare, *seconds = np.median([[*map(cpu_seconds, works)] for _ in range(7)], axis=0)
    peaks = [*map(process_mb, cases.values())]
    rows = [
        [name, f"{1000 * each:.0f}", f"{each / bare:.2f}", f"{peak:.0f}"]
        for name, each, peak in zip(cases, seconds, peaks, strict=True)
    ]
    table(["Run", "Time (ms)", "Over the script's", "Process (MB)"], rows)
    if seconds[-1] > MOST_TIMES * bare or peaks[-1] > MOST_MB:
        sys.exit(f"measure: band must stay within {MOST_TIMES} times the script, and {MOST_MB} MB.")


def process_mb(keys):
    program = PEAK.format(keys=keys | {"rounds": 3})
    # A child of this process would start from this one's peak, and a shell's child does not.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, program]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def flat():
    """What optimal power control gains on a flat channel."""
    cases = {"The best 10 of 100": {}, "All of 20": {"network.devices": 20, "objective.select": 20}}
    rows = []
    for (name, keys), power_db in itertools.product(cases.items(), (0, 10, 20)):
        both = CELL | keys | {"rounds": 2000, "radio.snr_db": power_db}
        gain_db = run(both | OPTIMAL).rounds["sum_snr_db"] - run(both).rounds["sum_snr_db"]
        rows.append([name, power_db, with_error(gain_db)])
    table(["Selection", "P/σ² (dB)", "Mean gain (dB)"], rows)


if __name__ == "__main__":
    print(hardware())
    with threadpool_limits(1):
        for study in (exact, physical, pilot, flat, speed):
            if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                study()
