"""Recommendations as `seropool design` prints them."""

from collections.abc import Sequence

from seropool.common.formatting import amount, chance, points, significant_percent
from seropool.results.plan import ClusterPlan, Comparison, Performance, Plan, Screening, SizeAdvice

_CRITERIA = {
    "variance": "least variance at the planning prevalence",
    "minimax": "least worst-case variance over the range",
    "regret": "least worst-case ratio to the best possible variance",
    "mse": "least mean squared error, averaged over the range",
}
_BAR, _CHART_ROWS = 40, 12


def design_text(advice: SizeAdvice) -> str:
    """Write the advice for estimating prevalence."""
    plan = advice if isinstance(advice, Plan) else None
    stratified = advice.screening.within_strata is not None
    facts = _size_facts(advice, stratified) + (_plan_facts(plan) if plan else [])
    blocks = [_headline(advice, plan, stratified), _columns(facts)]
    if advice.target:
        blocks.append(advice.target.advice)
    if advice.clusters:
        blocks.append(_clusters(advice.clusters))
    if plan and stratified:
        blocks += [_strata(plan), _splits(plan)]
    blocks += [_chart(advice, stratified), advice.screening.advice]
    blocks.append("\n".join(f"Note: {note}" for note in advice.notes))
    return "\n\n".join(filter(None, blocks))


def screening_text(screening: Screening) -> str:
    """Write the advice for finding cases."""
    ways = {"Individual tests": screening.individual}
    if screening.pool_size > 1:
        ways = {f"Pools of {screening.pool_size}": screening.pooled} | ways
    if screening.three_stage:
        ways = {"Three stages": screening.three_stage.pooled} | ways
    if screening.within_strata:
        ways["Within strata"] = screening.within_strata
    names = (
        "Tests per 100 specimens",
        "Sensitivity (cases found)",
        "Specificity",
        "Called positive but negative",
        "Called negative but positive",
    )
    rows = zip(names, *(_performance(way) for way in ways.values()), strict=True)
    blocks = [
        screening.advice,
        _columns([(f"At {significant_percent(screening.prevalence)}", *ways), *rows]),
    ]
    if screening.strata:
        header = ("Stratum", "Prevalence", "Pool size", "Tests per 100", "Sensitivity")
        strata = [
            (
                _name(s.labels),
                significant_percent(s.prevalence),
                str(s.pool_size),
                *_performance(s.pooled)[:2],
            )
            for s in screening.strata
        ]
        blocks.append(_columns([header, *strata]))
    blocks.append("This size is for finding cases. For estimating prevalence, use --goal estimate.")
    return "\n\n".join(blocks)


def _headline(advice: SizeAdvice, plan: Plan | None, stratified: bool) -> str:
    pools = f"{plan.pools:,} pool{'s' * (plan.pools > 1)}" if plan else "pools"
    if plan and stratified:
        return f"To estimate prevalence, test {pools}, shared among the strata as below."
    if advice.pool_size == 1:
        return f"To estimate prevalence, test {pools.replace('pool', 'specimen')} individually."
    return f"To estimate prevalence, test {pools} of {advice.pool_size:,}."


def _size_facts(advice: SizeAdvice, stratified: bool) -> list[tuple[str, str]]:
    planned = significant_percent(advice.planning_prevalence)
    if advice.planning_high > advice.planning_low:
        planned += f" ({_span(advice.planning_low, advice.planning_high)})"
    near = f"{advice.pool_size_low} to {advice.pool_size_high}"
    facts = [("Planning prevalence", planned), ("Criterion", _CRITERIA[advice.criterion])]
    if stratified:
        return [*facts, ("Best single size", f"{advice.pool_size} ({near} within 5%)")]
    return [*facts, ("Sizes within 5% of the best", near)]


