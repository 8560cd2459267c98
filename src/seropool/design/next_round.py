"""From the last rounds' results to the plan for the next."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.config import Config
from seropool.config.design import MAX_POOL_SIZE, Criterion, DesignConfig
from seropool.design.forecast.evidence import round_evidence
from seropool.design.forecast.strata import forecast
from seropool.design.plan import make_plan
from seropool.design.solve.budget import Usage
from seropool.design.solve.problem import Strata
from seropool.design.solve.settings import build_problem
from seropool.design.solve.spending import RANGE
from seropool.estimate.domains import people_by_stratum
from seropool.results.analysis import RoundSummary
from seropool.results.flags import ALL_POSITIVE, NO_ESTIMATE, UNSAMPLED, FlaggedRows
from seropool.results.plan import PLAN_COLUMNS, Plan, PlanBasis

_USUAL_MAX_SIZE = 20
_MAX_RATIO_FOR_REGRET = 2
"""Of a typical stratum's upper limit to its planning prevalence."""
_EVEN_SPLITS = 12
"""A stratum's specimens may be split evenly into up to so many pools, whatever size that gives."""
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
    history: Mapping[str, pd.DataFrame],
    config: Config,
    population: pd.DataFrame | None = None,
) -> RoundPlan:
    """Plan the round after the one that `table`, its prevalence table, and `summary` describe.

    `history` has the pattern tables of the last rounds by label, this one last.
    """
    names = list(config.strata)
    overall, people = table.iloc[0], None
    rows = table[table["scope"] == ("stratum" if names else "overall")]
    # Margins, which have nulls, count no stratum. The summary has the shares raked to them.
    if population is not None and names and population[names].notna().to_numpy().all():
        rows = _with_population(rows, names, population)
        people = _people(rows)
    else:
        rows = rows.assign(weight=summary.weighting.shares or 1.0).reset_index(drop=True)
    labels = [tuple(row) for row in rows[names].to_numpy().tolist()]
    rounds = list(history)[-config.design.history :]
    effect = summary.clustering.design_effect if summary.clustering else 1.0
    evidence = [round_evidence(history[label], config) for label in rounds]
    as_they_come = _takes_specimens_as_they_come(config.design, summary)
    # Moving tests between strata gains little, and loses where most have no positive to go by.
    alike = as_they_come and rows["positive_pools"].median() == 0
    expected = forecast(evidence, labels, config.design.growth, effect, alike)
    weight = rows["weight"].to_numpy(float) / rows["weight"].sum()
    ends = np.quantile(
        expected.outlook @ weight, [(1 - RANGE) / 2, (1 + RANGE) / 2], method="hazen"
    )
    strata = Strata(
        [dict(zip(names, stratum, strict=True)) for stratum in labels],
        weight,
        *expected[:3],
        overall_range=(ends[0], ends[1]) if len(labels) > 1 else None,
        outlook=expected.outlook,
        people=people,
    )
    flags, used = _flags(rows), _usage(rows, overall, summary)
    settings = _as_in_this_round(config.design, summary, overall, strata)
    assay = config.assays.get(summary.assays[0].name)
    problem = build_problem(strata, settings, assay, config.estimate.level)
    sizes = used.sizes
    if as_they_come:
        problem = replace(problem, strata=replace(problem.strata, specimens=used.specimens))
        sizes = np.append(sizes, used.specimens[:, None] // np.arange(1, _EVEN_SPLITS + 1))
    sizes = np.union1d(problem.sizes, sizes[(sizes >= 1) & (sizes <= problem.sizes[-1])])
    plan = make_plan(
        replace(problem, sizes=sizes, avoid_saturation=not as_they_come),
        settings,
        used,
        flags,
        list(_notes(config.design, settings, summary, flags)),
    )
    assert isinstance(plan, Plan)
    planned = pd.DataFrame({name: [getattr(s, name) for s in plan.strata] for name in PLAN_COLUMNS})
    keys = rows[names].assign(round=summary.round, scope="stratum" if names else "overall")
    planned = pd.concat([keys[["round", "scope", *names]], planned], axis=1)
    basis = PlanBasis(rounds=rounds, trend=expected.trend)
    return RoundPlan(planned, plan.model_copy(update={"strata": [], "basis": basis}))


def _takes_specimens_as_they_come(settings: DesignConfig, summary: RoundSummary) -> bool:
    """Strata that are weighted by their specimens would be weighted otherwise if the plan moved
    specimens between them. So it does not, unless the config says what else to aim for."""
    aims = ("budget", "pools", "target_margin", "target_change", "stratum_margin", "by_stratum")
    minimums = max(settings.min_pools, settings.min_specimens) > 1
    asked = settings.priced or minimums or any(getattr(settings, aim) for aim in aims)
    return summary.weighting.by == "specimens" and len(summary.weighting.shares) > 1 and not asked


def _people(rows: pd.DataFrame) -> Array | None:
    """The population's counts, unless they are plainly shares or thousands."""
    count, specimens = rows["weight"].to_numpy(float), rows["specimens"].fillna(0).to_numpy(float)
    are_people = (count == np.rint(count)).all() and (count >= specimens)[count > 0].all()
    # Whole percentages are whole numbers too.
    return np.maximum(count, 1) if are_people and abs(count.sum() - 100) > 2 else None


def _flags(rows: pd.DataFrame) -> FlaggedRows:
    """At most one for each stratum, where this round alone would say little."""
    estimate, positive, pools, tests = (
        rows[["estimate", "positive_pools", "pools", "tests"]].to_numpy(float).T
    )
    sampled = pools > 0
    return {
        UNSAMPLED: ~sampled,
        NO_ESTIMATE: sampled & np.isnan(estimate),
        # With retests, pools that are all positive still give an upper limit.
        ALL_POSITIVE: ~np.isnan(estimate) & (positive == pools) & (tests == pools),
    }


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


def _usage(rows: pd.DataFrame, overall: pd.Series, summary: RoundSummary) -> Usage:
    """A pool that mixes strata is counted in each, so such rounds are shared out by specimens."""
    counts = np.nan_to_num(rows[_COUNTS].to_numpy(float).T)
    if summary.mixed_pools:
        counts = np.outer(overall[_COUNTS].to_numpy(float), counts[1] / counts[1].sum())
    return Usage(
        counts[0], counts[1], counts[2], summary.clustering.clusters if summary.clustering else 0
    )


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
        "icc": summary.clustering and summary.clustering.intracluster_correlation,
    }
    open_keys = {key: value for key, value in observed.items() if getattr(settings, key) is None}
    return settings.model_copy(update=open_keys)


def _criterion(strata: Strata, growth: float) -> Criterion:
    """The ends of a planning range are unlikely, so planning for the worst costs too much.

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
        yield "Strata without an estimate are planned like the others."
    if flags[ALL_POSITIVE].any():
        yield (
            "Where every pool was positive the data set no upper limit, so the plan there rests on "
            "the other strata and rounds."
        )
    if settings.cost_per_cluster is not None and settings.icc is None:
        yield (
            "Clusters are not planned, because this round does not show how alike their members "
            "are. Set `design.icc`."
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
