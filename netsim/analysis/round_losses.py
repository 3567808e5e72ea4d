"""Why one round's sum was as good as it was: its budget, and the devices that spoiled it."""

from typing import TYPE_CHECKING

import numpy as np

from netsim.analysis import losses
from netsim.records.reading import Event
from netsim.records.table import RoundRecord
from netsim.text import aligned

if TYPE_CHECKING:
    from netsim.engine.round import Played

_MOST_NAMED = 3
_MATTERS = 0.01  # A device with a smaller share of the sum's error is as good as aligned.


def explained(played: "Played", noise: float, median: RoundRecord | None = None) -> Event:
    """Return what `--explain` says of the sum. `noise` is the σ² that the MSE is divided by."""
    record = played.record
    found: Event = {"losses_db": record.losses_db, "misaligned": misaligned(played, noise)}
    budgets = {}
    if own := losses.of_round(record):
        budgets[f"round {record.row['round']} (dB)"] = own
    if median:
        found["median_losses_db"] = median.losses_db
        usual = losses.of_round(median)
        if own and usual:
            budgets[f"median round {median.row['round']}"] = usual
    lines: list[str] = []
    if len(budgets) > 1 or losses.visible([own]):
        lines += aligned(losses.by_step(budgets))
    elif own:
        lines.append(f"The sum has its ideal SNR, {own.delivered:z.1f} dB.")
    if found["misaligned"]:
        lines.append("Furthest from aligned, which is an amplitude of 1 and a phase of 0°:")
        lines += [f"  {_in_words(each)}" for each in found["misaligned"]]
    return found | {"explanation": "\n".join(lines)}


def misaligned(played: "Played", noise: float) -> list[Event]:
    """The devices with the largest shares of the sum's error, each on its worst subchannel."""
    weights = played.weights
    total = played.record.row["mse_aggregation"]
    if weights is None or total is None:
        return []
    errors = np.square(abs(weights - 1))
    if played.spectrum:  # A device is not misaligned on a subchannel that it has not joined.
        errors = errors * played.spectrum.joined
    shares = errors.mean(axis=0) / (noise * float(total))
    found = []
    for place in np.argsort(-shares, kind="stable")[:_MOST_NAMED]:
        if shares[place] < _MATTERS:
            break
        subchannel = int(errors[:, place].argmax())
        weight = weights[subchannel, place]
        device: Event = {
            "device": int(played.record.selected[place]),
            "share": float(shares[place]),
            "amplitude": float(abs(weight)),
            "phase_deg": float(np.angle(weight, deg=True)),
        }
        if len(weights) > 1:
            device["subchannel"] = subchannel
        found.append(device)
    return found


def _in_words(device: Event) -> str:
    text = f"device {device['device']} makes {device['share']:.0%} of the error"
    text += f", at {device['amplitude']:.3f} and {device['phase_deg']:z.1f}°"
    if "subchannel" in device:
        text += f" on subchannel {device['subchannel']}, its worst"
    return text + "."
