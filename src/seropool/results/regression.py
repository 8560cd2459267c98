"""What a round's regression found besides its table: `results/<round>/regression.json`."""

from pydantic import BaseModel

from seropool.config.regression import LinkName
from seropool.results.analysis import RoundWarning

INTERCEPT = "(Intercept)"


class RegressionSummary(BaseModel):
    round: str
    link: LinkName
    specimens: int
    pools: int
    """Those that the regression used."""
    specimens_left_out: int
    pools_left_out: int
    """Those of the pools in which a member lacks a covariate."""
    design_based: bool
    """Whether the errors are from the variation between sampled units, and not from the model."""
    clustered: bool
    weighted: bool
    least_count: int
    """The fewest specimens, positive pools, negative pools or people found positive in any level,
    or among the pools left out."""
    cautions: list[RoundWarning]
