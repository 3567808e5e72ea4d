"""The league: every protocol at its own best settings, on the physical link.

    python benchmarks/league.py tune          # rewrites scenarios/league.yaml
    netsim run league --out FOLDER
    python benchmarks/league.py show FOLDER   # prints the tables, and draws the figure

docs/protocols/README.md defines "best" and "wins".
"""

import csv
import functools
import itertools
import math
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import table
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from threadpoolctl import threadpool_limits

from netsim import solvers
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.report import style

ROOT = Path(__file__).parent.parent
SELECT, SNRS, SIZES = 10, (0, 10, 20), (100, 1000, 10**4, 10**5)
WORLDS = {"unit": "Unit Rayleigh", "urban": "Urban cell"}
REPORT_SEED, TUNING_SEEDS = 1, (101, 102, 103)
SLACK_DB = 1  # under a protocol's best sum
MISS, TUNING_MISS = 0.5, 0.25  # mean |selected − S|. Tuning has few rounds, so it leaves a margin.
URBAN_DBM = 3.4  # gives the median device 0 dB: its mean gain is −110.4 dB, the noise −107 dBm
BASE = {"network.antennas": 8, "objective.select": SELECT, "link.errors": "snr"}
BASE |= {"engine.cohort": 10**7, "log.level": "off"}

UP, DOWN, BITS = "link.bits_per_use", "link.downlink_bits_per_use", "link.gain_bits"
PILOT, SUM, CLOSING = "link.pilot_uses", "link.sum_uses", "link.closing_pilot_uses"
STEPS = "protocol.steps"
RATES = (0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)[::-1]
MENUS = {  # from the cheapest to the most generous
    UP: RATES,
    DOWN: RATES,
    BITS: (4, 5, 6, 7, 8, 10, 12, 16),
    PILOT: tuple(2**n for n in range(11)),
    SUM: tuple(2**n for n in range(9)),
    CLOSING: (0, 4, 8, 16, 32, 48, 64, 96, 128, 256, 1024),
    STEPS: (2, 3, 5, 10, 20, 40),
}
START = {UP: 1, DOWN: 1, BITS: 10, PILOT: 16, SUM: 2, CLOSING: 64, STEPS: 10}
# What a dB is worth in each pass of the search, in ln(uses). A dear dB keeps the first setting
# from spending all the slack. Each K starts from the one before, and 10⁵ keeps that of 10⁴.
PRICES = {100: (1.5, 0.5, 0), 1000: (0.5,), 10**4: (0.5, 0)}

COMMON = (PILOT, CLOSING, DOWN, BITS)
STEERED = {"protocol.name": "steered-beam"}
PROTOCOLS = {  # the keys of each, and what is tuned
    "all": ({"protocol.feedback": "all"}, (UP, *COMMON)),
    "gated": ({"protocol.feedback": "gated"}, (UP, *COMMON)),
    "timer": ({"protocol.feedback": "timer"}, (UP, *COMMON)),
    "tally": ({"protocol.feedback": "tally"}, (*COMMON, SUM)),
    "ladder": ({"protocol.feedback": "ladder"}, (*COMMON, SUM)),
    "power": (
        STEERED | {"protocol.control": "power", "protocol.feedback": "ladder"},
        (STEPS, *COMMON, SUM),
    ),
    "digital": (STEERED, (STEPS, *COMMON, SUM)),
    "sounding": ({"protocol.name": "full-csi", "protocol.solver": "multistart"}, COMMON),
}
LABELS = {"power": "power steering", "digital": "digital steering"}


class Entry(NamedTuple):
    """A protocol's means in one cell of the league."""

    name: str
    uses: float
    seconds: float
    energy: float
    sum_db: float
    half_db: float
    miss: float

    @property
    def label(self):
        return LABELS.get(self.name, self.name)


def world_keys(world, snr_db):
    if world == "unit":
        return {"radio.snr_db": snr_db}
    return {
        "network.topology.kind": "disc",
        "network.topology.radius": 250,
        "network.topology.path_loss": "umi",
        "network.topology.export": False,
        "radio.power_dbm": round(URBAN_DBM + snr_db, 1),
        "radio.noise_figure_db": 7,
        "radio.downlink_gain_db": 10,
        "link.gain_range_db": [-114, -50],
    }


