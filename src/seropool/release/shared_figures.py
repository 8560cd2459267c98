"""The figures that an earlier method and this one compute alike, and so must still recompute."""

import re
from pathlib import Path

import pandas as pd

from seropool.config import Config
from seropool.results.analysis import RoundSummary
from seropool.results.tables import COUNTS, RowKey, read_result_table, row_keys

_SHARED_INTERVALS = ("skew-score", "score", "likelihood", "exact")
_SATURATION = "saturated_strata|above_sensitivity"


def shared_cells(
    recomputed: Path, released: pd.DataFrame | None, config: Config
) -> set[tuple[RowKey, str]]:
    """List the cells of prevalence.csv, by row and column, that no change of method has touched.

    The recomputed round decides. What the `released` table says of a row exempts it only where
    the data make that believable, since whoever alters a figure can alter its flags too.
    """
    strata = list(config.strata)
    now = read_result_table(recomputed / "prevalence.csv", strata)
    keys = row_keys(now, strata)
    cells = {(key, column) for key in keys for column in COUNTS}
    patterns = pd.read_parquet(recomputed / "patterns.parquet")
    mixed = patterns["stratum"].isna().any()
    if mixed or patterns[["cluster", "weight"]].notna().any(axis=None):
        return cells

    then = now if released is None else released
    stated = dict(zip(row_keys(then, strata), then.to_dict("records"), strict=True))
    saturated = now["flags"].str.contains(f"{_SATURATION}|all_positive").any()
    validated = any(
        accuracy.counts
        for assay in RoundSummary.model_validate_json(
            (recomputed / "analysis.json").read_bytes()
        ).assays
        for accuracy in (assay.sensitivity, assay.specificity)
    )
    retested = now["tests"].iloc[0] > now["pools"].iloc[0]
    # Only with retests, or an estimator that is not a likelihood's, could `auto` choose otherwise.
    one_choice = config.estimate.interval != "auto" or not (
        retested or config.estimate.method in ("moment", "mir")
    )
    for key, row in zip(keys, now.to_dict("records"), strict=True):
        old = stated.get(key, row)
        lone = None not in key
        if lone or not (saturated and re.search(_SATURATION, row["flags"] + old["flags"])):
            cells.add((key, "estimate"))
        same_interval = one_choice or row["interval"] == old["interval"]
        if lone and not validated and same_interval and row["interval"] in _SHARED_INTERVALS:
            cells |= {(key, "lower"), (key, "upper")}
    return cells
