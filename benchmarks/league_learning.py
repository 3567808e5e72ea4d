"""The league's tables on what follows the signaling: a model's sum, an accuracy, a whole round."""

import numpy as np
from common import estimate, markdown
from league_entries import CLOSING, CONDITIONS, LARGE, MIDDLE, SMALL, UP, entry_keys

import netsim

CHEAP = "ladder, warm"
RIVALS = ("reports", CHEAP)
TRAFFIC = {"learning.model_bits": 8, "learning.broadcast": "adaptive"}
BLOCKS = {"learning.block_uses": 1000}
RADIOS = {"ideal": {}, "rough": CONDITIONS["rough"] | BLOCKS}
MLP = 50_890  # weights
MODEL_SIZES = (1000, MLP, 10**6)
TARGET = "accuracy=0.8"
LEARNING_ROUNDS = {SMALL: 26, MIDDLE: 32}
DRIFTS = {
    "Ideal radios": {},
    "3° and 10 Hz": CONDITIONS["rough"],
    "The same, with a pilot every 1000 uses": CONDITIONS["rough"] | BLOCKS,
    "100 Hz, and no closing pilot": {"radio.frequency_error": 100, CLOSING: 0},
    "10 Hz of Doppler, with a pilot every 1000 uses": BLOCKS
    | {"channel.doppler": 10, "channel.ageing": "clarke"},
}


def with_traffic(league, cell, entry, rounds):
    """Whatever the feedback, the devices send their statistics at the rate of reports."""
    rate = {UP: entry_keys(cell, "reports")[UP]}
    return league.keys(cell, entry, rounds) | rate | TRAFFIC


def summed(league, name, keys, numbers, metrics):
    """The means of rounds that average independent Gaussian updates of that many numbers."""
    folder = league.folder / name
    if not folder.exists():
        rng = np.random.default_rng(0)
        unfinished = folder.with_suffix(".part")
        keys = keys | {"seed": league.seeds[0], "engine.cohort": 10**7}
        for round in netsim.rounds(keys, out=unfinished, force=True):
            shape = (len(round.selected), min(numbers, league.most_numbers))
            updates = rng.standard_normal(shape, dtype=np.float32)
            try:
                received = round.average(updates)
            except netsim.RunError:
                round.record(failed=1)
                continue
            wanted = updates.mean(axis=0)
            ratio = np.sum(wanted**2) / np.sum((received - wanted) ** 2)
            round.record(failed=0, real_snr_db=10 * np.log10(ratio))
        unfinished.rename(folder)
    return netsim.compare(folder, metrics=metrics).iloc[0]


def real_sum(league):
    metrics = ("sum_snr_db", "real_snr_db", "failed")
    rows = []
    for index, (drift, own) in enumerate(DRIFTS.items()):
        found = []
        for place, entry in enumerate(RIVALS):
            keys = with_traffic(league, MIDDLE, entry, 24) | own
            found.append(summed(league, f"sum-{index}-{place}", keys, MLP, metrics))
        cells = [estimate(row, metric) for metric in metrics[:2] for row in found]
        rows.append([drift, *cells, ", ".join(f"{row['failed_mean']:.0%}" for row in found)])
    predicted = ["`sum_snr_db`, reports", "`sum_snr_db`, ladder"]
    measured = ["Measured, reports", "Measured, ladder"]
    return markdown(["Condition", *predicted, *measured, "Rounds with no sum"], rows)


def accuracy(league, radio):
    own = RADIOS[radio] | {"learning.evaluate_every": 1}
    rows = []
    for cell, rounds in LEARNING_ROUNDS.items():
        variants = {entry: with_traffic(league, cell, entry, rounds) | own for entry in RIVALS}
        folder = league.sweep(f"learning-{cell.devices}-{radio}", variants, league.seeds)
        table = netsim.compare(folder, metrics="round_s", target=TARGET)
        for _, row in table.iterrows():
            cells = [f"{cell.devices:,}", row["variant"], estimate(row, "round_s", 1000)]
            cells += [estimate(row, f"target_{cost}") for cost in ("time_s", "energy_up")]
            rows.append([*cells, f"{row['seeds'] - row['target_never']}/{row['seeds']}"])
    header = ["K", "Entry", "A round (ms)", "Time (s)", "Radiated (J)", "Seeds that reach it"]
    return markdown(header, rows)


def share(league):
    """The league's signaling as a share of a round, with model traffic that is measured here."""
    names = [name for name in ("reports", "reports, no header", CHEAP) if name in league.names]
    metrics = ("model_duration_s", "model_energy_up")
    rows = []
    for cell in (SMALL, MIDDLE, LARGE):
        for numbers in MODEL_SIZES:
            keys = with_traffic(league, cell, "reports", 4 if numbers > MLP else 12)
            traffic = summed(league, f"traffic-{cell.devices}-{numbers}", keys, numbers, metrics)
            cells = [f"{cell.devices:,}", f"{numbers:,}"]
            for name in names:
                signaling = league.rows(cell)[name]
                time = _percent(signaling["duration_ms_mean"], traffic["model_duration_s_mean"])
                energy = _percent(signaling["energy_mj_mean"], traffic["model_energy_up_mean"])
                cells.append(f"{time} ({energy})")
            rows.append(cells)
    return markdown(["K", "Weights", *names], rows)


def _percent(signaling_milli, traffic):
    value = 100 * signaling_milli / (signaling_milli + 1000 * traffic)
    if value < 0.1:
        return "<0.1%"
    return f"{value:.1f}%" if value < 9.95 or value > 99 else f"{value:.0f}%"
