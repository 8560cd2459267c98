"""How pooling lowers sensitivity (Santos, Pestana and Martins)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seropool.common.arrays import Array
from seropool.config.assay import DilutionConfig
from seropool.errors import ConfigError


@dataclass(frozen=True)
class Load:
    """The number of targets in a positive specimen's aliquot, with generating function G."""

    model: str
    mean: float
    shape: float = 0.0
    """Binomial: trials. Negative binomial: r. Logarithmic: θ/(1 − θ)."""

    def missed(self, size: ArrayLike) -> Array:
        """G(1 − 1/k): the chance that a positive member puts no target in its pool's aliquot."""
        share = 1 / np.asarray(size, dtype=float)
        if self.model == "poisson":
            return np.exp(-self.mean * share)
        if self.model == "binomial":
            return (1 - self.mean / self.shape * share) ** self.shape
        if self.model == "negative-binomial":
            return (1 + self.mean / self.shape * share) ** -self.shape
        return 1 - np.log1p(self.shape * share) / np.log1p(self.shape)


@dataclass(frozen=True)
class MeasuredSensitivity:
    """Sensitivity by pool size, as a multiple of the assay's stated sensitivity."""

    sizes: tuple[int, ...]
    ratios: tuple[float, ...]

    def ratio(self, size: ArrayLike) -> Array:
        if (largest := int(np.max(size))) > self.sizes[-1]:
            raise ConfigError(
                f"A pool of {largest} is larger than any in the assay's dilution table, which ends "
                f"at {self.sizes[-1]}. Add its sensitivity to `dilution.sensitivity`."
            )
        return np.asarray(np.interp(np.asarray(size, dtype=float), self.sizes, self.ratios))


Dilution = Load | MeasuredSensitivity


def dilution_from_config(config: DilutionConfig, sensitivity: float) -> Dilution:
    if config.sensitivity:
        table = dict(sorted(({1: sensitivity} | config.sensitivity).items()))
        return MeasuredSensitivity(tuple(table), tuple(se / sensitivity for se in table.values()))
    assert config.mean is not None
    if config.model == "logarithmic":
        return Load(config.model, config.mean, _logarithmic_odds(config.mean))
    return Load(config.model, config.mean, config.trials or config.dispersion or 0.0)


def _logarithmic_odds(mean: float) -> float:
    """Solve mean = t / log(1 + t) for t = θ/(1 − θ)."""
    from scipy.optimize import brentq

    return float(brentq(lambda odds: odds / np.log1p(odds) - mean, 1e-12, 1 + 2 * mean**2))
