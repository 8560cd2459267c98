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
    """`rows` holds what to estimate: each table row's separable part, then the bounding means."""

    def __init__(self, tested: sparse.csr_array, weights: sparse.csr_array) -> None:
        overlap = (tested.T @ tested).tocsr()
        self.linked = np.flatnonzero(np.diff(overlap.indptr) != 1)
        strength, directions = np.linalg.eigh(overlap[self.linked][:, self.linked].toarray())
        self.seen = directions[:, strength > _ROUNDING * strength.max(initial=0)]
        lost = directions[:, strength < _WEAKEST]
        remainder = weights[:, self.linked] @ lost @ lost.T
        remainder[np.abs(remainder) < _ROUNDING] = 0
        self.partial = np.flatnonzero(remainder.any(axis=1))
        """The table rows with a remainder."""
        remainder = (
            sparse.csr_array(remainder) @ sparse.eye_array(weights.shape[1]).tocsr()[self.linked]
        )
        separable = weights - remainder
        self.scale = np.maximum(abs(separable).sum(axis=1), _ROUNDING)
        self.covered = separable.sum(axis=1)

        # x·p ≤ max(x/v)·(v·p) for x ≥ 0, where v is the mean composition of the tests that hold x.
        remainder = remainder[self.partial].toarray()
        sides = np.vstack([np.maximum(-remainder, 0), np.maximum(remainder, 0)])
        means = sides @ overlap
        means /= np.maximum(means.sum(axis=1, keepdims=True), _ROUNDING)
        self._ratio = (sides / np.maximum(means, 1e-100)).max(axis=1, initial=0)
        self._most = sides.sum(axis=1)
        self.rows = sparse.vstack(
            [separable / self.scale[:, None], sparse.csr_array(means)]
        ).tocsr()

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

    def slack(self, upper: Array) -> Array:
        """How far each table row can lie below and above its separable part, given the upper
        limits of `rows`."""
        table_rows = len(self.scale)
        slack = np.zeros((2, table_rows))
        bound = np.minimum(self._ratio * upper[table_rows:], self._most)
        slack[:, self.partial] = bound.reshape(2, -1)
        return slack
