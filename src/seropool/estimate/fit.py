"""What the fits of unmixed and of mixed pools both return, and what is made of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np

from seropool.common.arrays import Array, Index, Mask

if TYPE_CHECKING:  # the report's job compares rounds, and should not wait for SciPy
    from scipy.sparse import csr_array


class Terms(Protocol):
    """Independent estimates whose weighted sums are the domains.

    A term is a stratum, or a domain's part in a block of strata that mixed pools connect. Arrays
    are indexed by term, then by assay scenario.
    """

    weights: "csr_array"
    """Domains × terms."""
    estimate: Array
    """Not clipped to [0, 1]."""
    centre: Array
    """What intervals are built around; `estimate`, unless another method was asked for."""
    hidden_variance: Array
    """What a small stratum's estimated variance lacks, as p̂q̂/n does; NaN for a single pool."""
    slack: Array
    """Below and above: how far the term may be from the part of it that the pools can tell."""
    above_ceiling: Mask
    """More pools are positive than the sensitivity allows at any prevalence."""
    prefix: str
    """Goes before the name of a classical interval in the table."""

    def distances(self, term: Index, critical: Array) -> Array:
        """How far these terms can fall and rise before their tests reach each critical value.

        `critical` is terms × levels, and the result is side × term × scenario × level.
        """

    def classical_limits(self, name: str, term: Index, z: float, inflation: Array) -> Array:
        """A named interval for each of these terms alone; NaN where it is empty."""

    def wald_variance(self) -> Array:
        """1/I at the estimate."""


class Linearisation(NamedTuple):
    """How the estimates under the stated accuracy answer to each pool."""

    influence: "csr_array"
    """Patterns × domains: how far one pool of weight 1 moves the estimate, if shares are known."""
    response: Array
    """By pattern: its mean influence on the overall estimate if its members' risk were doubled."""
    domain_variance: Array
    """The variance for independent pools, Σw²/I."""
    hidden_variance: Array
    """By domain: what that lacks because strata are small."""
    stratum_variance: Array
    prevalence: Array
    """By stratum, not clipped."""
    steady_prevalence: Array
    """The same, less the noise of strata that mixed pools hardly tell apart."""


class PartFit(Protocol):
    """Some of a round's strata, fitted under each assay scenario."""

    def linearise(self, weights: "csr_array") -> Linearisation:
        """In the first scenario. `weights` is domains × these strata."""

    def cluster_correction(self, between_cluster_cv2: Array) -> Array:
        """By stratum and scenario: what (σ/p)² among clusters, by stratum, adds to the estimate."""

    def terms(self, weights: "csr_array", between_cluster_cv2: Array, critical: float) -> Terms:
        """`between_cluster_cv2` is by stratum, and `critical` the overall row's critical value."""


@dataclass(frozen=True)
class Fit:
    """Estimates with one row per assay scenario and one column per domain."""

    estimate: Array
    """Not clipped to [0, 1]. NaN only where the data cannot separate strata."""
    lower: Array
    upper: Array
    """Limits for sampling error alone, within [0, 1]."""
    intervals: list[str]
    """The interval used for each domain, in the first scenario."""
    slack: Array
    """The part of each interval's width that is not sampling error, in the first scenario."""

    @classmethod
    def stack(cls, fits: Sequence["Fit"], unknown: Mask) -> "Fit":
        """Join the scenarios of several fits, with no estimate for the `unknown` domains."""
        return cls(
            np.where(unknown, np.nan, np.vstack([fit.estimate for fit in fits])),
            np.vstack([fit.lower for fit in fits]),
            np.vstack([fit.upper for fit in fits]),
            fits[0].intervals,
            fits[0].slack,
        )


class AccuracyParameter(NamedTuple):
    assay: str
    measure: Literal["sensitivity", "specificity"]


@dataclass(frozen=True)
class Estimates:
    """The table's figures under the stated accuracy."""

    fit: Fit
    """The stated accuracy, then each validated parameter at its lower and its upper limit."""
    parameters: list[AccuracyParameter]
    lower: Array
    upper: Array

    @property
    def unclipped(self) -> Array:
        return self.fit.estimate[0]

    @property
    def estimate(self) -> Array:
        return np.clip(self.unclipped, 0, 1)

    @property
    def shifts(self) -> Array:
        """By parameter, limit and domain: how far that limit moves the estimate."""
        return (self.fit.estimate[1:] - self.unclipped).reshape(-1, 2, len(self.unclipped))


def mover_margins(below: Array, above: Array, shifts: Array) -> tuple[Array, Array]:
    """Add the validation counts' uncertainty to each margin: √(margin² + Σ shift²)."""
    down, up = np.minimum(shifts.min(1), 0), np.maximum(shifts.max(1), 0)
    return np.sqrt(below**2 + (down**2).sum(0)), np.sqrt(above**2 + (up**2).sum(0))
