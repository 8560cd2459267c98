"""The rows of the prevalence table, each a weighted mean of strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array, Index, Mask
from seropool.common.folder import natural_key
from seropool.errors import DataError
from seropool.estimate.sample import Sample
from seropool.estimate.survey import raking
from seropool.model.tree import Stratum
from seropool.results.analysis import WeightedBy, Weighting


@dataclass(frozen=True)
class Domains:
    labels: Mapping[str, Sequence[str | None]]
    """`scope` and the strata columns: the overall row, then margins, then strata."""
    weights: sparse.csr_array
    """Rows × strata; each row sums to 1."""
    members: sparse.csr_array
    """Rows × strata: 1 where the stratum belongs to the row, whatever its weight."""
    sizes: Array
    """Each stratum's size in the population, on any scale."""
    known_totals: Sequence[Index] = ()
    """Groupings of the strata whose groups have known sizes: one group for each stratum with a
    population table, a grouping for each margin with raking, and else one group of all."""

    @cached_property
    def keys(self) -> pd.DataFrame:
        return pd.DataFrame(dict(self.labels), dtype="str")

    @cached_property
    def shares_are_known(self) -> bool:
        return any(group.max() + 1 == len(group) for group in self.known_totals)

    @cached_property
    def raked(self) -> bool:
        return not self.shares_are_known and any(group.any() for group in self.known_totals)

    def only(self, strata: Mask) -> "Domains":
        """The same domains over these strata alone; one that has none of them stays whole."""
        kept = self.weights @ strata
        entries = self.weights.tocoo()
        share = np.where(
            kept[entries.row] > 0, strata[entries.col] / np.maximum(kept, 1e-300)[entries.row], 1
        )
        weights = sparse.csr_array((entries.data * share, entries.coords), entries.shape)
        weights.eliminate_zeros()
        return replace(self, weights=weights)

    @classmethod
    def over(
        cls,
        cells: Sequence[Stratum],
        names: Sequence[str],
        size: Array,
        known_totals: Sequence[Index] = (),
    ) -> "Domains":
        """Make the overall row, the margins and the strata, from the strata's sizes."""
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
        return cls({"scope": scopes, **labels}, weights, members, size, known_totals)


def people_by_stratum(population: pd.DataFrame, names: Sequence[str]) -> dict[Stratum, float]:
    """Sum the population table's counts by stratum; it may have finer rows, such as clusters."""
    counts: dict[Stratum, float] = {}
    for *stratum, people in zip(*(population[c].tolist() for c in (*names, "count")), strict=True):
        counts[tuple(stratum)] = counts.get(tuple(stratum), 0.0) + people
    return counts


class StratumSizes(NamedTuple):
    sizes: Array
    weighting: Weighting
    known_totals: list[Index]


def stratum_sizes(
    sample: Sample, names: Sequence[str], population: pd.DataFrame | None
) -> StratumSizes:
    """Size the sampled strata: by the population, by raking to its margins, or by the sample."""
    weighted, count = sample.weight is not None, len(sample.strata)
    by: WeightedBy
    covered, unsampled = None, 0
    if population is None or not names:
        by = "none" if not names else "sampling_weights" if weighted else "specimens"
        size, known = sample.stratum_weights, [np.zeros(count, np.intp)]
    elif raking.is_margins(population, names):
        margins = raking.read_margins(population, names, sample.strata)
        by, size = "raking", raking.rake(sample.stratum_weights, margins)
        known = [margin.level for margin in margins]
        covered = min(margin.covered for margin in margins)
        unsampled = sum(margin.unsampled for margin in margins)
    else:
        counts, sampled = people_by_stratum(population, names), set(sample.strata)
        by, size = "population", np.array([counts[s] for s in sample.strata], dtype=float)
        if not size.any():
            raise DataError(
                "Every sampled stratum has a count of 0 in the population table. Check its counts."
            )
        known = [np.arange(count)]
        missed = [people for s, people in counts.items() if people > 0 and s not in sampled]
        covered, unsampled = size.sum() / (size.sum() + sum(missed)), len(missed)
    weighting = Weighting(
        by=by,
        sampling_weights=weighted,
        population_covered=covered,
        unsampled_strata=unsampled,
        shares=(size / size.sum()).tolist() if names else [],
        population={} if population is None else _shares_by_level(population, names),
    )
    return StratumSizes(size, weighting, known)


def _shares_by_level(population: pd.DataFrame, names: Sequence[str]) -> dict[str, dict[str, float]]:
    """A column that is in several margins takes its shares from the first."""
    labels, people = population[list(names)].to_numpy(object), population["count"].to_numpy(float)
    given, shares = pd.notna(labels), {}
    for at, name in enumerate(names):
        if given[:, at].any():
            rows = (given == given[given[:, at].argmax()]).all(axis=1)
            level, levels = pd.factorize(labels[rows, at])
            totals = np.bincount(level, people[rows]) / people[rows].sum()
            pairs = zip(levels.tolist(), totals.tolist(), strict=True)
            shares[name] = dict(sorted(pairs, key=lambda pair: natural_key(pair[0])))
    return shares
