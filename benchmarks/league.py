"""Runs the league, writes its tables into docs/results/league.md, and draws the README's figure.

    python benchmarks/league.py [--keep FOLDER] [--all]

Each cell and condition is one sweep over the entries of `league_entries.py`, and `netsim.compare`
gives every mean and interval. `league_learning.py` adds the tables on learning. With `--all` the
command also prints the tables that the page leaves out.
"""

import argparse
import functools
import json
import re
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import league_entries as entries
import league_figure
import league_learning
from common import estimate, hardware, markdown, run
from league_entries import CONDITIONS, ENTRIES, LARGE, MIDDLE, SELECT, SMALL, URBAN
from threadpoolctl import threadpool_limits

import netsim

DOCS = Path(__file__).parent.parent / "docs"
SIZES = (SMALL, MIDDLE, LARGE)
METRICS = ("uses", "uses_down", "sum_snr_db", "selected", "duration_ms", "energy_mj")
ROUNDS = {SMALL: 96, MIDDLE: 96, LARGE: 48, URBAN: 24}
SOLVED_ROUNDS = {SMALL: 16, MIDDLE: 16, LARGE: 12, URBAN: 4}


@dataclass(frozen=True)
class League:
    """The runs, each made when a table first asks for it. A test makes the league smaller."""

    folder: Path
    names: tuple[str, ...] = tuple(ENTRIES)
    seeds: tuple[int, ...] = (1, 2, 3, 4, 5)
    most_rounds: int = 1000
    most_devices: int = LARGE.devices
    most_numbers: int = 10**6

    def keys(self, cell, entry, rounds):
        size = {"network.devices": min(cell.devices, self.most_devices)}
        return entries.entry_keys(cell, entry) | size | {"rounds": min(rounds, self.most_rounds)}

    def sweep(self, name, variants, seeds):
        """The folder of a sweep, which is run unless an earlier command kept it."""
        folder = self.folder / name
        if not folder.exists():
            started = time.process_time()
            unfinished = folder.with_suffix(".part")
            run({"sweep": {"variants": variants, "seed": list(seeds)}}, unfinished, force=True)
            unfinished.rename(folder)
            print(f"{name}: {time.process_time() - started:.0f} s", flush=True)
        return folder

    def signaling(self, cell, condition):
        variants = {}
        for name in self.names:
            rounds = SOLVED_ROUNDS if name.startswith("sounding") else ROUNDS
            variants[name] = self.keys(cell, name, rounds[cell]) | CONDITIONS[condition]
        seeds = self.seeds if cell == URBAN else self.seeds[:1]  # equal links have no placement
        return self.sweep(f"{cell.name}-{condition}", variants, seeds)

    def rows(self, cell, condition="ideal"):
        """Each entry's means, and their differences from those of reports."""
        return _compared(self.signaling(cell, condition))


@functools.cache
def _compared(folder):
    table = netsim.compare(folder, metrics=METRICS, baseline="reports")
    return {row["variant"]: row for _, row in table.iterrows()}


def sum_snr(row):
    """That of reports, and for any other entry its lead over them."""
    if row["variant"] == "reports":
        return estimate(row, "sum_snr_db")
    lead = estimate(row, "sum_snr_db_diff")
    return lead if lead.startswith("−") or lead == "0" else f"+{lead}"


def against_devices(league, text):
    header = ["Entry", *(f"K = {cell.devices:,}" for cell in SIZES)]
    rows = [[name, *(text(league.rows(cell)[name]) for cell in SIZES)] for name in league.names]
    return markdown(header, rows)


def selection(league):
    """The share of rounds with exactly S devices, and the fewest and the most in any round."""
    cells = (*SIZES, URBAN)
    columns = []
    for cell in cells:
        rounds = netsim.open(league.signaling(cell, "ideal")).table()
        column = {}
        for name, selected in rounds.groupby("variant")["selected"]:
            exact = selected.eq(SELECT).sum() / len(selected)
            column[name] = f"{exact:.0%} ({selected.min():.0f} to {selected.max():.0f})"
        columns.append(column)
    rows = [[name, *(column[name] for column in columns)] for name in league.names]
    header = ["Entry", *(f"{cell.world}, {cell.devices:,}" for cell in cells)]
    return markdown(header, rows)


