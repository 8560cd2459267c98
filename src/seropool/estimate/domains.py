"""The rows of the prevalence table, each a weighted mean of strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array
from seropool.common.folder import natural_key
from seropool.errors import DataError
from seropool.estimate.sample import Sample
from seropool.model.tree import Stratum
from seropool.results.analysis import Weighting


@dataclass(frozen=True)
class Domains:
    labels: Mapping[str, Sequence[str | None]]
    """`scope` and the strata columns: the overall row, then margins, then strata."""
    weights: sparse.csr_array
    """Rows × strata; each row sums to 1."""
    members: sparse.csr_array
    """Rows × strata: 1 where the stratum belongs to the row, whatever its weight."""

    @cached_property
    def keys(self) -> pd.DataFrame:
        return pd.DataFrame(dict(self.labels), dtype="str")

    @classmethod
    def of(cls, sample: Sample, names: Sequence[str], population: pd.DataFrame | None) -> "Domains":
        sizes, _ = stratum_sizes(sample, names, population)
        return cls.over(sample.strata, names, sizes)

    @classmethod
    def over(cls, cells: Sequence[Stratum], names: Sequence[str], size: Array) -> "Domains":
        count = len(cells)
        scopes, row_of = ["overall"], [np.zeros(count, np.intp)]
        labels: dict[str, list[str | None]] = {name: [None] for name in names}
        columns = dict(zip(names, zip(*cells, strict=True), strict=True))
        for name in names if len(names) > 1 else ():
            levels = sorted(set(columns[name]), key=natural_key)
            row = {level: len(scopes) + index for index, level in enumerate(levels)}
            row_of.append(np.array([row[label] for label in columns[name]]))
            scopes += ["margin"] * len(levels)
            for other in names:
                labels[other] += levels if other == name else [None] * len(levels)
        if names:
            row_of.append(len(scopes) + np.arange(count))
            scopes += ["stratum"] * count
            for name in names:
                labels[name] += columns[name]
        rows, strata = np.concatenate(row_of), np.tile(np.arange(count), len(row_of))
        # A row that holds nobody of the population weights its strata equally.
        empty = np.bincount(rows, size[strata]) == 0
        weight = np.where(empty[rows], 1.0, size[strata])
        weights = sparse.csr_array((weight / np.bincount(rows, weight)[rows], (rows, strata)))
        weights.eliminate_zeros()
        members = sparse.csr_array((np.ones(len(rows)), (rows, strata)))
        return cls({"scope": scopes, **labels}, weights, members)


def people_by_stratum(population: pd.DataFrame, names: Sequence[str]) -> dict[Stratum, float]:
    """Sum the population table's counts by stratum; it may have finer rows, such as clusters."""
    counts: dict[Stratum, float] = {}
    for *stratum, people in zip(*(population[c].tolist() for c in (*names, "count")), strict=True):
        counts[tuple(stratum)] = counts.get(tuple(stratum), 0.0) + people
    return counts


def stratum_sizes(
    sample: Sample, names: Sequence[str], population: pd.DataFrame | None
) -> tuple[Array, Weighting]:
    weighted = sample.weight is not None
    if population is None or not names:
        size = sample.specimens if sample.weight is None else sample.members @ sample.weight
        return size, Weighting(
            by="none" if not names else "sampling_weights" if weighted else "specimens",
            sampling_weights=weighted,
            population_covered=None,
            unsampled_strata=0,
            shares=(size / size.sum()).tolist() if names else [],
        )
    counts = people_by_stratum(population, names)
    size = np.array([counts[stratum] for stratum in sample.strata], dtype=float)
    if not size.any():
        raise DataError(
            "Every sampled stratum has a count of 0 in the population table. Check its counts."
        )
    sampled = set(sample.strata)
    unsampled = [people for s, people in counts.items() if people > 0 and s not in sampled]
    return size, Weighting(
        by="population",
        sampling_weights=weighted,
        population_covered=size.sum() / (size.sum() + sum(unsampled)),
        unsampled_strata=len(unsampled),
        shares=(size / size.sum()).tolist(),
    )
