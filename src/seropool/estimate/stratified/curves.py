"""Each stratum's score and its expected moments, as curves in p."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from seropool.common.arrays import Array
from seropool.estimate.sample import Sample
from seropool.estimate.stratified.grid import Grid
from seropool.model.assay import Assays
from seropool.model.information import expected_moments
from seropool.model.likelihood import Likelihood
from seropool.model.protocol import Outcomes, Protocol, first_tests, pool_outcomes


@dataclass(frozen=True)
class Curves:
    """Arrays indexed by stratum, assay scenario and grid point."""

    grid: Grid
    score: Array
    """U: an estimating function with mean zero, variance I and slope −I."""
    information: Array
    bend: Array
    """C; the root of U has bias −C/(2I²)."""
    skew: Array
    """κ, the third cumulant of U."""
    log_likelihood: Array
    tree_score: Array
    tree_scale: Array | float
    """One pool adds its tree's score, times its stratum's scale, to U."""
    variance_at_zero: Array
    """1/I at p = 0, by stratum and scenario: it carries an estimate on below zero."""

    @property
    def saturates(self) -> NDArray[np.bool_]:
        """By stratum and scenario: no information is left at p = 1, as with pools alone."""
        return self.information[..., -1] < 1e-6


class StratumCounts:
    """A sample without mixed pools, counted by stratum in the forms that the curves need."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.grid = Grid.for_specimens(sample.specimens.max())

    @cached_property
    def weight_scale(self) -> Array:
        """Per pattern: scales a stratum's weights to sum to its effective size (Kish)."""
        sample = self.sample
        if sample.weight is None or sample.weight_squares is None:
            return np.ones(len(sample.pools))
        total = sample.by_stratum(sample.weight * sample.size)
        return (total / sample.by_stratum(sample.weight_squares * sample.size))[sample.stratum]

    @cached_property
    def counts(self) -> Array:
        """How many pools each pattern counts for."""
        weight = self.sample.weight
        return self.sample.pools if weight is None else weight * self.weight_scale

    @cached_property
    def by_tree(self) -> sparse.csr_array:
        sample = self.sample
        shape = len(sample.strata), len(sample.trees)
        return sparse.csr_array((self.counts, (sample.stratum, sample.tree)), shape=shape)

    @cached_property
    def designs(self) -> list[tuple[int, str]]:
        """The distinct (size, assay) of first tests."""
        return sorted({test for tree in self.sample.trees for test in first_tests(tree)})

    @cached_property
    def by_design(self) -> sparse.csr_array:
        position = {design: index for index, design in enumerate(self.designs)}
        tests = [first_tests(tree) for tree in self.sample.trees]
        rows = (
            [float(count) for of_tree in tests for count in of_tree.values()],
            [position[test] for of_tree in tests for test in of_tree],
            np.cumsum([0, *map(len, tests)]),
        )
        return self.by_tree @ sparse.csr_array(rows, shape=(len(tests), len(position)))

    @cached_property
    def protocol(self) -> Protocol:
        return Protocol(zip(self.sample.trees, self.sample.by_tree.tolist(), strict=True))

    @cached_property
    def followed_outcomes(self) -> list[Outcomes]:
        return self.protocol.outcomes_of_each(self.designs)

    @cached_property
    def retest_share(self) -> Array:
        """Of each stratum's positive pools; the round's share where it has none."""
        sample = self.sample
        if not sample.followed_up.any():
            return np.zeros(len(sample.strata))
        # Individuals tested beside retested pools are not pools that went unretested.
        repeated = (sample.followed_up & (sample.size == 1)).any()
        due = sample.pools * (sample.positive & ((sample.size > 1) | repeated))
        positive, retested = sample.by_stratum(due), sample.by_stratum(due * sample.followed_up)
        usual = retested.sum() / positive.sum() if positive.any() else 1.0
        return np.where(positive > 0, retested / np.maximum(positive, 1e-300), usual)


def summed(counts: sparse.csr_array, tables: Array) -> Array:
    """Σ count × table for each stratum."""
    flat = tables.reshape(len(tables), -1)
    # A dense product is several times faster unless the counts are few or very sparse.
    dense = counts.nnz > 1000 + 0.05 * counts.shape[0] * counts.shape[1]
    return ((counts.toarray() if dense else counts) @ flat).reshape(-1, *tables.shape[1:])


def likelihood_curves(tally: StratumCounts, assays: Assays) -> Curves:
    likelihood = Likelihood(assays, tally.grid.p, tally.grid.q)
    terms = likelihood.terms(tally.sample.trees)
    counts, share = tally.by_design, tally.retest_share
    tables = expected_moments([pool_outcomes(*design) for design in tally.designs], likelihood)
    variance_at_zero = 1 / (counts @ tables[0, ..., 0])
    if share.any():
        followed = expected_moments(tally.followed_outcomes, likelihood)
        share = share[:, None]
        variance_at_zero = (1 - share) * variance_at_zero + share / (counts @ followed[0, ..., 0])
        counts = sparse.hstack([counts * (1 - share), counts * share], format="csr")
        tables = np.concatenate([tables, followed], axis=1)
    information, bend, skew = (summed(counts, table) for table in tables)
    return Curves(
        tally.grid,
        summed(tally.by_tree, terms.score),
        np.maximum(information, 1e-180),
        bend,
        skew,
        summed(tally.by_tree, terms.log),
        terms.score,
        1.0,
        variance_at_zero,
    )
