"""The running mean of what each cause costs the sum's SNR.

No table holds a round's losses, so the totals go into each checkpoint. They are added in the order
of the rounds, which is why neither workers nor a resume change a digit of them.
"""

from collections.abc import Mapping
from typing import Any

LOSSES = "sum_losses_db"  # This is their key in a summary.
# The budget turns the causes on in this order.
CAUSES = ("level", "band", "pilot", "ageing", "phase", "interference")

_ROUNDS = "losses.rounds"


class LossTotals:
    def __init__(self) -> None:
        self._known = True
        self._rounds = 0  # that have a budget
        self._totals: dict[str, float] = {}

    def add(self, losses_db: Mapping[str, float] | None) -> None:
        """Take in a round. A cause that it leaves out has cost it nothing."""
        if losses_db is None:
            return
        self._rounds += 1
        for cause, loss in losses_db.items():
            self._totals[cause] = self._totals.get(cause, 0.0) + loss

    def arrays(self) -> dict[str, Any]:
        """Return the totals as a checkpoint keeps them."""
        if not self._known:
            return {}
        totals = {f"losses.{cause}": self._totals[cause] for cause in self._causes()}
        return {_ROUNDS: self._rounds, **totals}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up a checkpoint's totals. One from before 0.4.0 has none, so they stay unknown."""
        if _ROUNDS not in saved:
            self._known = not saved["progress"][0]
            return
        self._rounds = int(saved[_ROUNDS])
        for cause in CAUSES:
            if f"losses.{cause}" in saved:
                self._totals[cause] = float(saved[f"losses.{cause}"])

    def summary(self) -> dict[str, dict[str, float]]:
        """The summary's entry, or none if the totals lack some rounds."""
        if not self._known:
            return {}
        return {LOSSES: {cause: self._totals[cause] / self._rounds for cause in self._causes()}}

    def _causes(self) -> list[str]:
        return sorted(self._totals, key=CAUSES.index)
