"""The `regression` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from seropool.config.section import Section

LinkName = Literal["logit", "log", "cloglog"]


class RegressionConfig(Section):
    """Regression of each specimen's status on its own covariates. Off when it is absent."""

    terms: list[str] = Field(min_length=1)
    """Columns of the lab files or of a joined file. They need not be in `strata`. A column of
    numbers gets a slope, and any other a coefficient for each level but its reference."""
    link: LinkName = "logit"
    """`logit` gives odds ratios, `log` prevalence ratios, and `cloglog` hazard ratios."""
    reference: dict[str, str] = {}
    """A term's reference level. Naming one makes a column of numbers categorical. Absent: the
    level in `compare`, or else the first in natural order."""
    method: Literal["auto", "mle"] | None = None
    """`auto` reduces the bias of coefficients and of design-based errors. `mle` is maximum
    likelihood, as in R. Absent: `mle` if `estimate.method` is, and otherwise `auto`."""

    @model_validator(mode="after")
    def _references_are_of_terms(self) -> Self:
        for name in self.reference:
            if name not in self.terms:
                raise ValueError(f"`reference` names '{name}', which is not in `terms`. Add it")
        return self
