"""The change in prevalence between two rounds.

Their sampling errors are independent. Their assay is shared, so an error in its accuracy moves
both estimates the same way and mostly cancels.
"""

import json
import zlib

import numpy as np
import pandas as pd

from seropool.estimate.estimator import Estimator, widened
from seropool.estimate.table import joined_flags
from seropool.model.dilution import Array

CHANGE_COLUMNS = ("change", "lower", "upper", "flags")


def components(label: str, estimator: Estimator) -> pd.DataFrame:
    """What a comparison needs from one round: each row's estimate and its sources of error."""
    estimates, fit, scopes = estimator.estimates, estimator.estimates.fit, estimator.scopes
    clipped = np.clip(fit.estimate, 0, 1)
    below, above = clipped - fit.lower, fit.upper - clipped
    names = [zlib.crc32(json.dumps(stratum).encode()) for stratum in estimator.sample.strata]
    keys = scopes.keys.astype(object).where(scopes.keys.notna(), None)
    return pd.DataFrame(
        {
            "round": label,
            "row": [json.dumps(row) for row in keys.to_numpy().tolist()],
            "estimate": estimates.unclipped,
            # A limit cut off at 0 or 1 hides spread that another accuracy would show.
            "below": np.where(fit.lower[0] > 0, below[0], below.max(0)),
            "above": np.where(fit.upper[0] < 1, above[0], above.max(0)),
            "strata_checksum": scopes.members @ np.array(names, dtype=float),
            **{
                f"{end}:{parameter}": shift
                for parameter, shifts in zip(estimates.parameters, estimates.shifts, strict=True)
                for end, shift in zip(("low", "high"), shifts, strict=True)
            },
        }
    )


def compare_rounds(
    previous: pd.DataFrame, current: pd.DataFrame, strata: list[str]
) -> pd.DataFrame:
    """One row for each scope that both rounds' `components` have."""
    after = current[current["row"].isin(previous["row"])]
    before = previous.set_index("row").loc[after["row"]]
    parameters = sorted({c[4:] for c in (*before, *after) if str(c).startswith("low:")})

    def column(frame: pd.DataFrame, name: str) -> Array:
        return frame[name].to_numpy(float) if name in frame else np.zeros(len(frame))

    def difference(name: str) -> Array:
        return column(after, name) - column(before, name)

    shifts = np.array([[difference(f"{end}:{p}") for end in ("low", "high")] for p in parameters])
    below, above = widened(
        np.hypot(column(after, "below"), column(before, "above")),
        np.hypot(column(after, "above"), column(before, "below")),
        shifts.reshape(len(parameters), 2, len(after)),
    )
    centre = difference("estimate")
    change = np.clip(column(after, "estimate"), 0, 1) - np.clip(column(before, "estimate"), 0, 1)
    keys = pd.DataFrame(map(json.loads, after["row"]), columns=["scope", *strata], dtype="str")
    keys.insert(0, "previous_round", before["round"].to_numpy())
    keys.insert(0, "round", after["round"].to_numpy())
    return keys.assign(
        change=change,
        lower=np.clip(centre - below, -1, change),
        upper=np.clip(centre + above, change, 1),
        flags=joined_flags({"strata_differ": difference("strata_checksum") != 0}),
    )
