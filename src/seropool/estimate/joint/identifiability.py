"""Which weighted means of strata the pools' compositions can tell, and bounds for the rest.

A test sees only the mean prevalence of its material, so the data speak to combinations of the
tested compositions and to nothing else. What a row has beyond them is bounded by p ≥ 0 alone.
"""

from typing import Any

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array

Matrix = Any
"""Dense, or sparse when most strata share no pool with another."""

# A contrast is lost if all the tests together hold less of it than one specimen would.
_WEAKEST = 0.5
_ROUNDING = 1e-9


class Identifiability:
    def __init__(self, tested: sparse.csr_array) -> None:
        self.overlap = overlap = (tested.T @ tested).tocsr()
        self.linked = np.flatnonzero(np.diff(overlap.indptr) != 1)
        strength, directions = np.linalg.eigh(overlap[self.linked][:, self.linked].toarray())
        self.seen = directions[:, strength > _ROUNDING * strength.max(initial=0)]
        self.lost = directions[:, strength < _WEAKEST]

    def split(self, weights: sparse.csr_array) -> "SeparableRows":
        """Divide each row of weights into what the pools can tell, and a remainder."""
        remainder = weights[:, self.linked] @ self.lost @ self.lost.T
        remainder[np.abs(remainder) < _ROUNDING] = 0
        placed = sparse.eye_array(weights.shape[1]).tocsr()[self.linked]
        return SeparableRows(weights, sparse.csr_array(remainder) @ placed, self.overlap)

    def inverse(self, information: sparse.csr_array) -> Matrix:
        """The inverse within the combinations that the tests see."""
        own = information.diagonal()
        block = information[self.linked][:, self.linked].toarray()
        # Saturated pools hold no information at all; the ridge keeps the inverse finite.
        block += np.diag(1e-12 * (1 + block.diagonal()))
        if self.seen.shape[1] == len(self.linked):
            block = np.linalg.inv(block)
        else:
            block = self.seen @ np.linalg.solve(self.seen.T @ block @ self.seen, self.seen.T)
        alone = 1 / (own + 1e-12)
        alone[self.linked] = 0
        if 4 * len(self.linked) > len(own):
            inverse = np.diag(alone)
            inverse[np.ix_(self.linked, self.linked)] = block
            return inverse
        at = np.repeat(self.linked, len(self.linked)), np.tile(self.linked, len(self.linked))
        return sparse.csr_array((block.ravel(), at), information.shape) + sparse.diags_array(alone)


class SeparableRows:
    """`rows` holds what to estimate: each row's separable part, then the bounding means."""

    def __init__(
        self, weights: sparse.csr_array, remainder: sparse.csr_array, overlap: sparse.csr_array
    ) -> None:
        separable = weights - remainder
        self.scale = np.maximum(abs(separable).sum(axis=1), _ROUNDING)
        self.covered = separable.sum(axis=1)
        self._partial = np.flatnonzero(np.diff(remainder.indptr))

        # x·p ≤ max(x/v)·(v·p) for x ≥ 0, where v is the mean composition of the tests that hold x.
        rest = remainder[self._partial].toarray()
        sides = np.vstack([np.maximum(-rest, 0), np.maximum(rest, 0)])
        means = sides @ overlap
        means /= np.maximum(means.sum(axis=1, keepdims=True), _ROUNDING)
        self._ratio = (sides / np.maximum(means, 1e-100)).max(axis=1, initial=0)
        self._whole = sides.sum(axis=1)
        self.rows = sparse.vstack(
            [separable / self.scale[:, None], sparse.csr_array(means)]
        ).tocsr()

    def slack(self, upper: Array) -> Array:
        """How far each row can lie below and above its separable part, given the upper limits
        of `rows`."""
        count = len(self.scale)
        slack = np.zeros((2, count))
        slack[:, self._partial] = np.minimum(self._ratio * upper[count:], self._whole).reshape(
            2, -1
        )
        return slack
