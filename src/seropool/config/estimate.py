"""The `estimate` section."""

from typing import Literal

from pydantic import Field

from seropool.config.section import Section

Method = Literal["auto", "mle", "firth", "gart", "moment", "mir"]
Interval = Literal["auto", "likelihood", "score", "skew-score", "exact", "wald"]


class EstimateConfig(Section):
    """How prevalence is estimated."""

    method: Method = "auto"
    """The point estimator. `auto` is Firth's bias-reduced likelihood."""
    interval: Interval = "auto"
    """The confidence interval. `auto` is a skewness-corrected score interval."""
    level: float = Field(0.95, ge=0.5, le=0.9999)
    """Confidence level, as a proportion."""
    clusters: Literal["nested", "shared"] = "nested"
    """`nested`: one cluster id in two strata names two clusters. `shared`: it names the same one,
    as when a village gives specimens to several age groups."""
