"""Raking: scaling the strata's weights until they match each known margin of the population."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array, Index
from seropool.errors import DataError
from seropool.model.tree import Stratum

_TOLERANCE, _MAX_SWEEPS = 1e-11, 5000


class Margin(NamedTuple):
    columns: list[str]
    level: Index
    """Each stratum's position among the sampled levels."""
    share: Array
    """Of the people in the sampled levels."""
    covered: float
    """The share of the population that lives in them."""
    unsampled: int


def is_margins(population: pd.DataFrame, names: Sequence[str]) -> bool:
    """Whether the frame lists margins, each with no label in the columns that it sums over."""
    return bool(population[list(names)].isna().any(axis=None))


def read_margins(
    population: pd.DataFrame, names: Sequence[str], strata: Sequence[Stratum]
) -> list[Margin]:
    """Match each margin's levels to the sampled strata."""
    counts: dict[tuple[int, ...], dict[Stratum, float]] = {}
    for *labels, people in population[[*names, "count"]].to_numpy(object).tolist():
        columns = tuple(at for at, label in enumerate(labels) if isinstance(label, str))
        table, key = counts.setdefault(columns, {}), tuple(labels[at] for at in columns)
        table[key] = table.get(key, 0.0) + people
    margins = []
    for columns, table in counts.items():
        sampled: dict[Stratum, int] = {}
        level = [sampled.setdefault(tuple(s[at] for at in columns), len(sampled)) for s in strata]
        people = np.array([table[key] for key in sampled], dtype=float)
        named = [names[at] for at in columns]
        if not people.any():
            raise DataError(
                f"Every sampled level has a count of 0 in the margin by {', '.join(named)}. "
                "Check its counts."
            )
        unsampled = sum(count > 0 and key not in sampled for key, count in table.items())
        covered = people.sum() / sum(table.values())
        margins.append(Margin(named, np.array(level), people / people.sum(), covered, unsampled))
    return margins


def rake(weights: Array, margins: Sequence[Margin]) -> Array:
    """Give the strata's shares, by iterative proportional fitting from their sampling weights."""
    shares = weights / weights.sum()
    for _ in range(_MAX_SWEEPS):
        worst = 0.0
        for margin in margins:
            totals = np.bincount(margin.level, shares)
            worst = max(worst, np.abs(totals - margin.share).max())
            shares = shares * (margin.share / np.maximum(totals, 1e-300))[margin.level]
        if worst < _TOLERANCE:
            return shares
    named = " and by ".join(", ".join(margin.columns) for margin in margins)
    raise DataError(
        f"No weighting of the sampled strata matches the margins by {named} at once: too many of "
        "their combinations have no specimen, or the margins disagree. Merge sparse levels, or "
        "leave out a margin."
    )


def residuals(values: Array, weights: Array, levels: Sequence[Index]) -> Array:
    """What the margins do not explain of each column, by weighted least squares over strata."""
    strata = np.arange(len(weights))
    indicators = sparse.hstack(
        [sparse.csr_array((np.ones(len(strata)), (strata, level))) for level in levels], "csr"
    )
    weighted = indicators.T * (weights / weights.sum())
    # Scaled to a unit diagonal, so that a rare level is not mistaken for a redundant one.
    gram = (weighted @ indicators).toarray()
    scale = 1 / np.sqrt(gram.diagonal())[:, None]
    inverse = np.linalg.pinv(gram * scale * scale.T, 1e-10, hermitian=True) * scale * scale.T
    return values - indicators @ (inverse @ (weighted @ values))
