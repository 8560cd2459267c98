"""What one test does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seropool.common.arrays import Array
from seropool.config.assay import AssayConfig, accuracy_value
from seropool.model.dilution import Dilution, Load, MeasuredSensitivity, dilution_from_config


@dataclass(frozen=True)
class Assay:
    """Se and Sp are numbers, or arrays of scenarios that broadcast against the other arguments."""

    sensitivity: Any = 1.0
    specificity: Any = 1.0
    dilution: Dilution | None = None

    @classmethod
    def from_config(cls, config: AssayConfig) -> "Assay":
        se, sp = accuracy_value(config.sensitivity), accuracy_value(config.specificity)
        return cls(se, sp, dilution_from_config(config.dilution, se) if config.dilution else None)

    def with_accuracy(self, sensitivity: Any, specificity: Any) -> "Assay":
        return replace(self, sensitivity=sensitivity, specificity=specificity)

    def sensitivity_at(self, size: ArrayLike) -> Array:
        """Se for a pool of this size whose aliquot holds a target."""
        if isinstance(self.dilution, MeasuredSensitivity):
            return np.minimum(self.sensitivity * self.dilution.ratio(size), 1.0)
        return self.sensitivity * np.ones(np.shape(size))

    def missed(self, size: ArrayLike) -> Array:
        """The chance that one positive member puts no target in its pool's aliquot."""
        if isinstance(self.dilution, Load):
            return self.dilution.missed(size)
        return np.zeros(np.shape(size))

    def positive_given(self, size: ArrayLike, positives: ArrayLike) -> Array:
        """P(test positive | j positive members) = Se(1 − z) + (1 − Sp)z, z = missed^j."""
        empty = self.missed(size) ** np.asarray(positives)
        return self.sensitivity_at(size) * (1 - empty) + (1 - self.specificity) * empty

    def positive_rate(self, size: ArrayLike, prevalence: ArrayLike) -> Array:
        """θ = Se − J(1 − d·p)^k, where d = 1 − missed is 1 without dilution."""
        youden = self.sensitivity_at(size) + self.specificity - 1
        with np.errstate(divide="ignore"):
            log_empty = np.log1p(-(1 - self.missed(size)) * np.asarray(prevalence))
        return 1 - self.specificity - youden * np.expm1(np.asarray(size) * log_empty)

    def positive_rate_slope(self, size: ArrayLike, prevalence: ArrayLike) -> Array:
        """dθ/dp = J·k·d(1 − d·p)^(k − 1)."""
        k, detected = np.asarray(size), 1 - self.missed(size)
        youden = self.sensitivity_at(size) + self.specificity - 1
        return youden * k * detected * (1 - detected * np.asarray(prevalence)) ** (k - 1)

    def prevalence_at(self, size: ArrayLike, rate: ArrayLike) -> Array:
        """The p in [0, 1] whose θ is nearest to this rate."""
        youden = self.sensitivity_at(size) + self.specificity - 1
        reached = np.clip((np.asarray(rate) - (1 - self.specificity)) / youden, 0, 1)
        with np.errstate(divide="ignore"):
            reaching = -np.expm1(np.log1p(-reached) / np.asarray(size))
        return np.minimum(reaching / (1 - self.missed(size)), 1.0) + 0.0


Assays = Mapping[str, Assay]
