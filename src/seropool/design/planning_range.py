"""Where each stratum's prevalence may lie by the next round, given this round's estimates."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seropool.common.arrays import Array
from seropool.design.solve.problem import Strata
from seropool.results.flags import ALL_POSITIVE, NO_ESTIMATE, UNSAMPLED, FlaggedRows

_MAX_PREVALENCE = 0.95
_OPEN_ENDED = 4
"""Where the data set no upper limit, plan for this many times what they do show."""
_UNKNOWN_SPREAD = 2


def planning_ranges(
    rows: pd.DataFrame, overall: pd.DataFrame, names: list[str], growth: float
) -> tuple[Strata, FlaggedRows]:
    """Turn rows of the prevalence table into the strata to plan for, each with at most one flag.

    `rows` also has each stratum's `weight`. One without an estimate borrows the overall range.
    """
    centre, centre_lower, centre_upper = _overall_limits(overall)
    estimate, lower, upper = _limits(rows, centre)
    specimens = np.nan_to_num(rows["specimens"].to_numpy(float))
    unknown = np.isnan(estimate + lower + upper)
    lower = np.where(unknown, centre_lower / _UNKNOWN_SPREAD, lower)
    upper = np.where(unknown, centre_upper * _UNKNOWN_SPREAD, upper)
    prevalence = np.full(len(rows), centre)
    if len(rows) > 1:
        prevalence = _shrunk_estimates(
            np.nan_to_num(estimate), np.where(unknown, 0, specimens), centre
        )

    def widened(middle: Array, start: Array | float, end: Array | float) -> tuple[Array, Array]:
        high = np.minimum(np.maximum(end, middle) * (1 + growth), _MAX_PREVALENCE)
        return np.minimum(np.divide(start, 1 + growth), middle), high

    prevalence, weight = np.minimum(prevalence, _MAX_PREVALENCE), rows["weight"].to_numpy(float)
    overall_ends = widened(weight @ prevalence / weight.sum(), centre_lower, centre_upper)
    strata = Strata(
        [dict(zip(names, row, strict=True)) for row in rows[names].to_numpy()],
        weight,
        prevalence,
        *widened(prevalence, lower, upper),
        (float(overall_ends[0]), float(overall_ends[1])) if len(rows) > 1 else None,
    )
    sampled = specimens > 0
    return strata, {
        UNSAMPLED: ~sampled,
        NO_ESTIMATE: sampled & unknown,
        ALL_POSITIVE: sampled & ~unknown & _all_positive(rows),
    }


def _overall_limits(overall: pd.DataFrame) -> tuple[float, float, float]:
    (estimate,), (lower,), (upper,) = _limits(overall, 0.0)
    positive, pools, specimens, stated_upper = (
        float(overall[name].iloc[0]) for name in ("positive_pools", "pools", "specimens", "upper")
    )
    if np.isnan(estimate):  # strata that cannot be separated can leave even the overall unknown
        estimate = 1 - (1 - (positive + 0.5) / (pools + 1)) ** (pools / specimens)
        lower, upper = estimate / _UNKNOWN_SPREAD, estimate * _UNKNOWN_SPREAD
    upper = max(upper, 2 / specimens)
    # An estimate of 0 does not mean that there is none. After no positives, this is half of one.
    return np.clip(estimate, np.fmin(upper, stated_upper) / 8, _MAX_PREVALENCE), lower, upper


def _limits(rows: pd.DataFrame, centre: float) -> tuple[Array, Array, Array]:
    """The estimate and its robust limits, the upper one reined in where pools are saturated.

    It is then near 100%, and planning for that would forbid pooling.
    """
    estimate, stated_upper, lower, upper = (
        rows[name].to_numpy(float) for name in ("estimate", "upper", "robust_lower", "robust_upper")
    )
    shown = np.where(_all_positive(rows) | (stated_upper >= 1), estimate, stated_upper)
    return estimate, lower, np.minimum(upper, _OPEN_ENDED * np.maximum(shown, centre))


def _all_positive(rows: pd.DataFrame) -> NDArray[np.bool_]:
    """With retests, pools that are all positive still give an upper limit."""
    positive, pools, tests = (rows[c].to_numpy(float) for c in ("positive_pools", "pools", "tests"))
    return (positive == pools) & (tests == pools)


def _shrunk_estimates(estimate: Array, specimens: Array, centre: float) -> Array:
    """Empirical Bayes, for a small stratum's own estimate is mostly noise.

    Strata are taken to differ by at least half of the overall prevalence.
    """
    noise = centre * (1 - centre)  # of one specimen
    excess = float(specimens @ (estimate - centre) ** 2 - np.count_nonzero(specimens) * noise)
    between = max(excess / max(float(specimens.sum()), 1), (noise / 2) ** 2)
    return centre + (estimate - centre) * specimens * between / (specimens * between + noise)
