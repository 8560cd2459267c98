"""The result tables, as pandera models. A run publishes nothing unless its tables fit them.

The models are strict: a new column must be declared here. They describe the tables as they are read
back from `results/`. Importing pandera is slow, so only the job that joins the rounds imports this.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pandas as pd
from pandera.pandas import Column, DataFrameModel, Field, dataframe_check

from seropool.common.contracts import enforce

ROUNDING = 1e-9
"""How far floating-point error may take a figure past its bound."""


def _between(low: float, high: float, description: str, nullable: bool = False) -> Any:
    ends = {"min_value": low - ROUNDING, "max_value": high + ROUNDING}
    return Field(in_range=ends, nullable=nullable, description=description)


def _proportion(description: str, nullable: bool = False) -> Any:
    return _between(0, 1, description, nullable)


def _in_order(table: pd.DataFrame, *pairs: tuple[str, str]) -> bool:
    return not any((table[low] > table[high] + ROUNDING).any() for low, high in pairs)


class ResultTable(DataFrameModel):
    class Config:
        strict = True


class DomainTable(ResultTable):
    """One row for each round and domain. `validate_table` adds the survey's strata columns."""

    round: str = Field(description="The round's label.")
    scope: str = Field(isin=["overall", "margin", "stratum"], description="The kind of domain.")
    flags: str = Field(description="Codes from `results/flags.py`, joined by `;`.")


class PrevalenceTable(DomainTable):
    """prevalence.csv. Figures are missing where mixed pools cannot separate a domain."""

    specimens: int = Field(ge=0, description="Specimens in the usable first-stage pools.")
    pools: int = Field(ge=0, description="First-stage pools; an individual test is a pool of one.")
    positive_pools: int = Field(ge=0, description="Those that were positive.")
    tests: int = Field(ge=0, description="Usable tests of those pools, retests included.")
    estimate: float = _proportion("Prevalence, under the stated accuracy.", nullable=True)
    lower: float = _proportion("The lower confidence limit.", nullable=True)
    upper: float = _proportion("The upper confidence limit.", nullable=True)
    bias_lower: float = _proportion("The least estimate over the bias ranges.", nullable=True)
    bias_upper: float = _proportion("The greatest estimate over them.", nullable=True)
    robust_lower: float = _proportion("The least lower limit over them.", nullable=True)
    robust_upper: float = _proportion("The greatest upper limit over them.", nullable=True)
    method: str = Field(description="The point estimator that ran.")
    interval: str = Field(description="The interval that ran for this row.")
    crude: float = _proportion("Unweighted, and not corrected for the assay.", nullable=True)
    crude_weighted: float = _proportion("Weighted, but not corrected for it.", nullable=True)
    standard_error: float = Field(ge=0, nullable=True, description="For sampling alone.")
    design_effect: float = Field(
        ge=1 - ROUNDING, nullable=True, description="Against independent pools."
    )
    degrees_of_freedom: float = Field(
        ge=1, nullable=True, description="Units less sampling strata."
    )
    effective_degrees_of_freedom: float = Field(
        ge=1, nullable=True, description="Satterthwaite's, for clusters of unequal weight."
    )

    @dataframe_check
    @classmethod
    def limits_are_in_order(cls, table: pd.DataFrame) -> bool:
        prefixes = ("", "bias_", "robust_")
        return _in_order(table, *((f"{prefix}lower", f"{prefix}upper") for prefix in prefixes))

    @dataframe_check
    @classmethod
    def positive_pools_are_among_the_pools(cls, table: pd.DataFrame) -> bool:
        return _in_order(table, ("positive_pools", "pools"))


class ChangeTable(DomainTable):
    """change.csv. Figures are missing where either round has no estimate."""

    previous_round: str = Field(description="The round compared with.")
    change: float = _between(-1, 1, "This round's estimate less that one's.", nullable=True)
    lower: float = _between(-1, 1, "The lower confidence limit.", nullable=True)
    upper: float = _between(-1, 1, "The upper confidence limit.", nullable=True)
    common_change: float = _between(-1, 1, "Over the strata that both sampled.", nullable=True)
    common_lower: float = _between(-1, 1, "Its lower limit.", nullable=True)
    common_upper: float = _between(-1, 1, "Its upper limit.", nullable=True)

    @dataframe_check
    @classmethod
    def limits_enclose_the_change(cls, table: pd.DataFrame) -> bool:
        return _in_order(table, ("lower", "change"), ("change", "upper"))


