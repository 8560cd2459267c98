"""What every estimator returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from seropool.model.dilution import Array


@dataclass(frozen=True)
class Fit:
    """Estimates with one row per assay scenario and one column per row of the prevalence table."""

    estimate: Array
    """Not clipped to [0, 1]. NaN only where the data cannot separate strata."""
    lower: Array
    upper: Array
    """Limits for sampling error alone, within [0, 1]."""
    method: str
    intervals: list[str]
    """The interval used for each table row."""
    flags: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    """Which table rows carry each flag, in the first scenario."""
    design_effect: float = 1.0
    degrees_of_freedom: float = np.inf
    """Both for the overall estimate in the first scenario."""
