"""From one round's estimates to the plan for the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from seropool.config import Config
from seropool.config.design import LARGEST_POOL, DesignConfig
from seropool.design.budget import Usage
from seropool.design.plan import make_plan
from seropool.design.planning_range import planning_ranges
from seropool.design.problem import Strata
from seropool.design.results import PLAN_COLUMNS, Plan
from seropool.design.settings import build_problem
from seropool.estimate.summary import RoundSummary

_USUAL_LARGEST = 20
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
    overall = table[table["scope"] == "overall"].iloc[0]
    rows = table[table["scope"] == ("stratum" if names else "overall")]
    rows = _with_population(rows, names, population)
    settings = _as_in_this_round(config.design, summary, overall)
    prevalence, low, high, flags = planning_ranges(rows, overall, settings.growth)
    labels = [dict(zip(names, row, strict=True)) for row in rows[names].to_numpy()]
    strata = Strata(labels, rows["weight"].to_numpy(float), prevalence, low, high)
    assay = config.assays.get(summary.assays[0].name)
    plan = make_plan(
        build_problem(strata, settings, assay, config.estimate.level),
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
    rows: pd.DataFrame, names: list[str], population: pd.DataFrame | None
) -> pd.DataFrame:
    """Add each stratum's `weight`, and a row for each populated stratum that was not sampled."""
    if population is None or not names:
        return rows.assign(weight=rows["specimens"]).reset_index(drop=True)
    people = population.groupby(names, observed=True, sort=False)["count"].sum()
    cells = people.rename("weight").reset_index().astype(dict.fromkeys(names, "str"))
    sampled = rows.astype(dict.fromkeys(names, "str")).merge(cells, on=names, how="left")
    seen = pd.MultiIndex.from_frame(cells[names]).isin(pd.MultiIndex.from_frame(sampled[names]))
    return pd.concat([sampled, cells[~seen & (cells["weight"] > 0)]], ignore_index=True)


def _usage(rows: pd.DataFrame, overall: pd.Series, mixed: bool) -> Usage:
    """A pool that mixes strata is counted in each, so such rounds are shared out by specimens."""
    counts = np.nan_to_num(rows[_COUNTS].to_numpy(float).T)
    if mixed:
        counts = np.outer(overall[_COUNTS].to_numpy(float), counts[1] / counts[1].sum())
    return Usage(*counts)


def _as_in_this_round(
    settings: DesignConfig, summary: RoundSummary, overall: pd.Series
) -> DesignConfig:
    """Fill in what the config leaves open."""
    retested = summary.testing in ("dorfman", "multistage")
    observed = {
        "max_pool_size": min(max(_USUAL_LARGEST, *summary.pool_sizes), LARGEST_POOL),
        "retests": bool(retested and 2 * summary.retested_pools >= overall["positive_pools"]),
        "design_effect": max(summary.clustering.design_effect, 1) if summary.clustering else 1,
    }
    open_keys = {key: value for key, value in observed.items() if getattr(settings, key) is None}
    return settings.model_copy(update=open_keys)


def _notes(
    given: DesignConfig, settings: DesignConfig, summary: RoundSummary, flags: list[str]
) -> Iterator[str]:
    if given.max_pool_size is None:
        yield (
            f"The lab's largest validated pool size is not set, so {settings.max_pool_size} was "
            "assumed. Validate the assay for any size that the lab has not used."
        )
    if "unsampled" in flags:
        yield (
            "The plan also covers the strata that this round did not sample. "
            "The comparison with repeating this round leaves them out."
        )
    if "no_estimate" in flags:
        yield "Strata without an estimate are planned from the overall range, widened."
    if "all_positive" in flags:
        yield (
            "Where every pool was positive the data set no upper limit. "
            "The plan there allows for four times the estimate."
        )
    if summary.mixed_pools:
        yield "This round's pools mixed strata. The plan, and the comparisons, keep strata apart."
    if len(summary.assays) > 1:
        yield f"The plan takes every test to be made with {summary.assays[0].name}."
    if settings.retests and summary.testing == "multistage":
        yield "This round split pools in several stages. The plan retests individuals at once."
