"""From one round's estimates to the plan for the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from seropool.config import Config
from seropool.config.design import MAX_POOL_SIZE, Criterion, DesignConfig
from seropool.design.plan import make_plan
from seropool.design.planning_range import planning_ranges
from seropool.design.solve.budget import Usage
from seropool.design.solve.problem import Strata
from seropool.design.solve.settings import build_problem
from seropool.estimate.domains import people_by_stratum
from seropool.results.analysis import RoundSummary
from seropool.results.flags import ALL_POSITIVE, NO_ESTIMATE, UNSAMPLED, FlaggedRows
from seropool.results.plan import PLAN_COLUMNS, Plan

_USUAL_MAX_SIZE = 20
_MAX_RATIO_FOR_REGRET = 2
"""Of a typical stratum's upper limit to its planning prevalence."""
_COUNTS = ["pools", "specimens", "tests"]


@dataclass(frozen=True)
class RoundPlan:
    table: pd.DataFrame
    """`design.csv`: one `stratum` row each, or one `overall` row when there are no strata."""
    detail: Plan
    """`design.json`."""


def plan_round(
    table: pd.DataFrame,
    summary: RoundSummary,
    config: Config,
    population: pd.DataFrame | None = None,
) -> RoundPlan:
    """Plan the round after the one that `table`, its prevalence table, and `summary` describe."""
    names = list(config.strata)
    whole = table[table["scope"] == "overall"]
    overall = whole.iloc[0]
    rows = table[table["scope"] == ("stratum" if names else "overall")]
    # Margins, which have nulls, count no stratum. The summary has the shares raked to them.
    if population is not None and names and population[names].notna().to_numpy().all():
        rows = _with_population(rows, names, population)
    else:
        rows = rows.assign(weight=summary.weighting.shares or 1.0).reset_index(drop=True)
    strata, flags = planning_ranges(rows, whole, names, config.design.growth)
    settings = _as_in_this_round(config.design, summary, overall, strata)
    assay = config.assays.get(summary.assays[0].name)
    problem = build_problem(strata, settings, assay, config.estimate.level)
    plan = make_plan(
        replace(problem, avoid_saturation=True),
        settings,
        _usage(rows, overall, summary.mixed_pools > 0),
        flags,
        list(_notes(config.design, settings, summary, flags)),
    )
    assert isinstance(plan, Plan)
    planned = pd.DataFrame({name: [getattr(s, name) for s in plan.strata] for name in PLAN_COLUMNS})
    keys = rows[names].assign(round=summary.round, scope="stratum" if names else "overall")
    planned = pd.concat([keys[["round", "scope", *names]], planned], axis=1)
    return RoundPlan(planned, plan.model_copy(update={"strata": []}))


def _with_population(
    rows: pd.DataFrame, names: list[str], population: pd.DataFrame
) -> pd.DataFrame:
    """Add each stratum's `weight`, and a row for each populated stratum that was not sampled."""
    people = people_by_stratum(population, names)
    sampled = zip(*(rows[name].tolist() for name in names), strict=True)
    rows = rows.assign(weight=[people.pop(stratum) for stratum in sampled])
    if unsampled := [(*stratum, count) for stratum, count in people.items() if count > 0]:
        rows = pd.concat([rows, pd.DataFrame(unsampled, columns=[*names, "weight"])])
    return rows.reset_index(drop=True)


def _usage(rows: pd.DataFrame, overall: pd.Series, mixed: bool) -> Usage:
    """A pool that mixes strata is counted in each, so such rounds are shared out by specimens."""
    counts = np.nan_to_num(rows[_COUNTS].to_numpy(float).T)
    if mixed:
        counts = np.outer(overall[_COUNTS].to_numpy(float), counts[1] / counts[1].sum())
    return Usage(*counts)


def _as_in_this_round(
    settings: DesignConfig, summary: RoundSummary, overall: pd.Series, strata: Strata
) -> DesignConfig:
    """Fill in what the config leaves open."""
    retested = summary.testing in ("dorfman", "multistage")
    observed = {
        "criterion": _criterion(strata, settings.growth),
        "max_pool_size": min(max(_USUAL_MAX_SIZE, *summary.pool_sizes), MAX_POOL_SIZE),
        "retests": bool(retested and 2 * summary.retested_pools >= overall["positive_pools"]),
        "design_effect": max(summary.clustering.design_effect, 1) if summary.clustering else 1,
    }
    open_keys = {key: value for key, value in observed.items() if getattr(settings, key) is None}
    return settings.model_copy(update=open_keys)


def _criterion(strata: Strata, growth: float) -> Criterion:
    """The ends of confidence intervals are unlikely, so planning for the worst costs too much.

    In small strata they are so far apart that even regret does worse than a fixed pool size.
    """
    high_ratio = np.median(strata.high / strata.prevalence) / (1 + growth)
    return "variance" if len(strata.labels) > 1 and high_ratio > _MAX_RATIO_FOR_REGRET else "regret"


def _notes(
    given: DesignConfig, settings: DesignConfig, summary: RoundSummary, flags: FlaggedRows
) -> Iterator[str]:
    if given.max_pool_size is None:
        yield (
            f"The lab's largest validated pool size is not set, so {settings.max_pool_size} was "
            "assumed. Validate the assay for any size that the lab has not used."
        )
    if flags[UNSAMPLED].any():
        yield (
            "The plan also covers the strata that this round did not sample. "
            "The comparison with repeating this round leaves them out."
        )
    if flags[NO_ESTIMATE].any():
        yield "Strata without an estimate are planned from the overall range, widened."
    if flags[ALL_POSITIVE].any():
        yield (
            "Where every pool was positive the data set no upper limit. "
            "The plan there allows for four times the estimate, and for growth."
        )
    if summary.mixed_pools:
        yield "This round's pools mixed strata. The plan, and the comparisons, keep strata apart."
    if summary.assays[0].cross_reactive:
        yield (
            "The plan ignores `cross_reactive`: it takes false positives to be independent from "
            "test to test, so it overstates what pools and retests gain."
        )
    if len(summary.assays) > 1:
        yield f"The plan takes every test to be made with {summary.assays[0].name}."
    if settings.retests and summary.testing == "multistage":
        yield "This round split pools in several stages. The plan retests individuals at once."
