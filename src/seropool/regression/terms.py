"""The model matrix, and the coefficients that these pools can tell apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Array, Mask
from seropool.common.folder import natural_key
from seropool.common.labels import label_key
from seropool.regression.members import PooledMembers, TermValues
from seropool.results.regression import INTERCEPT

_NO_SPREAD = 1e-10
_NO_PART = 1e-5
_NEARLY_COLLINEAR = 100
"""A variance inflation factor: the other terms explain 99% of this one."""
_NEARLY_BALANCED = 10
"""How many times less a term varies between pools than it would if they were formed at random."""


class Coefficient(NamedTuple):
    term: str
    level: str | None = None
    reference: str | None = None

    @property
    def is_slope(self) -> bool:
        return self.level is None and self.term != INTERCEPT

    def __str__(self) -> str:
        if self.term == INTERCEPT:
            return "the intercept"
        return self.term if self.level is None else f"{self.term} '{self.level}'"


@dataclass(frozen=True)
class ModelMatrix:
    """The fit has *parameters*, along which the members' rows are orthonormal."""

    coefficients: list[Coefficient]
    rows: Array
    """Members × parameters: the linear predictor is `rows @ parameters`."""
    reported: Array
    """Coefficients × parameters, in the covariates' own units."""
    standardised: Array
    """The same for a step like that between two levels: two standard deviations of a number. The
    intercept is at the numbers' means."""
    constant: Array
    """The parameters that give every member a linear predictor of 1."""
    collinear: Mask
    not_separable: Mask
    """These two mark the coefficients that the parameters leave open."""
    nearly_collinear: Mask
    nearly_not_separable: Mask


def levels_of(term: TermValues, reference: str | None) -> list[int]:
    """List the places of the levels that occur: the reference, then the others in natural order."""
    labels = term.levels or []
    present = np.flatnonzero(np.bincount(term.values.astype(np.intp))).tolist()
    ordered = sorted(present, key=lambda at: natural_key(labels[at]))
    wanted = None if reference is None else label_key(reference)
    return sorted(ordered, key=lambda at: label_key(labels[at]) != wanted)


def model_matrix(members: PooledMembers, references: dict[str, str]) -> ModelMatrix:
    """Code the terms, and leave out the directions about which the pools say nothing."""
    share = members.count / members.count.sum()
    coefficients, matrix, to_reported = _coded(members, share, references)
    gram = (matrix * share[:, None]).T @ matrix
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), _NO_SPREAD))
    spread, axes = np.linalg.eigh(gram * scale * scale[:, None])
    varies, axes = spread > _NO_SPREAD, axes * scale[:, None]
    whitened = axes[:, varies] / np.sqrt(spread[varies])

    # To first order a pool's own test sees its members' mean. Only retests see each member.
    means = members.pool_sums(members.specimens / members.size[members.pool], matrix)
    unsplit = members.by_pool(share) * (1 - members.traced)
    seen = (means * unsplit[:, None]).T @ means
    if members.traced.any():
        seen += (matrix * (share * members.traced[members.pool])[:, None]).T @ matrix
    visible, turned = np.linalg.eigh(whitened.T @ seen @ whitened)
    told, turned = visible > _NO_SPREAD, whitened @ turned
    basis = turned[:, told]

    def has_part_in(directions: Array) -> Mask:
        # A constant number is centred to nothing, but is still confounded with the intercept.
        unit = directions / np.abs(directions).max(axis=0)
        parts = np.abs(to_reported @ unit) / np.abs(to_reported.diagonal())[:, None]
        return np.asarray((parts > _NO_PART).any(axis=1))

    collinear = has_part_in(axes[:, ~varies])
    variance = (whitened**2).sum(axis=1)
    own_spread = gram.diagonal() - gram[0] ** 2
    pooled_variance = (basis**2 / visible[told]).sum(axis=1)
    return ModelMatrix(
        coefficients,
        matrix @ basis,
        to_reported @ basis,
        basis,
        basis.T @ gram[0],
        collinear,
        has_part_in(turned[:, ~told]) & ~collinear,
        variance * own_spread > _NEARLY_COLLINEAR,
        pooled_variance > _NEARLY_BALANCED * variance * (share @ members.size[members.pool]),
    )


def _coded(
    members: PooledMembers, share: Array, references: dict[str, str]
) -> tuple[list[Coefficient], Array, Array]:
    """The coefficients, the standardised columns, and the map back to the covariates' units."""
    coefficients, columns = [Coefficient(INTERCEPT)], [np.ones(len(share))]
    centres, steps = [0.0], [1.0]
    for term in members.terms:
        if term.levels is None:
            constant = np.ptp(term.values) == 0
            centre = float(term.values[0] if constant else share @ term.values)
            step = 1.0 if constant else 2 * float(share @ (term.values - centre) ** 2) ** 0.5
            if np.isin(term.values, [term.values.min(), term.values.max()]).all() and not constant:
                step = float(np.ptp(term.values))
            coefficients.append(Coefficient(term.name))
            columns.append((term.values - centre) / step)
            centres, steps = [*centres, centre], [*steps, step]
            continue
        reference, *others = levels_of(term, references.get(term.name))
        for level in others:
            coefficients.append(Coefficient(term.name, term.levels[level], term.levels[reference]))
            columns.append((term.values == level).astype(float))
            centres, steps = [*centres, 0.0], [*steps, 1.0]
    to_reported = np.diag(1 / np.array(steps))
    to_reported[0] -= np.array(centres) / steps
    return coefficients, np.column_stack(columns), to_reported
