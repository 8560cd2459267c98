"""Recommendations from a guess at the prevalence, with no survey data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seropool.config import Config, parse_config
from seropool.design.plan import make_plan
from seropool.design.screening import performance, plan_screening
from seropool.design.solve.problem import Strata
from seropool.design.solve.settings import OwnCosts, build_problem, largest_size
from seropool.design.strata_table import Row, strata_from_rows
from seropool.errors import ConfigError
from seropool.results.plan import Plan, ScreenedStratum, Screening, SizeAdvice

if TYPE_CHECKING:
    import pandas as pd


def recommend_design(
    prevalence: float | Sequence[float] | None = None,
    *,
    strata: "pd.DataFrame | Iterable[Row] | None" = None,
    sensitivity: float | str = 1.0,
    specificity: float | str = 1.0,
    dilution: Mapping[str, Any] | None = None,
    level: float = 0.95,
    **design: Any,
) -> Plan | SizeAdvice:
    """Recommend the pool size, and number of pools, for estimating prevalence.

    Give a `prevalence`, a `(low, high)` range, or `strata`: a frame with label columns,
    `population`, and either `prevalence` or `low` and `high`. Accuracy and dilution are written as
    in the config's `assays`; the other keywords are the keys of its `design` section. The result is
    a `Plan` once there is a `budget`, a number of `pools` or a target.

    >>> plan = recommend_design(0.0465, budget=8160, cost_per_test=72, cost_per_specimen=4)
    >>> plan.pool_size, plan.pools
    (19, 55)
    """
    config = _config(sensitivity, specificity, dilution, level, design)
    described, own_costs = _strata(prevalence, strata)
    settings, costs = (
        config.design,
        [own_costs.get(f"cost_per_{x}", []) for x in ("test", "specimen")],
    )
    if not settings.priced and any(cost is not None for column in costs for cost in column):
        settings = settings.model_copy(update={"cost_per_test": 0.0})
    if settings.cost_per_cluster is not None and settings.icc is None:
        raise ConfigError("Planning clusters needs their intra-cluster correlation. Give `icc`.")
    problem = build_problem(described, settings, config.assays["assay"], level, own_costs)
    return make_plan(problem, settings)


def recommend_screening(
    prevalence: float | Sequence[float] | None = None,
    *,
    strata: "pd.DataFrame | Iterable[Row] | None" = None,
    sensitivity: float | str = 1.0,
    specificity: float | str = 1.0,
    dilution: Mapping[str, Any] | None = None,
    max_pool_size: int | None = None,
    min_sensitivity: float | None = None,
    stages: int = 2,
) -> Screening:
    """Recommend the Dorfman pool size for finding cases; a range counts as its midpoint.

    >>> recommend_screening(0.01).pool_size
    11
    """
    design = {"max_pool_size": max_pool_size, "min_sensitivity": min_sensitivity, "stages": stages}
    config = _config(sensitivity, specificity, dilution, 0.95, design)
    settings = config.design
    problem = build_problem(_strata(prevalence, strata)[0], settings, config.assays["assay"], 0.95)
    assay, described = problem.pooling.assay, problem.strata
    largest = largest_size(settings, assay)
    screening, sizes = plan_screening(assay, described, largest, settings)
    rows = [
        ScreenedStratum(
            labels=labels,
            prevalence=p,
            pool_size=size,
            pooled=performance(assay, size, np.array([p]), np.ones(1)),
        )
        for labels, p, size in zip(described.labels, described.prevalence, sizes, strict=True)
    ]
    return screening.model_copy(update={"strata": rows if problem.stratified else []})


def _config(
    sensitivity: float | str,
    specificity: float | str,
    dilution: Mapping[str, Any] | None,
    level: float,
    design: Mapping[str, Any],
) -> Config:
    assay = {"sensitivity": sensitivity, "specificity": specificity, "dilution": dilution}
    given = {"assays": {"assay": assay}, "estimate": {"level": level}, "design": design}
    return parse_config(given, source="")


def _strata(prevalence: float | Sequence[float] | None, table: Any) -> tuple[Strata, OwnCosts]:
    if (prevalence is None) == (table is None):
        raise ConfigError("Give one of: a prevalence, a range, or a table of strata.")
    if prevalence is None:
        return strata_from_rows(table.to_dict("records") if hasattr(table, "to_dict") else table)
    ends = np.atleast_1d(np.asarray(prevalence, dtype=float))
    if ends.shape not in ((1,), (2,)) or not (ends[0] >= 0 and 0 < ends[-1] < 1):
        raise ConfigError(
            f"Cannot plan for a prevalence of {prevalence}. "
            "Give proportions between 0 and 1: 0.02 for 2%."
        )
    if ends[0] > ends[-1]:
        raise ConfigError(f"Give the lower end of the range first: {ends[1]:g} {ends[0]:g}.")
    return Strata([{}], np.ones(1), ends.mean(keepdims=True), ends[:1], ends[-1:]), {}
