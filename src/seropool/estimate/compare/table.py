"""The rows of comparisons.csv."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from seropool.common.arrays import Array, Index
from seropool.common.labels import list_names
from seropool.estimate.bias.bounds import least_over_ranges
from seropool.estimate.compare.contrast import ratio_of
from seropool.estimate.compare.independent import IndependentEstimator
from seropool.estimate.compare.pairs import RowPairs
from seropool.estimate.fit import Fit
from seropool.estimate.survey.warnings import MIN_DEGREES_OF_FREEDOM
from seropool.results.analysis import RoundWarning
from seropool.results.flags import (
    FEW_CLUSTERS,
    NO_REFERENCE,
    NOT_SEPARABLE,
    SATURATED_STRATA,
    SINGLE_CLUSTER,
    join_flags,
)
from seropool.results.tables import direction_verdicts


def comparison_table(
    label: str, estimator: IndependentEstimator, references: Mapping[str, str], bias: bool = True
) -> pd.DataFrame:
    """Compare each level of the named columns with its reference."""
    found = {own.column: own for own in estimator.levels if own.is_reference}
    others = [own for own in estimator.levels if not own.is_reference]
    against = [found.get(own.column) for own in others]
    level = np.array([own.row for own in others], np.intp)
    # With no reference the overall row stands in, and the figures are blanked.
    reference = np.array([own.row if own else 0 for own in against], np.intp)
    pairs = RowPairs(estimator, level, reference)
    unknown = (reference == 0) | estimator.not_separable[level] | estimator.not_separable[reference]
    figures = pd.DataFrame(_figures(pairs, bias)).mask(pd.Series(unknown), axis=0)
    keys = {
        "round": [label] * len(others),
        "column": [own.column for own in others],
        "level": [own.level for own in others],
        "reference": [
            other.level if other else references[own.column]
            for own, other in zip(others, against, strict=True)
        ],
    }
    words = {
        f"{kind}verdict": direction_verdicts(
            figures[f"difference_{kind}lower"].to_numpy(),
            figures[f"difference_{kind}upper"].to_numpy(),
        )
        for kind in ("", "robust_")[: 1 + bias]
    }
    text = pd.DataFrame(words | {"flags": _flags(estimator, level, reference)}, dtype="str")
    return pd.concat([pd.DataFrame(keys, dtype="str"), figures, text], axis=1)


def reference_warnings(table: pd.DataFrame) -> Iterator[RoundWarning]:
    """Name each reference that the round lacks, which may be a slip in the config."""
    lacking = table[table["flags"] == NO_REFERENCE.code]
    for (column, reference), rows in lacking.groupby(["column", "reference"], sort=False):
        text = (
            f"No specimen has {column} '{reference}', so the other levels cannot be compared with "
            f"it. In `compare`, name one of: {list_names(rows['level'])}."
        )
        yield RoundWarning(code=NO_REFERENCE.code, text=text, serious=True)


def _figures(pairs: RowPairs, bias: bool) -> dict[str, Array]:
    stated = pairs.stated()
    difference, lower, upper = stated.difference()
    share, least, most = stated.share()
    ratio, reference = ratio_of(share), np.clip(stated.reference.estimate, 0, 1)
    figures = {
        "difference": difference,
        "difference_lower": lower,
        "difference_upper": upper,
        "ratio": ratio,
        "ratio_lower": ratio_of(least),
        "ratio_upper": ratio_of(most),
    }
    if bias:
        at_stated = np.array([lower, -upper, least, -most])
        found = at_stated
        if len(difference):
            found = least_over_ranges(pairs.estimator, lambda fit: _limits_under(pairs, fit))
        robust = np.minimum(found, at_stated)
        figures |= {
            "difference_robust_lower": robust[0],
            "difference_robust_upper": 0 - robust[1],
            "ratio_robust_lower": ratio_of(robust[2]),
            "ratio_robust_upper": ratio_of(0 - robust[3]),
        }
    return figures | {
        "difference_standard_error": np.sqrt(pairs.sampling.variance(1.0, 1.0)),
        "ratio_standard_error": np.sqrt(pairs.sampling.variance(1.0, ratio))
        / np.where(reference > 0, reference, np.nan),
        "degrees_of_freedom": pairs.degrees_of_freedom,
    }


def _limits_under(pairs: RowPairs, fit: Fit) -> Array:
    contrast = pairs.under(fit)
    (_, lower, upper), (_, least, most) = contrast.difference(), contrast.share()
    return np.stack([lower, -upper, least, -most], axis=1)


def _flags(estimator: IndependentEstimator, level: Index, reference: Index) -> list[str]:
    variance = estimator.variance
    clustered = variance.units.cluster is not None
    by_domain = {
        SATURATED_STRATA: estimator.domains.weights @ estimator.saturated > 0,
        SINGLE_CLUSTER: variance.on_a_single_cluster,
        FEW_CLUSTERS: clustered & (variance.degrees_of_freedom < MIN_DEGREES_OF_FREEDOM),
        NOT_SEPARABLE: estimator.not_separable,
    }
    flags = {
        flag: (rows[level] | rows[reference]) & (reference > 0) for flag, rows in by_domain.items()
    }
    return join_flags(flags | {NO_REFERENCE: reference == 0})
