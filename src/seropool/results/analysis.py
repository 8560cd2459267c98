"""What a round's analysis found besides its table: `results/<round>/analysis.json`."""

from collections.abc import Mapping, Sequence
from typing import Literal

from pydantic import BaseModel

from seropool.results.software import METHOD_VERSION

_ROUNDS_NAMED = 8


class RoundWarning(BaseModel):
    """Something a reader should know, in plain words that quote no count and no estimate."""

    code: str
    text: str
    serious: bool = False
    """Serious ones belong on a report's first screen."""


def warning_lines(by_round: Mapping[str, Sequence[RoundWarning]], target: str = "") -> list[str]:
    """Word rounds' warnings for a terminal: each text once, and the serious ones first."""
    rounds: dict[tuple[bool, str], list[str]] = {}
    for label, warnings in by_round.items():
        for warning in warnings:
            rounds.setdefault((warning.serious, warning.text), []).append(label)
    lines = []
    for (serious, text), labels in sorted(rounds.items(), key=lambda item: not item[0][0]):
        named = ", ".join(labels[-_ROUNDS_NAMED:])
        if len(labels) > _ROUNDS_NAMED:
            named += f" and {len(labels) - _ROUNDS_NAMED:,} earlier"
        place = ", ".join(filter(None, [target, f"round{'s' * (len(labels) > 1)} {named}"]))
        lines.append(f"{'Warning' if serious else 'Note'}, {place}: {text}")
    return lines


class StatedAccuracy(BaseModel):
    value: float
    counts: tuple[int, int] | None
    """Validation counts (correct, tested); None when the value is taken as known."""
    limits: tuple[float, float] | None
    """The validation counts' confidence limits."""
    range: tuple[float, float]
    """Where the field value may lie: the range of the bias bounds."""
    range_source: Literal["config", "validation", "default"]
    """`validation` is the default range, stretched if need be to the validation counts' limits."""


class AssayUsed(BaseModel):
    name: str
    tests: int
    sensitivity: StatedAccuracy
    specificity: StatedAccuracy
    cross_reactive: float = 0.0
    """The share of false positives that recur in every test of the specimen."""
    cross_reactive_range: tuple[float, float] = (0.0, 0.0)
    dilution: str | None
    """The dilution model in a phrase."""


class Scenario(BaseModel):
    """The bias of the overall estimate if the main assay's true accuracy were this pair."""

    name: str
    sensitivity: float
    specificity: float
    cross_reactive: float = 0.0
    estimate: float
    """The overall estimate under the true pair."""
    ruled_out: bool
    """The round has clearly fewer positives than this specificity would give by itself."""
    bias: float
    """The stated estimate less that one, neither clipped at zero."""
    bias_lower: float
    bias_upper: float
    individual_bias: float
    """What the bias would have been had every specimen been tested alone."""


class AssayCheck(BaseModel):
    """Positive pools in which no retest was positive, against the stated accuracy."""

    assay: str
    retested_pools: int
    observed: int
    expected: float
    p_value: float
    """Two-sided."""
    alpha: float
    fires: bool
    specificity: float
    """The specificity the retests support, with its limits."""
    specificity_lower: float
    specificity_upper: float


class Clustering(BaseModel):
    clusters: int
    design_effect: float
    """Of the overall estimate, against independent pools of equal weight."""
    degrees_of_freedom: float | None
    single_cluster_strata: int
    ids_repeat: bool = False
    """Some id was taken for different clusters in different strata."""
    sampling_strata: int = 1
    intracluster_correlation: float | None = None
    """The variance of prevalence among clusters over pq, within strata of known size."""
    finite_population: bool = False
    """Whether the standard errors have the finite population correction."""


WeightedBy = Literal["population", "raking", "sampling_weights", "specimens", "none"]


class Weighting(BaseModel):
    by: WeightedBy
    """How strata are combined; `none` when the survey has no strata."""
    sampling_weights: bool
    """Whether pools carry weights within their stratum."""
    population_covered: float | None
    """The share of the population that lives in sampled strata."""
    unsampled_strata: int
    shares: list[float] = []
    """Each stratum's weight in the overall estimate, in the order of the table."""
    population: dict[str, dict[str, float]] = {}
    """By strata column and level, sampled or not: its share of the population."""

    @property
    def applies(self) -> bool:
        """Whether any specimen may count for more than another."""
        return self.sampling_weights or self.by in ("population", "raking")


class RoundSummary(BaseModel):
    round: str
    method_version: int = METHOD_VERSION
    strata: list[str]
    level: float
    method: str
    stratum_interval: str
    overall_interval: str
    pool_sizes: dict[int, int]
    """First-stage pools by size."""
    retested_pools: int
    """First-stage pools with any follow-up test."""
    testing: Literal["individual", "pools", "dorfman", "multistage"]
    mixed_pools: int
    """Pools whose members come from several strata."""
    assays: list[AssayUsed]
    """The main assay, which made most first-stage tests, comes first."""
    weighting: Weighting
    clustering: Clustering | None
    positives_bunch: bool = False
    """Retests show pool-mates to be alike, so each pool was taken as a cluster."""
    scenarios: list[Scenario]
    tipping_specificity: float | None
    """The main assay's highest specificity at which the overall sampling interval includes zero;
    None if there is none."""
    assay_check: AssayCheck | None
    cautions: list[RoundWarning]
