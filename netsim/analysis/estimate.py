"""A sample's mean with its confidence interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from netsim.arrays import Floats
from netsim.text import with_interval


class Estimate(NamedTuple):
    """A mean, and half the width of Student's 95% interval. What is unknown is NaN."""

    mean: float
    ci95: float
    rounds: int

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """Empty cells are left out."""
        values = values[~np.isnan(values)]
        count = len(values)
        if count < 2 or not np.isfinite(values).all():
            return cls(sum(values.tolist()) / count if count else math.nan, math.nan, count)
        error = float(values.std(ddof=1)) / math.sqrt(count)
        return cls(float(values.mean()), float(stdtrit(count - 1, 0.975)) * error, count)

    def half_width(self, level: float) -> float:
        """Of the interval at another level."""
        freedom = self.rounds - 1
        return self.ci95 * float(stdtrit(freedom, (1 + level) / 2) / stdtrit(freedom, 0.975))

    def __str__(self) -> str:
        return with_interval(self.mean, self.ci95)
