"""Rows that stand for many tests: a `frequency`, or `total_specimens` in place of a pool size."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seropool.common.arrays import Mask
from seropool.common.labels import fold
from seropool.intake.canonical import RESULTS
from seropool.intake.problems import in_yaml, printable
from seropool.intake.table.cells import TextColumns
from seropool.intake.values.observations import NO_COUNT, Observations
from seropool.intake.values.results import POSITIVE

_UNUSUAL_POOL_SIZE = 200
_MIN_ROWS_FOR_TREND, _MIN_CORRELATION = 5, 0.9
"""Sizes that rise this closely with the number of pools are likely to be totals."""


def frequencies_as_counts(cells: TextColumns, observed: Observations) -> tuple[Observations, Mask]:
    """Turn tests with a frequency into rows of counts, and take out those with no usable result."""
    times, result = observed.counts["frequency"], observed.results["result"]
    unusable = cells.included & ~cells.invalid & (result >= RESULTS.index("unusable"))
    cells.included &= ~unusable
    if unusable.any():
        cells.notes.append(
            f"{times[unusable].sum():,} test(s) with no usable result were left out: "
            f"{cells.name_rows(unusable)}."
        )
    counts = {
        "pool_size": observed.counts["pool_size"],
        "pools": times,
        "positive_pools": np.where(result == POSITIVE, times, np.int32(0)),
    }
    return replace(observed, counts=counts, results={}), unusable


def share_among_pools(cells: TextColumns, observed: Observations) -> Observations:
    """Give a row's pools equal sizes. What is left over makes some of them larger by one."""
    total, pools = observed.counts["total_specimens"], observed.counts["pools"]
    size, larger = np.divmod(total, np.maximum(pools, 1))
    if (cells.included & (pools > 1)).any():
        cells.notes.append("The pools of a row were taken to share its specimens equally.")
    sizes = {
        "pool_size": np.where((total > 0) & (pools > 0), size, np.int32(NO_COUNT)),
        "larger_pools": np.where(larger > 0, larger, np.int32(NO_COUNT)),
    }
    return replace(observed, counts=observed.counts | sizes)


def sizes_like_totals(cells: TextColumns, observed: Observations) -> Iterator[str]:
    """Warn if the pool sizes of a file of counts look like the specimens of whole rows."""
    if "pool_size" not in cells.headers:
        return
    rows = cells.included & ~cells.invalid & (observed.counts["pools"] > 1)
    sizes, pools = observed.counts["pool_size"][rows], observed.counts["pools"][rows]
    if not rows.any() or (sizes < pools).any():
        return
    header = cells.headers["pool_size"]
    varied = min(len(np.unique(sizes)), len(np.unique(pools))) >= _MIN_ROWS_FOR_TREND
    if (
        np.median(sizes) > _UNUSUAL_POOL_SIZE
        or re.search("total|tested", fold(header))
        or (varied and np.corrcoef(sizes, pools)[0, 1] > _MIN_CORRELATION)
    ):
        yield (
            f"Column '{printable(header)}' was read as the size of each pool (up to "
            f"{sizes.max():,}), but looks like the specimens in all of a row's pools. If it is, "
            "the prevalence is far too low. In place of pool_size, give: "
            f"input: {{columns: {{total_specimens: {in_yaml(header)}}}}}"
        )