def report_rounds(name, devices):
    """0 leaves the cell out: the solver takes most of a second for each 1000 devices."""
    rounds = (40, 8, 2, 0) if name == "sounding" else (60, 60, 40, 20)
    return rounds[SIZES.index(devices)]


def remembering_solver():
    """Most settings do not change what the soundings show."""
    known = {}

    def solve(channels, rng, select, limit):
        if (key := channels.tobytes()) not in known:
            known[key] = solvers.solve("multistart", channels, rng, select=select, threshold=limit)
        return known[key].beam, known[key].devices

    return solve


def measure(keys, rounds, solve):
    """Mean uses, SNR of the sum and distance from S, over the tuning seeds."""
    rows = []
    for seed in TUNING_SEEDS:
        simulator = Simulator(runner.plan(BASE | keys | {"seed": seed}).setups[0], solve)
        rows += [simulator.round(index).record.row for index in range(rounds)]
    return (
        np.mean([row["uses_down"] + row["uses_up"] for row in rows]),
        np.mean([row["sum_snr_db"] for row in rows if row["selected"]] or [-99]),
        np.mean([abs(row["selected"] - SELECT) for row in rows]),
    )


def search(keys, start, prices, rounds):
    """Coordinate search for the fewest uses within the slack of the most generous settings."""
    solve, seen = remembering_solver(), []

    @functools.cache
    def trial(*values):
        settings = dict(zip(start, values, strict=True))
        seen.append(settings)
        return measure(keys | settings, rounds, solve)

    generous = {key: MENUS[key][-1] for key in start}
    _, best_db, _ = trial(*generous.values())

    def faults(settings):
        _, snr_db, miss = trial(*settings.values())
        return max(best_db - snr_db - SLACK_DB, 0) + max(miss - TUNING_MISS, 0)

    def cost(settings, price):
        uses, snr_db, miss = trial(*settings.values())
        return math.log(uses) + price * (max(best_db - snr_db, 0) + miss) + 10 * faults(settings)

    def moved(settings, key, way):
        menu = MENUS[key]
        return settings | {key: menu[np.clip(menu.index(settings[key]) + way, 0, len(menu) - 1)]}

    now = start
    while faults(now) and now != generous:  # no single setting may cure a fault
        for key in start:
            now = moved(now, key, 1)
    for price, key in itertools.product(prices, start):
        before = now
        for way in (-1, 1):
            while cost(moved(now, key, way), price) < cost(now, price):
                now = moved(now, key, way)
            if now is not before:
                break
    return min(seen, key=lambda settings: cost(settings, 0))


def flow(keys):
    return ", ".join(f"{key}: {str(value).lower()}" for key, value in keys.items())


def tune():
    lines, anchors = [], set()

    def shared(anchor, keys):
        known = anchor in anchors
        anchors.add(anchor)
        return f"*{anchor}" if known else f"&{anchor} {{{flow(keys)}}}"

    for world, snr_db, name in itertools.product(WORLDS, SNRS, PROTOCOLS):
        (protocol, tuned), place = PROTOCOLS[name], world_keys(world, snr_db)
        settings = {key: START[key] for key in tuned}
        for devices in SIZES:
            if devices in PRICES and (name != "sounding" or devices == SIZES[0]):
                keys = place | protocol | {"network.devices": devices}
                rounds = 3 if "protocol.name" in protocol else 6
                settings = search(keys, settings, PRICES[devices], rounds)
            if rounds := report_rounds(name, devices):
                bases = f"{shared(f'{world}{snr_db}', place)}, {shared(name, protocol)}"
                own = flow({"network.devices": devices, "rounds": rounds} | settings)
                lines.append(f"    {world}-{snr_db}dB-{devices}-{name}: {{<<: [{bases}], {own}}}")
                print(lines[-1], flush=True)
    head = [
        "# Eight protocols select 10 devices on the physical link, each at its own best settings.",
        "#",
        "# A variant is named channels-SNR-K-protocol. The whole study takes a few minutes.",
        "# Written by `python benchmarks/league.py tune`, which uses other seeds.",
        f"seed: {REPORT_SEED}",
        "network: {antennas: 8}",
        f"objective: {{select: {SELECT}}}",
        "link: {errors: snr}",
        "engine: {cohort: 100000}",
        'log: {level: "off"}',
        "sweep:",
        "  variants:",
    ]
    (ROOT / "scenarios/league.yaml").write_text("\n".join(head + lines) + "\n")


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def results(folder):
    """The entries of each cell: channels, SNR and K."""
    cells = {}
    for row in rows_of(folder / "sweep.csv"):
        world, snr, devices, name = row["variant"].split("-")
        rounds = rows_of(folder / f"point-{int(row['point']):04}/rounds.csv")
        entry = Entry(
            name,
            uses=float(row["uses_down_mean"]) + float(row["uses_up_mean"]),
            seconds=float(row["duration_s_mean"]),
            energy=float(row["energy_up_mean"]),
            sum_db=float(row["sum_snr_db_mean"]),
            half_db=float(row["sum_snr_db_ci95"]),
            miss=np.mean([abs(int(each["selected"]) - SELECT) for each in rounds]),
        )
        cells.setdefault((world, int(snr.removesuffix("dB")), int(devices)), []).append(entry)
    return cells