class DesignTable(DomainTable):
    """design.csv: the plan for the next round, from `results.plan.StratumPlan`."""

    pool_size: int = Field(ge=1, description="The size for estimating prevalence.")
    pools: int = Field(ge=0, description="First-stage pools to test.")
    specimens: int = Field(ge=0, description="Specimens to collect.")
    expected_tests: float = Field(ge=0, description="Retests included.")
    expected_cost: float = Field(ge=0, description="In tests, if no cost is set.")
    pool_size_low: int = Field(ge=1, description="The smallest size that does nearly as well.")
    pool_size_high: int = Field(ge=1, description="The largest size that does nearly as well.")
    planning_prevalence: float = _proportion("The prevalence planned for.")
    planning_low: float = _proportion("The lower end of the range planned for.")
    planning_high: float = _proportion("Its upper end.")
    expected_width: float = Field(ge=0, description="Of the stratum's whole interval.")
    chance_none_positive: float = _proportion("That no pool is positive.")
    chance_all_positive: float = _proportion("That every pool is positive.")
    screening_pool_size: int = Field(ge=1, description="The Dorfman size for finding cases.")
    screening_tests_saved: float = Field(le=1, description="The share of tests that it saves.")
    screening_sensitivity: float = _proportion("The share of cases that it finds.")

    @dataframe_check
    @classmethod
    def ranges_are_in_order(cls, table: pd.DataFrame) -> bool:
        return _in_order(
            table, ("pool_size_low", "pool_size_high"), ("planning_low", "planning_high")
        )


class MultilevelTable(DomainTable):
    """multilevel.csv. It also has the domains with no specimen."""

    specimens: int = Field(ge=0, description="Specimens in the usable first-stage pools.")
    estimate: float = _proportion("The posterior median.", nullable=True)
    mad: float = _proportion("The median absolute deviation, unscaled.", nullable=True)
    lower: float = _proportion("The lower end of the shortest credible interval.", nullable=True)
    upper: float = _proportion("Its upper end.", nullable=True)

    @dataframe_check
    @classmethod
    def limits_are_in_order(cls, table: pd.DataFrame) -> bool:
        return _in_order(table, ("lower", "upper"))


def _ratio(description: str) -> Any:
    return Field(ge=0, nullable=True, description=description)


class RegressionTable(ResultTable):
    """regression.csv. A row without figures has a flag that says why."""

    round: str = Field(description="The round's label.")
    term: str = Field(description="One of `regression.terms`, or `(Intercept)`.")
    level: str = Field(nullable=True, description="Missing for a slope.")
    reference: str = Field(nullable=True, description="The level that it is compared with.")
    coefficient: float = Field(nullable=True, description="On the link's scale.")
    standard_error: float = Field(ge=0, nullable=True, description="Its own, for sampling alone.")
    ratio: float = _ratio("The exponential of the coefficient.")
    lower: float = _ratio("The ratio's lower confidence limit.")
    upper: float = _ratio("Its upper limit; missing if there is none.")
    bias_lower: float = _ratio("The least ratio over the bias ranges.")
    bias_upper: float = _ratio("The greatest ratio over them.")
    robust_lower: float = _ratio("The least lower limit over them.")
    robust_upper: float = _ratio("The greatest upper limit over them.")
    degrees_of_freedom: float = Field(ge=1, nullable=True, description="Of design-based limits.")
    link: str = Field(isin=["logit", "log", "cloglog"], description="The link function.")
    method: str = Field(nullable=True, description="The estimator that ran.")
    flags: str = Field(description="Codes from `results/flags.py`, joined by `;`.")

    @dataframe_check
    @classmethod
    def limits_enclose_the_ratio(cls, table: pd.DataFrame) -> bool:
        return _in_order(table, ("lower", "ratio"), ("ratio", "upper"))

    @dataframe_check
    @classmethod
    def blank_rows_say_why(cls, table: pd.DataFrame) -> bool:
        return not (table["coefficient"].isna() & (table["flags"] == "")).any()


class BiasGridTable(ResultTable):
    """bias_grid.csv: the overall estimate over the main assay's accuracy."""

    sensitivity: float = _proportion("A possible true sensitivity.")
    specificity: float = _proportion("A possible true specificity.")
    estimate: float = _proportion("The overall prevalence, were these known.", nullable=True)
    lower: float = _proportion("The lower confidence limit.", nullable=True)
    upper: float = _proportion("The upper confidence limit.", nullable=True)

    @dataframe_check
    @classmethod
    def limits_are_in_order(cls, table: pd.DataFrame) -> bool:
        return _in_order(table, ("lower", "upper"))


def _verdict(words: list[str], description: str) -> Any:
    return Field(isin=words, nullable=True, description=description)


