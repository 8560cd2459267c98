"""Functions of p tabulated on one grid, so that all strata and scenarios are solved at once.

Seeing a whole curve brackets its roots globally. Points are evenly spaced in u = log(−log q), where
the curves are smooth enough for a local polynomial to place a root to about eight digits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seropool.common.arrays import Array, Index

STEP = 0.1
_TOP = 30  # u = 3, where q = 2e-9
_POINTS, _SECANT_STEPS = 12, 5
_CENTRE = (_POINTS - 1) / 2
_TO_COEFFICIENTS = np.linalg.inv(
    np.vander((np.arange(_POINTS) - _CENTRE) / _CENTRE, increasing=True)
).T


def to_u(p: Array) -> Array:
    return np.log(-np.log1p(-np.clip(p, 1e-300, 1 - 1e-16)))


def to_p(u: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(u, 10)))


@dataclass(frozen=True)
class Grid:
    """p = 0, then the lattice from `first` to the top. Curves have the grid as their last axis."""

    first: int

    @classmethod
    def for_specimens(cls, specimens: float) -> "Grid":
        """Reaches down to a thousandth of a positive among this many specimens."""
        return cls(int(np.floor(np.log(1e-3 / max(specimens, 1)) / STEP)))

    @cached_property
    def q(self) -> Array:
        return np.exp(-self._rate)

    @cached_property
    def p(self) -> Array:
        return -np.expm1(-self._rate)

    @cached_property
    def _rate(self) -> Array:
        return np.concatenate([[0.0], np.exp(np.arange(self.first, _TOP + 1) * STEP)])

    def locate(self, p: Array, u: Array | None = None) -> tuple[Index, Array]:
        """The cell that holds each p, and how far along it p lies."""
        position = (to_u(p) if u is None else u) / STEP - self.first + 1
        cell = position.clip(0, len(self.p) - 2).astype(np.intp)
        start = self.p[cell]
        return cell, ((p - start) / (self.p[cell + 1] - start)).clip(0, 1)

    def value(self, curve: Array, p: Array) -> Array:
        """Each curve at its own p."""
        cell, along = self.locate(p)
        start, (near,) = self._near([curve], cell)
        ends, coefficients = (near[..., 0], near[..., 1]), near[..., 2:] @ _TO_COEFFICIENTS
        x = (to_u(np.clip(p, self.p[1], self.p[-1])) / STEP - self.first + 1 - start) / _CENTRE - 1
        smooth = (coefficients * _powers(x)).sum(-1)
        straight = ends[0] + along * (ends[1] - ends[0])
        # Where a curve is too steep for the polynomial, it strays from the chord.
        allowed = np.abs(ends[1] - ends[0]) + 0.1 * np.abs(straight)
        return np.where((cell > 0) & (np.abs(smooth - straight) <= allowed), smooth, straight)

    def root(self, equation: Callable[..., Array], curves: Sequence[Array], cell: Index) -> Array:
        """The p in each given cell at which `equation(*curves)` falls through zero.

        The curves are interpolated rather than the equation, whose ratios are less smooth.
        """
        start, near = self._near(curves, cell)
        ends, coefficients = near[..., :2], near[..., 2:] @ _TO_COEFFICIENTS
        with np.errstate(all="ignore"):
            low, high = np.zeros(cell.shape), np.ones(cell.shape)
            above, below = equation(*ends[..., 0]), equation(*ends[..., 1])
            # fmax and fmin also drop the NaN of a cell that holds no root.
            straight = along = np.fmin(np.fmax(above / (above - below), 0), 1)
            last, at_last = low, above
            for _ in range(_SECANT_STEPS):
                powers = _powers((cell - start + along) / _CENTRE - 1)
                value = equation(*np.einsum("c...k,...k->c...", coefficients, powers))
                low, high = np.where(value > 0, along, low), np.where(value <= 0, along, high)
                step = value * (along - last) / (value - at_last)
                last, at_last, along = along, value, along - np.where(np.isfinite(step), step, 0)
                # Rounding can nudge a converged root out of its bracket; bisecting would lose it.
                within = along.clip(low, high)
                along = np.where(np.abs(along - within) < 1e-6, within, (low + high) / 2)
        u = np.asarray(along + cell - 1 + self.first, dtype=float) * STEP
        return np.where(cell > 0, to_p(u), straight * self.p[1])

    def _near(self, curves: Sequence[Array], cell: Index) -> tuple[Index, Array]:
        """Where each cell's stencil starts; and the curves at the cell's ends, then on it."""
        points = len(self.p)
        start = (cell - _POINTS // 2 + 1).clip(1, points - _POINTS)
        at = [cell[..., None] + np.arange(2), start[..., None] + np.arange(_POINTS)]
        rows = np.arange(curves[0].size // points).reshape(*curves[0].shape[:-1], 1)
        flat = np.concatenate(at, -1) + points * rows
        return start, np.array([curve.take(flat) for curve in curves])


def falls_through(curve: Array, level: float = 0.0) -> NDArray[np.bool_]:
    """The cells in which each curve passes from above the level to at or below it."""
    above = curve > level
    return above[..., :-1] & ~above[..., 1:]


def last_true(mask: NDArray[np.bool_]) -> Index:
    return mask.shape[-1] - 1 - mask[..., ::-1].argmax(-1)


def _powers(x: Array) -> Array:
    return np.vander(x.ravel(), _POINTS, increasing=True).reshape(*x.shape, _POINTS)