def radios(league, cell):
    rows = []
    for name in league.names:
        ideal = league.rows(cell)[name]
        rough = league.rows(cell, "rough")[name]
        uses = [estimate(row, "uses") for row in (ideal, rough)]
        costs = [estimate(ideal, "duration_ms", 1000), estimate(ideal, "energy_mj", 1000)]
        rows.append([name, *uses, sum_snr(ideal), sum_snr(rough), *costs])
    header = ["Entry", "Uses, ideal", "Uses, rough", "SNR, ideal (dB)", "SNR, rough (dB)"]
    return markdown([*header, "Time (µs)", "Radiated (µJ)"], rows)


def equal_links(league):
    rows = []
    for name in league.names:
        uses = [estimate(league.rows(cell)[name], "uses") for cell in SIZES]
        middle = league.rows(MIDDLE)[name]
        rows.append([name, *uses, sum_snr(middle), estimate(middle, "energy_mj", 1000)])
    sizes = [f"Uses, K = {cell.devices:,}" for cell in SIZES]
    return markdown(["Entry", *sizes, "SNR (dB)", "Radiated (µJ)"], rows)


def urban_cell(league):
    rows = []
    for name in league.names:
        ideal = league.rows(URBAN)[name]
        rough = league.rows(URBAN, "rough")[name]
        rows.append([name, estimate(ideal, "uses"), sum_snr(ideal), sum_snr(rough)])
    return markdown(["Entry", "Uses", "SNR, ideal (dB)", "SNR, rough (dB)"], rows)


def settings():
    chosen = json.loads(entries.SETTINGS.read_text("utf-8"))
    keys = (entries.UP, entries.DOWN, entries.BITS, entries.PILOT)
    cells = (*SIZES, URBAN)
    rows = []
    for family in entries.FAMILIES:
        values = [chosen[cell.name][family] for cell in cells]
        rows.append([family, *(", ".join(str(v.get(key, "–")) for key in keys) for v in values)])
    return markdown(["Entry", *(f"{cell.world}, {cell.devices:,}" for cell in cells)], rows)


def tables(league):
    """The page's tables, by the names of their places in it."""
    return {
        "equal": equal_links(league),
        "urban": urban_cell(league),
        "accuracy": league_learning.accuracy(league, "ideal"),
        "share": league_learning.share(league),
    }


def further_tables(league):
    """The tables that the page leaves out, each with its title."""
    yield "SNR of the sum (dB)", against_devices(league, sum_snr)
    yield "Radiated energy (mJ)", against_devices(league, lambda row: estimate(row, "energy_mj"))
    yield "Rounds with exactly S devices (fewest to most)", selection(league)
    yield "Ideal and rough radios on equal links", radios(league, MIDDLE)
    yield "Ideal and rough radios in the urban cell", radios(league, URBAN)
    yield "The SNR of a model's sum (dB)", league_learning.real_sum(league)
    yield "Learning with rough radios", league_learning.accuracy(league, "rough")
    yield "Bits a use up and down, bits of a gain, and uses of a pilot", settings()


def filled(page, parts):
    """The page with each part between its two comments, `<!-- name -->` and `<!-- end -->`."""
    for name, text in parts.items():
        opening = f"<!-- {name} -->"
        found = re.search(f"{opening}.*?<!-- end -->", page, re.DOTALL)
        if not found:
            raise SystemExit(f"The league's page lacks {opening}.")
        page = page.replace(found[0], f"{opening}\n\n{text}\n\n<!-- end -->")
    return page


def publish(league, docs):
    parts = tables(league)
    page = docs / "results/league.md"
    page.write_text(filled(page.read_text("utf-8"), parts), "utf-8")
    rows = {cell.devices: league.rows(cell) for cell in SIZES}
    league_figure.draw(rows, docs / "figures/headline.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse any that it holds")
    parser.add_argument("--all", action="store_true", help="also print the further tables")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        league = League(arguments.keep or Path(scratch))
        publish(league, DOCS)
        if arguments.all:
            for title, text in further_tables(league):
                print(f"\n{title}\n\n{text}", flush=True)
    print(f"{time.process_time():.0f} s of CPU time on {hardware()}")


if __name__ == "__main__":
    main()
