"""The `multilevel` section."""

from typing import Literal

from pydantic import Field

from seropool.config.section import Section


class MultilevelConfig(Section):
    """Multilevel regression and poststratification. Off when the section is absent."""

    factors: list[str] | None = None
    """The `strata` columns that get varying intercepts. Absent: all of them."""
    covariates: list[str] = []
    """Numeric columns of the population table, such as an area's density, that get a slope."""
    cluster: str | None = None
    """The population table's column of cluster ids, if it counts people by cluster. Clusters in
    the lab files get varying intercepts with or without it."""
    prior_prevalence: float | None = Field(default=None, gt=0, lt=1)
    """What earlier studies suggest for the average person. Absent: uniform on 0 to 1."""
    prior_intercept_sd: float = Field(default=1.0, gt=0)
    """SD of the normal prior around `prior_prevalence`, on the logit scale."""
    prior_slope_sd: float = Field(default=1.0, gt=0)
    """SD of the normal prior of each standardised covariate's slope."""
    prior_group_sd: float = Field(default=0.5, gt=0)
    """Scale of the half-normal prior of each factor's SD, and of the clusters'."""
    chains: int = Field(default=4, ge=2, le=64)
    """Markov chains. Results do not depend on how many run at once."""
    warmup: int = Field(default=500, ge=20, le=100_000)
    """Tuning iterations of each chain."""
    draws: int = Field(default=1000, ge=20, le=100_000)
    """Draws kept from each chain."""
    seed: int = Field(default=1, ge=0, lt=2**32)
    """Seeds the sampler, so that equal data give equal results."""
    headline: Literal["direct", "model"] = "direct"
    """The estimate that leads the report. A fit that fails its diagnostics never does."""

    def check_against(self, strata: list[str], has_population: bool) -> None:
        """Raise ValueError where this section disagrees with the rest of the config."""
        for key, names in (("factors", self.factors or []), ("covariates", self.covariates)):
            if len(set(names)) < len(names):
                raise ValueError(f"multilevel.{key}: a column is named twice. Name each once")
        for name in self.factors or ():
            if name not in strata:
                raise ValueError(
                    f"multilevel.factors: '{name}' is not in `strata`. Add it there, so that "
                    "results and population counts are kept by it"
                )
        if self.covariates and not has_population:
            raise ValueError(
                "multilevel.covariates are columns of the population table, and there is none. "
                "Add `population: {file: ...}`"
            )
