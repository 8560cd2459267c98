"""The `estimate` section."""

from typing import Literal

from pydantic import Field

from seropool.config.section import Section

Method = Literal["auto", "mle", "firth", "gart", "moment", "mir"]
Interval = Literal[
    "auto", "profile", "skew-score", "score", "likelihood", "exact", "wald", "korn-graubard"
]


class EstimateConfig(Section):
    """How prevalence is estimated."""

    method: Method = "auto"
    """The point estimator. `auto` is Firth's bias-reduced likelihood."""
    interval: Interval = "auto"
    """The confidence interval. `auto` is `profile`, or `skew-score` for one stratum of
    independent pools without retests. `korn-graubard` matches R's survey, for individual tests."""
    level: float = Field(0.95, ge=0.5, le=0.9999)
    """Confidence level, as a proportion."""
    clusters: Literal["auto", "shared", "nested"] = "auto"
    """`shared`: an id names one cluster in all of `strata`, as when a village gives specimens to
    several age groups. `auto`: the same, with a warning where ids look numbered within a column.
    `nested`: clusters were drawn within each of `strata`; prefer `sampling.strata` to say so."""
