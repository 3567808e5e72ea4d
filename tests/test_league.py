"""The league's command, at a tiny size."""

import importlib
import re

import pytest

import netsim
from tests.support import ROOT


@pytest.mark.filterwarnings("ignore")
def test_the_league_fills_its_page_and_draws_the_figure(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    league = importlib.import_module("league")
    monkeypatch.setattr(league.league_learning, "LEARNING_ROUNDS", {league.SMALL: 1})
    published = (ROOT / "docs/results/league.md").read_text("utf-8")
    blank = re.sub(r"-->\n\n\|.*?<!-- end", "-->\nstale\n<!-- end", published, flags=re.DOTALL)
    page = tmp_path / "results/league.md"
    page.parent.mkdir()
    page.write_text(blank, "utf-8")
    (tmp_path / "figures").mkdir()
    tiny = league.League(
        tmp_path / "runs",
        names=("reports", "ladder, warm"),
        seeds=(1,),
        most_rounds=2,
        most_devices=100,
        most_numbers=50,
    )

    league.publish(tiny, tmp_path)

    written = page.read_text("utf-8")
    assert "stale" in blank and "stale" not in written
    assert (tmp_path / "figures/headline.png").read_bytes().startswith(b"\x89PNG")
    # A pilot, 100 reports, the threshold and the closing pilot. Frames have 16 bits of header.
    keys = league.entries.entry_keys(league.SMALL, "reports")
    bits = 16 + keys["link.gain_bits"]
    report = -(-bits // keys["link.bits_per_use"])
    threshold = -(-bits // keys["link.downlink_bits_per_use"])
    uses = keys["link.pilot_uses"] + 100 * report + threshold + keys["link.closing_pilot_uses"]
    assert f"| reports | {uses:,.0f} |" in written.split("<!-- equal -->")[1].split("<!--")[0]
    further = dict(league.further_tables(tiny))
    # Each report radiates 1 W for a microsecond a use.
    assert f"| reports | {100 * report / 1000:g} |" in further["Radiated energy (mJ)"]


def test_every_entry_is_a_valid_scenario_with_no_prior(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    entries = importlib.import_module("league_entries")
    for name in entries.ENTRIES:
        protocol = netsim.load(entries.entry_keys(entries.SMALL, name)).protocol
        if protocol.name != "full-csi" and protocol.feedback != "all":
            assert protocol.prior == "none"
