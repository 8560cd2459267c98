"""Where each stratum's prevalence may lie by the next round, given this round's estimates."""

import numpy as np
import pandas as pd

from seropool.model.dilution import Array

_HIGHEST = 0.95
_PAST_SATURATION = 4
_UNKNOWN_SPREAD = 2


def planning_ranges(
    rows: pd.DataFrame, overall: pd.Series, growth: float
) -> tuple[Array, Array, Array, list[str]]:
    """The planning prevalence, the range's ends and a flag, for rows of the prevalence table.

    A row without specimens or without an estimate borrows the overall range, widened.
    """
    estimate, lower, upper = _limits(rows)
    (centre,), (centre_lower,), (centre_upper,) = _limits(overall.to_frame().T)
    if np.isnan(centre):  # strata that cannot be separated can leave even the overall unknown
        centre = 1 - (1 - (overall["positive_pools"] + 0.5) / (overall["pools"] + 1)) ** (
            overall["pools"] / overall["specimens"]
        )
        centre_lower, centre_upper = centre / _UNKNOWN_SPREAD, centre * _UNKNOWN_SPREAD
    if overall["positive_pools"] == overall["pools"]:
        centre_upper = min(centre_upper, _PAST_SATURATION * centre)
    # An estimate of 0 does not mean that there is none. After no positives, this is half of one.
    centre_upper = max(centre_upper, 2 / overall["specimens"])
    centre = np.clip(centre, np.fmin(centre_upper, overall["upper"]) / 8, _HIGHEST)

    specimens = np.nan_to_num(rows["specimens"].to_numpy(float))
    unknown = np.isnan(estimate + lower + upper)
    lower = np.where(unknown, centre_lower / _UNKNOWN_SPREAD, lower)
    upper = np.where(unknown, centre_upper * _UNKNOWN_SPREAD, upper)
    prevalence = _shrunk(np.nan_to_num(estimate), np.where(unknown, 0, specimens), centre)
    # Pools that are all positive set no upper limit; planning up to 100% would forbid pooling.
    all_positive = (rows["positive_pools"] == rows["pools"]).to_numpy(bool) & ~unknown
    open_ended = all_positive | (upper >= 1)
    reach = _PAST_SATURATION * np.maximum(np.nan_to_num(estimate), centre)
    upper = np.where(open_ended, np.minimum(upper, reach), upper)

    high = np.minimum(np.maximum(upper, prevalence) * (1 + growth), _HIGHEST)
    prevalence = np.minimum(prevalence, high)
    low = np.minimum(lower / (1 + growth), prevalence)
    flags = np.select(
        [specimens == 0, unknown, all_positive], ["unsampled", "no_estimate", "all_positive"], ""
    )
    return prevalence, low, high, flags.tolist()


def _shrunk(estimate: Array, specimens: Array, centre: float) -> Array:
    """Empirical Bayes, for a small stratum's own estimate is mostly noise.

    Strata are taken to differ by at least half of the overall prevalence.
    """
    noise = centre * (1 - centre)  # of one specimen
    excess = specimens @ (estimate - centre) ** 2 - np.count_nonzero(specimens) * noise
    between = max(excess / max(specimens.sum(), 1), (noise / 2) ** 2)
    return centre + (estimate - centre) * specimens * between / (specimens * between + noise)


def _limits(rows: pd.DataFrame) -> Array:
    """The robust limits; those of sampling alone for a table without them."""
    limits = [f"robust_{end}" if f"robust_{end}" in rows else end for end in ("lower", "upper")]
    return rows[["estimate", *limits]].astype(float).to_numpy().T