class ComparisonTable(ResultTable):
    """comparisons.csv. Figures are missing where the level or its reference has no estimate."""

    round: str = Field(description="The round's label.")
    column: str = Field(description="The strata column.")
    level: str = Field(description="One of its labels.")
    reference: str = Field(description="The label that it is compared with.")
    difference: float = _between(-1, 1, "The level's estimate less the reference's.", True)
    difference_lower: float = _between(-1, 1, "Its lower confidence limit.", True)
    difference_upper: float = _between(-1, 1, "Its upper confidence limit.", True)
    ratio: float = _ratio("The level over the reference. A ratio with no bound is missing.")
    ratio_lower: float = _ratio("Its lower confidence limit.")
    ratio_upper: float = _ratio("Its upper confidence limit.")
    difference_robust_lower: float = _between(-1, 1, "The least over the bias ranges.", True)
    difference_robust_upper: float = _between(-1, 1, "The greatest over them.", True)
    ratio_robust_lower: float = _ratio("The least lower limit over the bias ranges.")
    ratio_robust_upper: float = _ratio("The greatest upper limit over them.")
    difference_standard_error: float = Field(ge=0, nullable=True, description="For sampling alone.")
    ratio_standard_error: float = Field(ge=0, nullable=True, description="For sampling alone.")
    degrees_of_freedom: float = Field(gt=0, nullable=True, description="Satterthwaite's.")
    verdict: str = _verdict(["higher", "lower", "unclear"], "Under the stated accuracy.")
    robust_verdict: str = _verdict(["higher", "lower", "unclear"], "Over the bias ranges.")
    flags: str = Field(description="Codes from `results/flags.py`, joined by `;`.")

    @dataframe_check
    @classmethod
    def limits_enclose_the_figures(cls, table: pd.DataFrame) -> bool:
        chain = ("_robust_lower", "_lower", "", "_upper", "_robust_upper")
        pairs = [
            (name + a, name + b) for name in ("difference", "ratio") for a, b in pairwise(chain)
        ]
        return _in_order(table, *pairs)


class TrendTable(ResultTable):
    """trend.csv: a row for the whole survey, and one for each compared level."""

    round: str = Field(description="The last round.")
    first_round: str = Field(description="The first round.")
    column: str = Field(nullable=True, description="The strata column; missing for the whole.")
    level: str = Field(nullable=True, description="One of its labels.")
    rounds: int = Field(ge=3, description="Those in which the row has an estimate.")
    slope: float = Field(description="The change in prevalence from one round to the next.")
    lower: float = Field(description="Its lower confidence limit.")
    upper: float = Field(description="Its upper confidence limit.")
    robust_lower: float = Field(nullable=True, description="The least over the bias ranges.")
    robust_upper: float = Field(nullable=True, description="The greatest over them.")
    verdict: str = _verdict(["rising", "falling", "unclear"], "Under the stated accuracy.")
    robust_verdict: str = _verdict(["rising", "falling", "unclear"], "Over the bias ranges.")
    least_count: int = Field(ge=0, description="In any row of these rounds, for suppression.")
    flags: str = Field(description="Codes from `results/flags.py`, joined by `;`.")

    @dataframe_check
    @classmethod
    def limits_enclose_the_slope(cls, table: pd.DataFrame) -> bool:
        chain = ("robust_lower", "lower", "slope", "upper", "robust_upper")
        return _in_order(table, *pairwise(chain))


class ThresholdTable(DomainTable):
    """threshold.csv. Figures are missing where mixed pools cannot separate a domain."""

    estimate: float = _proportion("As in prevalence.csv.", nullable=True)
    threshold: float = _proportion("The prevalence that the row is judged against.")
    direction: str = Field(isin=["below", "above"], description="The side that meets it.")
    limit: float = _proportion("The confidence limit on the other side.", nullable=True)
    verdict: str = _verdict(["met", "not_met"], "By that limit.")
    robust_limit: float = _proportion("The farthest over the bias ranges.", nullable=True)
    robust_verdict: str = _verdict(["met", "not_met"], "By the robust limit.")
    specimens_needed: float = Field(
        ge=1, nullable=True, coerce=True, description="For a new survey to meet it."
    )
    interval: str = Field(isin=["exact", "effective-exact"], description="How the limit was found.")

    @dataframe_check
    @classmethod
    def a_robust_verdict_is_no_kinder(cls, table: pd.DataFrame) -> bool:
        return not ((table["robust_verdict"] == "met") & (table["verdict"] != "met")).any()


MODELS: dict[str, type[ResultTable]] = {
    "prevalence.csv": PrevalenceTable,
    "change.csv": ChangeTable,
    "comparisons.csv": ComparisonTable,
    "trend.csv": TrendTable,
    "threshold.csv": ThresholdTable,
    "design.csv": DesignTable,
    "multilevel.csv": MultilevelTable,
    "regression.csv": RegressionTable,
    "bias_grid.csv": BiasGridTable,
}


def validate_table(file: str, table: pd.DataFrame, strata: Sequence[str]) -> None:
    """Raise BrokenContract unless the rows of this file, of one round or many, fit its model."""
    model = MODELS[file]
    schema = model.to_schema()
    if issubclass(model, DomainTable):
        about = "The label; missing where the row covers all levels."
        labels = {name: Column(str, nullable=True, description=about) for name in strata}
        schema = schema.add_columns(labels)
        schema.unique = ["round", "scope", *strata]
    if table.empty:  # a CSV file with only a header has no types
        table = table.astype({n: c.dtype.type for n, c in schema.columns.items() if n in table})
    enforce(schema, table, file)
