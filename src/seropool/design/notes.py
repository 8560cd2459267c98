"""What a plan assumes, and where to be careful, in plain sentences."""

from collections.abc import Iterator

from seropool.common.arrays import Array
from seropool.common.formatting import chance
from seropool.config.design import DesignConfig
from seropool.design.solve.precision import weak_if_negative
from seropool.design.solve.problem import SATURATION, Allocation, AllocationProblem
from seropool.design.solve.settings import largest_size, matching_strata
from seropool.results.plan import BudgetSource

_UNVALIDATED_SIZE = 20


def plan_notes(
    problem: AllocationProblem,
    settings: DesignConfig,
    size: Array,
    pools: Array | None,
    source: BudgetSource | None,
) -> Iterator[str]:
    """Say what the plan assumes. `size` and `pools` have one element for each stratum."""
    yield from _on_the_budget(settings, source)
    if problem.strata.specimens is not None:
        yield (
            "With no population table, strata count by their specimens. So the plan asks no "
            "stratum for more than it gave this round, and may leave some of those untested."
        )
    elif settings.stratum_margin and not problem.stratum_margin:
        yield "The budget cannot give every stratum its margin of error, so the plan does not try."
    elif (
        problem.stratified
        and pools is not None
        and problem.split == "overall"
        and not problem.stratum_margin
    ):
        yield (
            "The split serves the overall estimate, so strata with few people get few pools. "
            "Set `split: compromise` or `stratum_margin` if each needs a useful estimate."
        )
    if (
        problem.strata.people is not None
        and pools is not None
        and ((pools + 1) * size > problem.strata.people).any()
    ):
        yield "Some strata are asked for as many specimens as they have people."
    for terms in settings.by_stratum:
        if not matching_strata(terms, problem.strata.labels).any():
            yield f"No stratum matches {terms.where}, so its costs and minimums were not used."
    assay = problem.pooling.assay
    if size.max() == (largest := largest_size(settings, assay)) > 1:
        where = " in some strata" if size.min() < largest else ""
        yield f"The pool size is at its limit of {largest}{where}; larger pools might do better."
    if not settings.max_pool_size and not assay.dilution and size.max() > _UNVALIDATED_SIZE:
        yield (
            "No largest pool size is set, and dilution is taken to cost no sensitivity. "
            "Check that the assay is validated for pools this large."
        )
    if problem.pooling.retests and problem.strata.outlook is not None:
        yield "Every member of a positive pool is retested, so the cost depends on the prevalence."
    elif problem.pooling.retests:
        yield (
            "Every member of a positive pool is retested. The budget covers the retests expected "
            "at the planning prevalence; a higher prevalence costs more."
        )
    elif pools is not None and not problem.stratified and size[0] > 1:
        (risk,) = assay.positive_rate(size, problem.strata.high) ** pools
        if risk > SATURATION:
            ranged = problem.strata.high[0] > problem.strata.low[0]
            yield (
                f"{'At the top of the range there' if ranged else 'There'} is a {chance(risk)} "
                "chance that every pool is positive, which would leave no upper limit. "
                "More pools, or smaller ones, lower it."
            )
    if pools is not None and (thin := weak_if_negative(problem, Allocation(size, pools))).any():
        where = f"In {thin.sum()} of the strata" if problem.stratified else "Here"
        yield (
            f"{where} there are so few pools that, if all are negative, an imperfect assay rules "
            "out little. The interval may then be much wider than expected. "
            "Raise `min_pools`, or report fewer strata."
        )
    if problem.design_effect > 1 and (settings.cost_per_cluster is None or settings.icc is None):
        yield (
            f"Cluster sampling is taken to multiply the variance by {problem.design_effect:.2f}, "
            "whatever the pool size. That holds only if specimens per cluster stay about the same."
        )


def _on_the_budget(settings: DesignConfig, source: BudgetSource | None) -> Iterator[str]:
    if source == "minimums":
        yield (
            "No budget is set, and what this round used would not cover the minimum in every "
            "stratum. The plan uses the least that does."
        )
    elif source == "this_round" and settings.priced:
        yield "No budget is set, so the plan spends what this round cost."
    elif source == "this_round":
        yield (
            "No budget or costs are set, so the plan uses no more tests and no more specimens than "
            "this round did. With costs it can trade one for the other."
        )
    elif not settings.priced and source != "pools":
        yield "No costs are set, so only tests count and specimens are taken to be free."
