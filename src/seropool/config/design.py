"""The `design` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from seropool.config.section import Section

Criterion = Literal["variance", "minimax", "regret", "mse"]
SplitRule = Literal["overall", "compromise"]
MAX_POOL_SIZE = 10_000
MAX_COUNT = 10**9
MAX_COST = 1e15


class StratumTerms(Section):
    """Costs and minimums for some strata, in place of the section's own."""

    where: dict[str, list[str] | str] = Field(min_length=1)
    """The strata meant, as labels by strata column: `{region: [North, Islands]}`."""
    cost_per_test: float | None = Field(None, ge=0, le=MAX_COST)
    """The cost of one test in these strata."""
    cost_per_specimen: float | None = Field(None, ge=0, le=MAX_COST)
    """The cost of one specimen in these strata."""
    min_pools: int | None = Field(None, ge=1, le=MAX_COUNT)
    """The fewest pools in each of these strata."""
    min_specimens: int | None = Field(None, ge=1, le=MAX_COUNT)
    """The fewest specimens in each of these strata."""


class DesignConfig(Section):
    """How the next round is planned."""

    budget: float | None = Field(None, gt=0, le=MAX_COST)
    """What a round may cost; with no costs given, a number of tests. Absent: the least that reaches
    the target, if there is one, or else what this round used."""
    cost_per_test: float | None = Field(None, ge=0, le=MAX_COST)
    """The cost of one test, of a pool or of one specimen."""
    cost_per_specimen: float | None = Field(None, ge=0, le=MAX_COST)
    """The cost of collecting and handling one specimen."""
    pools: int | None = Field(None, ge=1, le=MAX_COUNT)
    """Fix the number of first-stage pools. With strata it is their greatest total."""
    max_pool_size: int | None = Field(None, ge=1, le=MAX_POOL_SIZE)
    """The largest pool the lab has validated. Absent: 20, or this round's largest if larger."""
    criterion: Criterion | None = None
    """What to minimise over the planning range: `variance` at the planning prevalence, its worst
    value (`minimax`), its worst ratio to the best possible (`regret`), or the average mean squared
    error (`mse`). Absent: `regret`, or `variance` when the strata are too small to have useful
    limits."""
    history: int = Field(4, ge=1, le=52)
    """How many rounds, the latest included, the next round's prevalence is forecast from."""
    growth: float = Field(0.5, ge=0, le=100)
    """How far prevalence may plausibly change in one round: 0.5 is up by a half or down by a third.
    The rounds themselves then show whether it is steadier or more erratic than that."""
    retests: bool | None = None
    """Whether every member of a positive pool is retested. Absent: as in this round."""
    budget_chance: float = Field(0.9, ge=0.5, le=0.98)
    """With retests and a `budget`: the chance that the next round stays within it."""
    cost_per_cluster: float | None = Field(None, ge=0, le=MAX_COST)
    """The cost of visiting one cluster. With it, the plan gives the number of clusters too."""
    icc: float | None = Field(None, ge=0, lt=1)
    """The intra-cluster correlation for planning clusters. Absent: this round's."""
    design_effect: float | None = Field(None, ge=1, le=1000)
    """How many times cluster sampling multiplies the variance. Absent: this round's, or 1."""
    split: SplitRule = "overall"
    """How the budget is shared among strata. `overall` serves the overall estimate alone;
    `compromise` gives up a little of its precision for the small strata."""
    stratum_margin: float | None = Field(None, gt=0, lt=1)
    """A margin of error for every stratum to reach: 0.03 is ± 3 points."""
    min_pools: int = Field(1, ge=1, le=MAX_COUNT)
    """The fewest pools in any stratum."""
    min_specimens: int = Field(1, ge=1, le=MAX_COUNT)
    """The fewest specimens in any stratum."""
    by_stratum: list[StratumTerms] = Field([])
    """Other costs and minimums for some strata. Later entries win."""
    target_margin: float | None = Field(None, gt=0, lt=1)
    """Find the smallest budget for this overall margin of error: 0.005 is ± half a point."""
    target_change: float | None = Field(None, gt=-1, lt=1)
    """Find the smallest budget that detects this change in overall prevalence between two rounds:
    0.01 is a rise of one point, -0.01 a fall."""
    power: float = Field(0.8, ge=0.5, lt=1)
    """The chance of detecting `target_change`."""
    min_sensitivity: float | None = Field(None, gt=0, le=1)
    """For screening: the least share of cases that pooling and retesting must find."""
    stages: int = Field(2, ge=2, le=3)
    """For screening: 3 also tries splitting positive pools into sub-pools before retesting."""

    @model_validator(mode="after")
    def _terms_make_sense(self) -> Self:
        if self.target_margin and self.target_change is not None:
            raise ValueError("there are two targets. Keep the margin or the change")
        if self.target_change == 0:
            raise ValueError("a change of 0 cannot be detected. Give its size, such as 0.01")
        if self.priced and not (self.cost_per_test or self.cost_per_specimen):
            raise ValueError("nothing has a cost. Give a test or a specimen one above 0")
        costs = [(terms.cost_per_test, terms.cost_per_specimen) for terms in self.by_stratum]
        if not self.priced and any(pair != (None, None) for pair in costs):
            raise ValueError("only some strata have costs. Add cost_per_test for the others")
        if self.cost_per_cluster is not None and not self.priced:
            raise ValueError("only clusters have a cost. Add cost_per_test or cost_per_specimen")
        return self

    @property
    def priced(self) -> bool:
        return self.cost_per_test is not None or self.cost_per_specimen is not None
