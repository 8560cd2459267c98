"""What a model fit found besides its table: `results/<round>/multilevel.json`."""

from typing import Literal

from pydantic import BaseModel

from seropool.results.analysis import RoundWarning, WeightedBy


class Posterior(BaseModel):
    """The median, the median absolute deviation (unscaled) and the shortest interval."""

    estimate: float
    mad: float
    lower: float
    upper: float


class Parameter(Posterior):
    kind: Literal["intercept", "slope", "group_sd", "sensitivity", "specificity"]
    name: str
    """The covariate, factor or assay; empty for the intercept."""
    prior: str
    """The prior in a phrase."""


class Diagnostics(BaseModel):
    """Of the last attempt. R-hat and sample sizes are rank-normalised (Vehtari et al. 2021)."""

    attempts: int
    chains: int
    warmup: int
    draws: int
    """Per chain."""
    target_acceptance: float
    divergences: int
    max_r_hat: float
    min_ess_bulk: float
    min_ess_tail: float
    """The worst over all parameters and the overall prevalence."""
    overall_ess: float
    """Bulk effective sample size of the overall prevalence."""
    failures: list[str]
    """Each criterion that was missed, in a sentence. Empty for a clean fit."""


class PredictiveCheck(BaseModel):
    """A count in the data beside the same count in surveys redrawn from the posterior."""

    statistic: str
    """Such as "Positive pools"."""
    factor: str | None = None
    level: str | None = None
    """Set when the count is of one level of one factor."""
    observed: int
    expected: float
    lower: float
    upper: float
    p_value: float
    """Two-sided, but one-sided for the number of strata outside their predicted range."""
    fires: bool
    """Allows for the number of checks."""


class PriorShift(Posterior):
    """The overall prevalence when the centre of the intercept's prior moves on the logit scale."""

    shift: float
    prior_prevalence: float
    method: Literal["fitted", "reweighted", "refitted"]
    reliable: bool


class MultilevelSummary(BaseModel):
    round: str
    level: float
    seed: int
    factors: dict[str, int]
    """Each factor with its number of levels."""
    covariates: list[str]
    sampled_clusters: int
    """0 when the model has no cluster effects."""
    unsampled_clusters: int | None
    """None when the population table does not list clusters."""
    weighting: WeightedBy
    """What the cells are poststratified to; `none` when the survey has no strata."""
    unsampled_strata: int
    unsampled_share: float
    """The share of the population in strata with no specimen, which only the model reaches."""
    converged: bool
    """If False, every row of the table has the flag `not_converged`: never show it as clean."""
    headline: Literal["direct", "model"]
    """The config's choice, but `direct` whenever the fit has not converged."""
    overall: Posterior
    parameters: list[Parameter]
    diagnostics: Diagnostics
    predictive_checks: list[PredictiveCheck]
    prior_sensitivity: list[PriorShift]
    """In order of shift, the fitted prior (0) included."""
    cautions: list[RoundWarning]
