"""All that a trend needs of one round, so that no round is fitted again for it."""

import json
from hashlib import blake2b

import numpy as np
import pandas as pd

from seropool.common.arrays import Array, Index
from seropool.estimate.bias.bounds import corner_accuracies
from seropool.estimate.change.table import strata_checksums
from seropool.estimate.change.terms import ChangeTerms
from seropool.estimate.compare.independent import IndependentEstimator
from seropool.results.tables import least_count


def trend_terms(label: str, estimator: IndependentEstimator, table: pd.DataFrame) -> pd.DataFrame:
    """Make trend_terms.parquet: a row for the whole, and one for each compared level.

    `table` is the round's prevalence table. `estimate`, `below` and `above` are lists: under the
    stated accuracy, and then at each corner of the bias ranges.
    """
    rows = np.array([0, *(own.row for own in estimator.levels)])
    variance, estimates = estimator.variance, estimator.estimates
    corners, corner = np.unique(corner_accuracies(estimator), axis=0, return_inverse=True)
    stated, biased = map(estimator.margins, (estimates.fit, estimator.fit(corners)))
    margins = {
        name: list(np.vstack([first[0], rest[corner.ravel()]]).T[rows])
        for name, first, rest in zip(stated._fields, stated, biased, strict=True)
    }
    shifts = ChangeTerms.of(estimates).at(rows).columns()
    clusters, deviations = _by_cluster(estimator, rows)
    clustered = variance.units.cluster is not None
    design = estimator.design_variance if variance.designed else variance.independent
    return pd.DataFrame(
        {
            "round": label,
            "column": pd.array([None, *(own.column for own in estimator.levels)], "str"),
            "level": pd.array([None, *(own.level for own in estimator.levels)], "str"),
            "specimens": table["specimens"].to_numpy()[rows],
            "least_count": least_count(table).min(),
            "strata_checksum": strata_checksums(estimator)[rows],
            "saturated": (estimator.domains.weights @ estimator.saturated > 0)[rows],
            **shifts | margins,
            "independent": variance.independent[rows],
            "not_by_cluster": np.where(clustered & estimator.measured, 0, design)[rows],
            "degrees_of_freedom": variance.degrees_of_freedom[rows] if clustered else np.nan,
            "clusters": clusters,
            "deviations": deviations,
        }
    )


def _by_cluster(estimator: IndependentEstimator, rows: Index) -> tuple[list[Array], list[Array]]:
    """By row: its clusters, and their parts in its error, whose squares sum to its variance."""
    variance = estimator.variance
    if variance.units.cluster is None:
        return [np.zeros(0, np.int64)] * len(rows), [np.zeros(0)] * len(rows)
    hashed = (blake2b(json.dumps(n).encode(), digest_size=8) for n in variance.units.cluster_names)
    names = np.frombuffer(b"".join(name.digest() for name in hashed), "<i8")
    measured = estimator.measured[rows]
    scale = measured / np.sqrt(np.where(measured, variance.recovered[rows], 1))
    deviations = (variance.units.deviations(variance.influence(rows)) * scale).T
    held = np.abs(deviations) > 1e-9 * np.abs(deviations).max(axis=1, keepdims=True)
    return [names[own] for own in held], [x[own] for x, own in zip(deviations, held, strict=True)]
