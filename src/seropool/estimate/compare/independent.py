"""Each row's own limits and variances, of which comparisons and trends are made."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from seropool.common.arrays import Array, Mask
from seropool.common.labels import label_key
from seropool.config import Config
from seropool.estimate.compare.contrast import Margins
from seropool.estimate.estimator import Estimator
from seropool.estimate.fit import Fit
from seropool.estimate.sample import Sample
from seropool.estimate.survey.variance import SurveyVariance


class ComparedLevel(NamedTuple):
    column: str
    level: str
    row: int
    """In the prevalence table."""
    is_reference: bool


class IndependentEstimator(Estimator):
    """Gives the table's estimates, with limits that no design effect has widened.

    A contrast has a design effect of its own. Where groups share clusters, it is far smaller.
    """

    def __init__(self, sample: Sample, config: Config, population: pd.DataFrame | None) -> None:
        # The other intervals are for one row, and Korn and Graubard's has its design effect inside.
        settings = config.estimate.model_copy(update={"interval": "auto"})
        super().__init__(sample, config.model_copy(update={"estimate": settings}), population)
        self.z = float(ndtri((1 + settings.level) / 2))
        self.levels = self._levels(config.compare or {})

    @cached_property
    def variance(self) -> SurveyVariance:
        variance = super().variance
        variance.inflation = variance.correction_slope**2
        return variance

    @cached_property
    def measured(self) -> Mask:
        """By domain: its own units show how much it varies."""
        return ~self.variance.unmeasured & (self.variance.sandwich > 0)

    @cached_property
    def design_variance(self) -> Array:
        """By domain: the sandwich without its known shortfall, or else from the round's effect."""
        variance = self.variance
        shown = variance.sandwich / np.where(self.measured, variance.recovered, 1)
        return np.where(self.measured, shown, variance.effect * variance.independent)

    def margins(self, fit: Fit) -> Margins:
        """Give the distances to a fit's limits, by scenario and domain."""
        below, above = fit.estimate - fit.lower, fit.upper - fit.estimate

        def uncut(cut: Array, other: Array) -> Array:
            # A limit cut off at 0 or 1 hides spread. A score interval's margins multiply to z²·V.
            implied = self.z**2 * self.variance.independent / np.maximum(other, 1e-300)
            return np.maximum(cut, np.minimum(implied, other))

        return Margins(
            fit.estimate,
            np.where(fit.lower > 0, below, uncut(below, above)),
            np.where(fit.upper < 1, above, uncut(above, below)),
        )

    def _levels(self, references: Mapping[str, str]) -> list[ComparedLevel]:
        labels, levels = self.domains.labels, []
        scope = "margin" if "margin" in labels["scope"] else "stratum"
        for column, reference in references.items():
            own = {
                label: row
                for row, label in enumerate(labels[column])
                if label is not None and labels["scope"][row] == scope
            }
            alike = (label for label in own if label_key(label) == label_key(reference))
            meant = reference if reference in own else next(alike, None)
            levels += [ComparedLevel(column, name, row, name == meant) for name, row in own.items()]
        return levels
