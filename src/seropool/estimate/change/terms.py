"""A change and its limits, by MOVER (Zou and Donner 2008), from each round's own limits.

The rounds' assay is shared, so an error in its accuracy moves both estimates the same way and
mostly cancels.
"""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
import pandas as pd

from seropool.common.arrays import Array, Index
from seropool.estimate.fit import AccuracyParameter, Estimates, mover_margins

_ENDS = ("low", "high")


@dataclass(frozen=True)
class ChangeTerms:
    """What a comparison needs of one round, by domain."""

    estimate: Array
    """Not clipped."""
    below: Array
    above: Array
    """The distances to the sampling limits."""
    shifts: dict[AccuracyParameter, Array]
    """How far each validated parameter's lower and upper limit move the estimate."""

    @classmethod
    def of(cls, estimates: Estimates) -> "ChangeTerms":
        fit = estimates.fit
        clipped = np.clip(fit.estimate, 0, 1)
        below, above = clipped - fit.lower, fit.upper - clipped
        return cls(
            estimates.unclipped,
            # A limit cut off at 0 or 1 hides spread that another accuracy would show.
            np.where(fit.lower[0] > 0, below[0], below.max(0)),
            np.where(fit.upper[0] < 1, above[0], above.max(0)),
            dict(zip(estimates.parameters, estimates.shifts, strict=True)),
        )

    def columns(self) -> dict[str, Array]:
        """As columns of components.parquet."""
        shifts = {
            f"{end}:{parameter.measure}:{parameter.assay}": shift
            for parameter, ends in self.shifts.items()
            for end, shift in zip(_ENDS, ends, strict=True)
        }
        return {"estimate": self.estimate, "below": self.below, "above": self.above, **shifts}

    @classmethod
    def from_columns(cls, frame: pd.DataFrame) -> "ChangeTerms":
        shifts = {}
        for end, *name in (column.split(":", 2) for column in frame.columns):
            if end == _ENDS[0]:
                measure = cast(Literal["sensitivity", "specificity"], name[0])
                ends = frame[[":".join([each, *name]) for each in _ENDS]].to_numpy().T
                shifts[AccuracyParameter(name[1], measure)] = ends
        estimate, below, above = frame[["estimate", "below", "above"]].to_numpy().T
        return cls(estimate, below, above, shifts)

    def at(self, domains: Index) -> "ChangeTerms":
        shifts = {parameter: ends[:, domains] for parameter, ends in self.shifts.items()}
        return ChangeTerms(self.estimate[domains], self.below[domains], self.above[domains], shifts)


def change_with_limits(
    before: ChangeTerms, after: ChangeTerms, correlation: Array | float = 0.0
) -> tuple[Array, Array, Array]:
    """Give the later estimate less the earlier, and its limits.

    Sampling margins a and b combine as √(a² + b² − 2·correlation·ab).
    """

    def combined(a: Array, b: Array) -> Array:
        return np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0))

    none = np.zeros((2, len(after.estimate)))
    parameters = sorted({*before.shifts, *after.shifts})
    shifts = [after.shifts.get(key, none) - before.shifts.get(key, none) for key in parameters]
    below, above = mover_margins(
        combined(after.below, before.above),
        combined(after.above, before.below),
        np.reshape(shifts, (len(shifts), *none.shape)),
    )
    centre = after.estimate - before.estimate
    change = np.clip(after.estimate, 0, 1) - np.clip(before.estimate, 0, 1)
    return change, np.clip(centre - below, -1, change), np.clip(centre + above, change, 1)
