"""Checks that the clusters stated for each sampling stratum's population fit the sample."""

import numpy as np

from seropool.link.codes import first_position, group_codes, positions
from seropool.link.disposition import RowDispositions
from seropool.link.rows import COUNTS, Rows
from seropool.link.trees import PoolTrees

_COLUMN = "population_clusters"


def check_one_population_each(dispositions: RowDispositions) -> None:
    """Reject first-stage rows whose `population_clusters` is not that of their stratum's first."""
    rows = dispositions.rows
    if _COLUMN not in rows.config_names:
        return
    at = positions(dispositions.included & (rows.parent_id < 0))
    first = at[first_position(rows.sampling_stratum[at])[rows.sampling_stratum[at]]]
    odd = rows.population_clusters[at] != rows.population_clusters[first]
    dispositions.reject(
        at[odd],
        lambda row, other: (
            _COLUMN,
            f"{_stratum_of(rows, row)} has {rows.shown(_COLUMN, other)} clusters in its "
            f"population in {rows.place(other)}.",
            "Give one number throughout. If it differs by some column, add that column to "
            "`sampling.strata`.",
        ),
        first[odd],
    )


def check_sample_fits_population(dispositions: RowDispositions, trees: PoolTrees) -> None:
    """Reject the pools of a sampling stratum that has more clusters than its population."""
    rows = dispositions.rows
    if _COLUMN not in rows.config_names:
        return
    at = trees.row[trees.stages[0]]
    stratum = rows.sampling_stratum[at]
    if (rows.cluster[at] >= 0).any():
        unit = "clusters"
        sampled = np.bincount(stratum[first_position(group_codes(stratum, rows.cluster[at]))])
    else:
        unit = "pools (there is no cluster column)"
        sampled = np.bincount(stratum, np.where(rows.layout[at] == COUNTS, rows.pools[at], 1))
    dispositions.reject(
        at[rows.population_clusters[at] < sampled[stratum]],
        lambda row, _: (
            _COLUMN,
            f"{_stratum_of(rows, row)} has {int(sampled[rows.sampling_stratum[row]]):,} sampled "
            f"{unit}, which is more than this says its population has.",
            "Give the number in the population, not a sampling fraction, and check "
            "`sampling.strata`.",
        ),
    )
    trees.drop_rejected(dispositions)


def _stratum_of(rows: Rows, row: int) -> str:
    labels = rows.shown("sampling_stratum", row)
    return f"The sampling stratum '{labels}'" if labels else "The round"