def cheapest(entries):
    first, second = sorted(entries, key=lambda entry: entry.uses)[:2]
    return (
        first,
        f"{first.uses:,.0f} uses, {first.sum_db:.1f} dB",
        f"{second.label} {second.uses:,.0f}",
    )


def strongest(entries):
    first, second = sorted(entries, key=lambda entry: -entry.sum_db)[:2]
    return (
        first,
        f"{first.uses:,.0f} uses, {first.sum_db:.1f} dB",
        f"{second.label} {second.sum_db:.1f}",
    )


def draw(cells):
    contests = {"fewest channel uses": cheapest, "best SNR of the sum": strongest}
    colours = dict(zip(reversed(PROTOCOLS), style.COLOURS, strict=True))
    with style.styled():
        figure = Figure((11, 5.6), layout="constrained")
        panels = zip(figure.subplots(2, 2).flat, itertools.product(WORLDS, contests), strict=True)
        for axes, (world, contest) in panels:
            for (x, devices), (y, snr_db) in itertools.product(enumerate(SIZES), enumerate(SNRS)):
                entries = [each for each in cells[world, snr_db, devices] if each.miss <= MISS]
                winner, figures, second = contests[contest](entries)
                box = Rectangle((x - 0.48, y - 0.47), 0.96, 0.94, alpha=0.3, linewidth=0)
                axes.add_patch(box).set_facecolor(colours[winner.name])
                centred = {"ha": "center", "va": "center"}
                axes.text(x, y + 0.25, winner.label, weight="bold", **centred)
                axes.text(x, y, figures, size=7, **centred)
                axes.text(x, y - 0.25, f"next: {second}", size=6, **centred)
            axes.set(title=f"{WORLDS[world]}: {contest}", xlim=(-0.5, 3.5), ylim=(-0.5, 2.5))
            axes.set(xlabel="Devices K", ylabel="SNR of the median device")
            axes.set_xticks(range(len(SIZES)), [f"{devices:,}" for devices in SIZES])
            axes.set_yticks(range(len(SNRS)), [f"{snr_db} dB" for snr_db in SNRS])
            axes.grid(False)
        note = "10 devices are selected, with 8 antennas. Sounding was not run at K = 100,000."
        figure.supxlabel(note, size=8)
        figure.savefig(ROOT / "docs/figures/league.png", dpi=130)


def show(folder):
    cells = results(Path(folder))

    def row(cell, text):
        found = {each.name: text(each) + "†" * int(each.miss > MISS) for each in cells[cell]}
        world, snr_db, devices = cell
        return world, snr_db, f"{devices:,}", *(found.get(name, "") for name in PROTOCOLS)

    def short(value):
        return f"{float(f'{value:.3g}'):,.10g}"

    measures = {
        "Channel uses": lambda entry: f"{entry.uses:,.0f}",
        "SNR of the sum (dB)": lambda entry: f"{entry.sum_db:.1f}",
        "Time (ms)": lambda entry: short(1e3 * entry.seconds),
        "Uplink energy (µJ)": lambda entry: short(1e6 * entry.energy),
        "95% interval of the SNR (± dB)": lambda entry: f"{entry.half_db:.1f}",
        "Mean distance from S": lambda entry: f"{entry.miss:.2f}",
    }
    header = ["Channels", "SNR (dB)", "K", *(LABELS.get(name, name) for name in PROTOCOLS)]
    for title, text in measures.items():
        print(f"\n### {title}")
        table(header, (row(cell, text) for cell in sorted(cells)))
    draw(cells)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        {"tune": tune, "show": show}[sys.argv[1]](*sys.argv[2:])