def _plan_facts(plan: Plan) -> list[tuple[str, str]]:
    facts = [("Specimens", f"{plan.specimens:,}"), ("Tests", f"{plan.expected_tests:,.0f}")]
    if plan.cost_per_test is not None:
        within = f" of {amount(plan.budget)}" if plan.budget_source == "given" else ""
        facts.append(("Cost", amount(plan.expected_cost) + within))
    facts.append(
        (
            f"Expected width of the {significant_percent(plan.level)} interval",
            points(plan.expected_width),
        )
    )
    if plan.planning_high > plan.planning_prevalence:
        facts.append(("  at the top of the range", points(plan.width_at_high)))
        if plan.cost_at_high > plan.expected_cost:
            facts.append(("  where retests raise the cost to", amount(plan.cost_at_high)))
    if plan.mean_squared_error is not None:
        facts.append(("Root mean squared error", points(plan.mean_squared_error**0.5)))
    return [
        *facts,
        ("Chance that no pool is positive", chance(plan.chance_none_positive)),
        ("Chance that every pool is positive", chance(plan.chance_all_positive)),
        ("Individual tests at the same cost", _comparison(plan.individual)),
    ]


def _clusters(plan: ClusterPlan) -> str:
    each = f"{plan.pools_per_cluster} pools of {plan.pool_size} in each"
    if plan.pool_size == 1:
        each = f"{plan.pools_per_cluster} specimens in each"
    visit = (
        f"Visit {plan.clusters:,} clusters" if plan.clusters else "Whatever the number of clusters"
    )
    return (
        f"{visit}, {'and ' * bool(plan.clusters)}test {each}. With its visit a cluster costs "
        f"{amount(plan.cost_of_each)}; other costs here leave the visits out. The design effect is "
        f"{plan.design_effect:.2f}."
    )


def _splits(plan: Plan) -> str:
    header = ("Split", "Cost", "Overall width", "Widest stratum", "Fewest pools")
    rows = [
        (
            split.name + " (this plan)" * (split is plan.splits[0]),
            amount(split.cost),
            *map(significant_percent, (split.overall_width, split.widest_stratum)),
            f"{split.fewest_pools:,}",
        )
        for split in plan.splits
    ]
    return _columns([header, *rows])


def _comparison(other: Comparison) -> str:
    return f"{other.gain:.1f} times the variance; width {points(other.expected_width)}"


def _strata(plan: Plan) -> str:
    header = ("Stratum", "Pools", "Size", "Within 5%", "Cost", "Width", "Size to find cases")
    rows = [
        (
            _name(s.labels),
            f"{s.pools:,}",
            str(s.pool_size),
            f"{s.pool_size_low} to {s.pool_size_high}",
            amount(s.expected_cost),
            significant_percent(s.expected_width),
            str(s.screening_pool_size),
        )
        for s in plan.strata
    ]
    return _columns([header, *rows])


def _chart(advice: SizeAdvice, stratified: bool) -> str:
    """A dozen sizes, with bars for precision: one over the criterion's value."""
    if len(advice.curve) < 2:
        return ""
    every = -(-len(advice.curve) // _CHART_ROWS)
    shown = [
        p for i, p in enumerate(advice.curve) if i % every == 0 or p.pool_size == advice.pool_size
    ]
    bands = {band.pool_size: band for band in advice.thresholds}
    rows = [
        ("Size everywhere" if stratified else "Size", "Pools", "Least variance at", "Precision")
    ]
    for point in shown:
        band, precision = bands.get(point.pool_size), 1 / point.relative_error
        rows.append(
            (
                f"{point.pool_size}{' <' * (point.pool_size == advice.pool_size)}",
                f"{point.pools:,}" if point.pools else "",
                _span(band.low, band.high) if band else "",
                f"{precision:4.0%} {'#' * round(_BAR * min(precision, 1))}",
            )
        )
    return _columns(rows)


def _performance(way: Performance) -> tuple[str, ...]:
    return (
        f"{100 * way.tests_per_specimen:.1f}",
        f"{way.sensitivity:.2%}",
        f"{way.specificity:.2%}",
        significant_percent(way.false_positive_predictive),
        significant_percent(way.false_negative_predictive),
    )


def _span(low: float, high: float) -> str:
    return f"{significant_percent(low)} to {significant_percent(high)}"


def _name(labels: dict[str, str]) -> str:
    return ", ".join(labels.values())


def _columns(rows: Sequence[Sequence[str]]) -> str:
    """Aligned, and without any column that is empty below its heading."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
    return "\n".join("   ".join(row).rstrip() for row in zip(*padded, strict=True))
