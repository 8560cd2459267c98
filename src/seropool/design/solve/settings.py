"""From the config's words to a planning problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array
from seropool.common.labels import label_key
from seropool.config.assay import AssayConfig, accuracy_value, validation_counts
from seropool.config.design import MAX_POOL_SIZE, DesignConfig, StratumTerms
from seropool.design.solve.problem import AllocationProblem, Strata, StratumCosts, candidate_sizes
from seropool.errors import ConfigError
from seropool.estimate.accuracy import jeffreys_limits
from seropool.model.assay import Assay
from seropool.model.closed_forms import Pooling
from seropool.model.dilution import Load, MeasuredSensitivity

OwnCosts = Mapping[str, Sequence[float | None]]
"""Costs and minimums by name, one for each stratum; None where the settings hold."""
_MIN_PREVALENCE = 1e-9
_MAX_POSITIVE_MEMBERS = 20
"""A pool that expects so many tells nothing, so larger sizes are not tried."""
_ALWAYS_TRIED = 100
"""Sizes up to this are candidates whatever the prevalence."""


def build_problem(
    strata: Strata,
    settings: DesignConfig,
    assay: AssayConfig | None,
    level: float,
    own_costs: OwnCosts | None = None,
) -> AllocationProblem:
    """Set up the problem that the settings describe. No assay means a perfect test."""
    pooling = Pooling(Assay.from_config(assay) if assay else Assay(), bool(settings.retests))
    prevalence, low, high = (
        np.clip(p, _MIN_PREVALENCE, 1 - _MIN_PREVALENCE)
        for p in (strata.prevalence, strata.low, strata.high)
    )
    weight = strata.weight / strata.weight.sum()
    strata = replace(strata, weight=weight, prevalence=prevalence, low=low, high=high)
    criterion = settings.criterion or (
        "minimax" if (strata.high > strata.low).any() else "variance"
    )
    largest = largest_size(settings, pooling.assay)
    if not isinstance(pooling.assay.dilution, Load):
        largest = int(min(largest, max(_MAX_POSITIVE_MEMBERS / strata.low.min(), _ALWAYS_TRIED)))
    if len(strata.labels) > 1 or pooling.retests:
        sizes = candidate_sizes(largest, 60, 0.04)
    else:
        sizes = candidate_sizes(largest, 200 if criterion == "mse" else MAX_POOL_SIZE, 0.01)
    return AllocationProblem(
        strata,
        _costs(strata, settings, own_costs or {}),
        pooling,
        sizes,
        criterion,
        settings.design_effect or 1.0,
        level,
        _accuracy_limits(assay, level),
        avoid_saturation=len(strata.labels) > 1 or criterion == "mse",
        split=settings.split,
        stratum_margin=settings.stratum_margin,
    )


def largest_size(settings: DesignConfig, assay: Assay) -> int:
    """Return the lab's largest pool, or the end of the assay's dilution table if smaller."""
    table = assay.dilution.sizes if isinstance(assay.dilution, MeasuredSensitivity) else ()
    return min([settings.max_pool_size or MAX_POOL_SIZE, *table[-1:]])


def matching_strata(terms: StratumTerms, labels: list[dict[str, str]]) -> NDArray[np.bool_]:
    """Find the strata that an entry of `design.by_stratum` names, however it spells them."""
    matching = np.ones(len(labels), dtype=bool)
    for column, wanted in terms.where.items():
        if column not in labels[0]:
            raise ConfigError(
                f"design.by_stratum: '{column}' is not a strata column. "
                + (f"Use: {', '.join(labels[0])}." if labels[0] else "Remove the entry.")
            )
        keys = {label_key(label) for label in ([wanted] if isinstance(wanted, str) else wanted)}
        matching &= [label_key(stratum[column]) in keys for stratum in labels]
    return matching


def _costs(strata: Strata, settings: DesignConfig, own_costs: OwnCosts) -> StratumCosts:
    general = {
        "cost_per_test": settings.cost_per_test or 0 if settings.priced else 1,
        "cost_per_specimen": settings.cost_per_specimen or 0,
        "min_pools": settings.min_pools,
        "min_specimens": settings.min_specimens,
    }
    columns = {name: np.full(len(strata.labels), float(value)) for name, value in general.items()}
    for special in settings.by_stratum:
        matching = matching_strata(special, strata.labels)
        for name, column in columns.items():
            if (value := getattr(special, name)) is not None:
                column[matching] = value
    for name, values in own_costs.items():
        own = np.array(values, dtype=float)
        columns[name] = np.where(np.isnan(own), columns[name], own)
    terms = StratumCosts(**columns)
    if (free := terms.cost_per_test + terms.cost_per_specimen == 0).any():
        name = ", ".join(strata.labels[free.argmax()].values())
        raise ConfigError(
            f"Nothing has a cost in stratum '{name}'. Give a test or a specimen there one above 0."
        )
    return terms


def _accuracy_limits(assay: AssayConfig | None, level: float) -> Array:
    limits = np.zeros((2, 2))
    for row, accuracy in enumerate((assay.sensitivity, assay.specificity) if assay else ()):
        if counts := validation_counts(accuracy):
            limits[row] = np.subtract(jeffreys_limits(*counts, level), accuracy_value(accuracy))
    return limits
