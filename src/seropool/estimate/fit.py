"""What every estimator returns, and how the assay's uncertainty widens it."""

from dataclasses import dataclass, field

import numpy as np

from seropool.common.arrays import Array
from seropool.results.flags import FlaggedRows


@dataclass(frozen=True)
class Fit:
    """Estimates with one row per assay scenario and one column per row of the prevalence table."""

    estimate: Array
    """Not clipped to [0, 1]. NaN only where the data cannot separate strata."""
    lower: Array
    upper: Array
    """Limits for sampling error alone, within [0, 1]."""
    method: str
    intervals: list[str]
    """The interval used for each table row."""
    flags: FlaggedRows = field(default_factory=dict)
    """Which table rows carry each flag, in the first scenario."""
    design_effect: float = 1.0
    degrees_of_freedom: float = np.inf
    """Both for the overall estimate in the first scenario."""


@dataclass(frozen=True)
class Estimates:
    """The table's figures under the stated accuracy."""

    fit: Fit
    """The stated accuracy, then each validated parameter at its lower and its upper limit."""
    parameters: list[str]
    lower: Array
    upper: Array

    @property
    def unclipped(self) -> Array:
        return self.fit.estimate[0]

    @property
    def estimate(self) -> Array:
        return np.clip(self.unclipped, 0, 1)

    @property
    def shifts(self) -> Array:
        """By parameter, limit and row: how far that limit moves the estimate."""
        return (self.fit.estimate[1:] - self.unclipped).reshape(-1, 2, len(self.unclipped))


def widened(below: Array, above: Array, shifts: Array) -> tuple[Array, Array]:
    """Add the validation counts' uncertainty to the distances to each limit (MOVER)."""
    down, up = np.minimum(shifts.min(1), 0), np.maximum(shifts.max(1), 0)
    return np.sqrt(below**2 + (down**2).sum(0)), np.sqrt(above**2 + (up**2).sum(0))
