"""The change in prevalence between two rounds.

Their sampling errors are independent. Their assay is shared, so an error in its accuracy moves
both estimates the same way and mostly cancels.
"""

import json
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.estimate.fit import Estimates, widened
from seropool.results.flags import NOT_SEPARABLE, STRATA_DIFFER, join_flags

if TYPE_CHECKING:  # the report's job compares rounds, and should not wait for SciPy
    from seropool.estimate.estimator import Estimator

Errors = Mapping[str, Array]


def errors(estimates: Estimates) -> Errors:
    """Each row's estimate, its distances to the sampling limits, and the assay's shifts."""
    fit = estimates.fit
    clipped = np.clip(fit.estimate, 0, 1)
    below, above = clipped - fit.lower, fit.upper - clipped
    return {
        "estimate": estimates.unclipped,
        # A limit cut off at 0 or 1 hides spread that another accuracy would show.
        "below": np.where(fit.lower[0] > 0, below[0], below.max(0)),
        "above": np.where(fit.upper[0] < 1, above[0], above.max(0)),
        **{
            f"{end}:{parameter}": shift
            for parameter, shifts in zip(estimates.parameters, estimates.shifts, strict=True)
            for end, shift in zip(("low", "high"), shifts, strict=True)
        },
    }


def change_with_limits(before: Errors, after: Errors) -> tuple[Array, Array, Array]:
    rows = len(after["estimate"])

    def difference(name: str) -> Array:
        return after.get(name, np.zeros(rows)) - before.get(name, np.zeros(rows))

    parameters = sorted({name[4:] for name in (*before, *after) if name.startswith("low:")})
    shifts = np.array([[difference(f"{end}:{p}") for end in ("low", "high")] for p in parameters])
    below, above = widened(
        np.hypot(after["below"], before["above"]),
        np.hypot(after["above"], before["below"]),
        shifts.reshape(len(parameters), 2, rows),
    )
    centre = difference("estimate")
    change = np.clip(after["estimate"], 0, 1) - np.clip(before["estimate"], 0, 1)
    return change, np.clip(centre - below, -1, change), np.clip(centre + above, change, 1)


def change_terms(label: str, estimator: "Estimator") -> pd.DataFrame:
    """What a comparison needs from one round, as a table that can be saved."""
    scopes = estimator.scopes
    names = [zlib.crc32(json.dumps(stratum).encode()) for stratum in estimator.sample.strata]
    return pd.DataFrame(
        {
            "round": label,
            "row": [json.dumps(row) for row in zip(*scopes.labels.values(), strict=True)],
            "strata_checksum": scopes.members @ np.array(names, dtype=float),
            **errors(estimator.estimates),
        }
    )


def compare_rounds(
    previous: pd.DataFrame, current: pd.DataFrame, strata: list[str]
) -> pd.DataFrame:
    """One row for each scope that both rounds' `change_terms` have."""
    shared = current["row"][current["row"].isin(previous["row"])]
    before, after = (
        {
            str(name): column.to_numpy()
            for name, column in frame.set_index("row").loc[shared].items()
        }
        for frame in (previous, current)
    )
    keys = pd.DataFrame(map(json.loads, shared), columns=["scope", *strata], dtype="str")
    keys.insert(0, "previous_round", before["round"])
    keys.insert(0, "round", after["round"])
    change, lower, upper = change_with_limits(before, after)
    flags = {
        STRATA_DIFFER: before["strata_checksum"] != after["strata_checksum"],
        NOT_SEPARABLE: np.isnan(change),
    }
    return keys.assign(change=change, lower=lower, upper=upper, flags=join_flags(flags))
