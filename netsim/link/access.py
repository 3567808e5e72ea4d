"""The devices' answers to a broadcast, heard in one contended frame or as a sum."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link import unasked
from netsim.link.air import Process
from netsim.link.alignment import Alignment
from netsim.link.answers import Answers
from netsim.link.costs import Cost
from netsim.link.fates import Fate
from netsim.link.medium import Medium
from netsim.link.messages import Analog, Uplink
from netsim.link.reports import Reports
from netsim.link.window import Sharing, Window
from netsim.radio import aircomp


class Summed(NamedTuple):
    """A block of the models' sum."""

    devices: Ints  # whose symbols arrived
    start_ns: int
    rise: Floats  # how far the neighbours raised the noise on each subchannel


def contend(medium: Medium, kind: type[Uplink], slots: int) -> Process[Reports]:
    reports, _ = yield from contended(medium, kind, slots)
    return reports


def contended(medium: Medium, kind: type[Uplink], slots: int) -> Process[tuple[Reports, Window]]:
    answers = Answers.gather(medium.devices, kind)
    window = answers.contended(medium, slots, answers.ready, answers.chosen)
    arrived = yield from window.run(medium, medium.patience(kind))
    return answers.reports(medium, arrived, [window], answers.columns), window


def superpose(
    medium: Medium, kind: type[Analog], slots: int | None, uses: int | None
) -> Process[tuple[Complexes, float]]:
    """Return y = Σ h_k · symbol_k + noise, and the most that neighbours raised that noise.

    y is (N,), or (slots, N). A slot that the deadline cut off reads as NaN, or as 0 if it was the
    only one.
    """
    cell = medium.cell
    cost = cell.costs.sum if uses is None else cell.costs.analog(uses)
    window, symbols = _summed(medium, kind, medium.on_centre(cost), slots or 1)
    arrived = yield from window.run(medium, medium.patience())

    slot = window.slot
    if len(arrived) < len(slot):
        delivered = window.fate == Fate.DELIVERED
        symbols = symbols[delivered]
        slot = slot[delivered]
    start_ns = window.start_ns if slots is None else window.starts(slot)
    middle_ns = start_ns + cell.middle_ns(cost)
    symbols = medium.turned_symbols(symbols, arrived, middle_ns)
    received = medium.channels.summed(middle_ns, arrived, symbols, slot, slots or 1)
    if slots is None:
        received = received[0]
    else:
        received[window.opened :] = np.nan
    if medium.unasked:
        _disturb(medium, window, np.atleast_2d(received))
    if slots is None and not window.opened:
        return np.asarray(received), 1.0
    rise = None
    if window.rise is not None:
        rise = np.append(window.rise, np.ones(window.slots - len(window.rise)))
        rise = rise.reshape(*received.shape[:-1], 1)
    most = 1.0 if rise is None else float(rise.max())
    return noisy(medium, received, cell.noise / cost.uses, rise), most


def _disturb(medium: Medium, window: Window, received: Complexes) -> None:
    """Add the unasked frames that overlapped a sum's slots."""
    slot = np.arange(min(window.opened, window.slots))
    slot = slot[window.disturbed(medium.unasked, slot)]
    for each, start_ns in zip(slot.tolist(), window.starts(slot).tolist(), strict=True):
        received[each] += unasked.disturbance(medium, start_ns, window.cost)


def aggregate(
    medium: Medium, kind: type[Analog], symbols: int, alignment: Alignment
) -> Process[Summed]:
    """Carry a block of the updates' sum, whose numbers the learning adds up itself. A sender's
    `symbol` serves only to give its mean power."""
    window, _ = _summed(medium, kind, medium.cell.costs.block(symbols), 1)
    window.spectrum = alignment.powers(window.items)
    arrived = yield from window.run(medium, medium.patience(kind))
    rise = window.rise_by_subchannel(medium, np.zeros(1, dtype=np.int64))
    return Summed(arrived, window.start_ns, rise[:, 0])


def _summed(medium: Medium, kind: type[Analog], cost: Cost, slots: int) -> tuple[Window, Complexes]:
    """Return a window of analog slots, and the symbol of each transmission in it."""
    answers = Answers.gather(medium.devices, kind)
    if len(answers.shape) > 1:
        raise RunError("an analog sum answers one broadcast, not a train of beams.")
    items = answers.senders(answers.ready)
    symbols = answers.columns["symbol"][items]
    if symbols.ndim == 2:  # a symbol for each slot, where 0 is silence
        rows, slot = np.nonzero(symbols)
        items = items[rows]
        symbols = symbols[rows, slot]
    elif answers.chosen is None or slots == 1:
        slot = np.zeros_like(items)
    else:
        slot = answers.chosen[items]
    if len(slot) and not 0 <= slot.min() <= slot.max() < slots:
        raise RunError(f"a device sent a {kind.kind} outside the {slots} slots of the sum.")
    power = aircomp.gain_of(symbols)
    limit = medium.cell.power
    if not (power <= limit * (1 + 1e-9)).all():
        raise RunError(f"a {kind.kind} symbol is NaN, or exceeds the power limit, {limit:g}.")
    return Window(kind.kind, cost, Sharing.SUMMED, slots, items, slot, {}, power=power), symbols


def noisy(medium: Medium, signal: Complexes, variance: float, rise: Floats | None) -> Complexes:
    """Add noise to what the antennas got. `rise` multiplies the variance, in a shape that fits."""
    if not variance:
        return signal
    noise = aircomp.complex_normal(medium.streams["uplink_noise"], signal.shape, variance)
    if rise is not None:
        noise *= np.sqrt(rise)
    return signal + noise
