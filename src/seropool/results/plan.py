"""What a recommendation says: `design.json`, and the rows of `design.csv`.

Prevalences, widths and chances are proportions. A width is that of the whole confidence interval.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from seropool.config.design import Criterion

BudgetSource = Literal["given", "target", "this_round", "minimums", "pools"]
PlanForm = Literal["one_size", "groups", "each_stratum", "repeat"]
SplitName = Literal["overall", "compromise", "stratum_margin"]


class PlanPart(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Performance(PlanPart):
    """How well a way of testing tells who is positive."""

    tests_per_specimen: float
    sensitivity: float
    """The share of cases found."""
    specificity: float
    false_positive_predictive: float
    """The share of people called positive who are not."""
    false_negative_predictive: float
    """The share of people called negative who are positive."""


class ScreenedStratum(PlanPart):
    labels: dict[str, str]
    prevalence: float
    pool_size: int
    pooled: Performance


class ThreeStage(PlanPart):
    """A pool, then the sub-pools of a positive one, then the members of positive sub-pools."""

    pool_size: int
    sub_pools: list[int]
    pooled: Performance


class Screening(PlanPart):
    """Dorfman screening: the size for finding cases, not for estimating prevalence."""

    pool_size: int
    """For everyone pooled together. 1 means: test individually."""
    prevalence: float
    tests_saved: float
    """As a share of the tests that individual testing needs."""
    pooled: Performance
    individual: Performance
    within_strata: Performance | None
    """Each stratum pooled apart, at its own size. None without strata."""
    three_stage: ThreeStage | None = None
    """With `stages: 3`, where that needs fewer tests than two stages for each case found."""
    advice: str
    """The recommendation in a sentence or two."""
    strata: list[ScreenedStratum] = Field(default=[], repr=False)
    """From `recommend_screening` with strata. A plan has these figures in its own rows."""


class CurvePoint(PlanPart):
    """The outcome of using this one pool size everywhere, on the same budget."""

    pool_size: int
    relative_error: float
    """The criterion's value over that of the recommendation: 1.05 is 5% worse."""
    pools: int | None = None
    expected_width: float | None = None
    """Of the overall interval. This and `pools` are None only when there is no budget."""


class SizeBand(PlanPart):
    """The prevalences at which a size has the least variance for its cost."""

    pool_size: int
    low: float
    high: float


class Comparison(PlanPart):
    """Another allocation, scaled to cost what the plan costs."""

    tests: float
    specimens: float
    expected_width: float
    gain: float
    """Its sampling variance over the plan's: at 2 it needs twice the budget to match the plan."""


class Target(PlanPart):
    """The smallest budget that reaches a margin of error, or detects a change."""

    kind: Literal["margin", "change"]
    value: float
    power: float | None
    budget: float | None = None
    """For one round. None when the target is out of reach at any budget."""
    assay_limit: float = 0.0
    """The smallest margin or change that the assay's uncertainty allows."""
    advice: str


class ClusterPlan(PlanPart):
    intracluster_correlation: float
    pool_size: int
    pools_per_cluster: int
    cost_per_cluster: float
    """Of the visit alone."""
    cost_of_each: float
    """The visit, its specimens and their tests."""
    clusters: int | None
    """None without a budget."""
    design_effect: float
    """Against as many independent pools."""


class Split(PlanPart):
    """One way to share the budget among strata, at the planning prevalence."""

    name: SplitName
    cost: float
    overall_width: float
    widest_stratum: float
    fewest_pools: int
    chance_none_positive: float
    """In the stratum where it is greatest."""


class CostRange(PlanPart):
    """What the round may cost with its retests, over the prevalences that are forecast."""

    low: float
    high: float
    """Nine rounds in ten would cost between these."""
    chance_within_budget: float


class PlanBasis(PlanPart):
    """What the planning prevalence was forecast from."""

    rounds: list[str]
    trend: float
    """The planning prevalence over this round's, both as smoothed."""


class StratumPlan(PlanPart):
    """One row of `design.csv`, which puts `round`, `scope` and the strata in place of `labels`."""

    labels: dict[str, str]
    pool_size: int
    """For estimating prevalence."""
    pools: int
    specimens: int
    expected_tests: float
    """Retests included."""
    expected_cost: float
    pool_size_low: int
    pool_size_high: int
    """Sizes from low to high do within 5% as well for the same money."""
    planning_prevalence: float
    planning_low: float
    planning_high: float
    expected_width: float
    chance_none_positive: float
    chance_all_positive: float
    """These three hold at the planning prevalence."""
    screening_pool_size: int
    """For finding cases. 1 means: test individually."""
    screening_tests_saved: float
    screening_sensitivity: float
    flags: str
    """Joined by `;`: `unsampled`, `no_estimate`, `all_positive`, `at_minimum`, `at_size_cap`."""


class SizeAdvice(PlanPart):
    """The pool size for estimating prevalence; all that can be said without a budget."""

    pool_size: int
    """With strata, the best size for a lab that wants one size everywhere."""
    pool_size_low: int
    pool_size_high: int
    """The sizes within 5% of `pool_size` by the criterion."""
    criterion: Criterion
    planning_prevalence: float
    planning_low: float
    planning_high: float
    """With strata, these three are for the overall prevalence."""
    max_pool_size: int
    retests: bool
    design_effect: float
    cost_per_test: float | None
    cost_per_specimen: float | None
    """Both None when no cost is set: budgets and costs then count tests."""
    curve: list[CurvePoint]
    thresholds: list[SizeBand]
    screening: Screening
    target: Target | None
    clusters: ClusterPlan | None = None
    """With `cost_per_cluster`. The costs of the pools and strata leave out the visits."""
    notes: list[str]
    """What the plan assumes, in plain sentences that quote no count of results."""


class Plan(SizeAdvice):
    """Pool sizes and numbers of pools, and what to expect of them."""

    budget: float
    budget_source: BudgetSource
    """`minimums`: what this round used was too little for them. `pools`: only their number is
    fixed. `this_round` with no costs: no more tests, and no more specimens, than this round."""
    pools: int
    specimens: int
    expected_tests: float
    expected_cost: float
    cost_at_high: float
    """With retests, the cost at `planning_high`."""
    level: float
    expected_width: float
    """Of the overall interval at the planning prevalence, the assay's uncertainty included."""
    width_at_high: float
    chance_none_positive: float
    chance_all_positive: float
    """Of all the round's pools, at the planning prevalence."""
    mean_squared_error: float | None
    """Exact and averaged over the range; for one population without retests."""
    individual: Comparison
    repeat: Comparison | None
    """This round's allocation; None when there is no round to repeat."""
    form: PlanForm = "each_stratum"
    """One size, up to three, a size for each stratum, or this round's design again."""
    basis: PlanBasis | None = None
    cost_range: CostRange | None = None
    """Both only for a plan from a round; the second, only with retests."""
    splits: list[Split] = []
    """With strata: the plan's own, then the others."""
    strata: list[StratumPlan] = Field(default=[], repr=False)
    """One entry even without strata. Empty in `design.json`, since `design.csv` has them."""


class SharedPlan(PlanPart):
    """One size for all targets. The mappings are by target."""

    pool_size: int
    pools: int
    """As many as every target's budget pays for."""
    limited_by: str
    """The target that wants the smallest pools."""
    own_sizes: dict[str, int]
    relative_errors: dict[str, float]


PLAN_COLUMNS = tuple(name for name in StratumPlan.model_fields if name != "labels")
"""The columns of `design.csv` after `round`, `scope` and the strata."""
