"""The profile interval for a weighted sum of independent terms, Σw·p.

Moving a term away from its estimate has a cost, its test statistic. A margin is the most that
Σw(p − p̂) can be while the costs sum to the critical value or less.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from seropool.common.arrays import Array, Index
from seropool.estimate.fit import Terms

# Distances are tabulated at shares of the critical value whose roots are this far apart, which
# loses under 1% of a margin. The smallest is well below an equal share.
_ROOT_RATIO = 1.245
_SMALLEST_ROOT, _OF_AN_EQUAL_SHARE = 0.03, 0.3
_HALVINGS = 8
_LOWEST_PRICE = 0.02
"""As a share of the largest gain. Leaving cheaper gains out changes a margin by less than this."""


def profile_margins(
    parts: Sequence[Terms], domains: Index, critical: Array, share_variance: Array
) -> Array:
    """Give the distances to the lower and upper limit, by side, domain and scenario.

    `critical` and `share_variance` have one value for each of `domains`.
    """
    weights = sparse.hstack([part.weights[domains] for part in parts], format="csr")
    lone = np.diff(weights.indptr) == 1
    margins = np.empty((2, len(domains), parts[0].centre.shape[1]))
    unseen = np.repeat(share_variance[:, None], margins.shape[2], axis=1)
    if lone.any():
        margins[:, lone] = _distances(parts, weights[lone].indices, critical[lone, None])[..., 0]
    if not lone.all():
        hidden = _hidden_variance(parts, weights[~lone])
        margins[:, ~lone] = _of_several(parts, weights[~lone], critical[~lone], hidden)
        # The spread between estimated strata already holds the variance that each one hides.
        unseen[~lone] = np.maximum(unseen[~lone] - hidden, 0)
    return np.sqrt(margins**2 + critical[:, None] * unseen)


def _of_several(
    parts: Sequence[Terms], weights: sparse.csr_array, critical: Array, hidden: Array
) -> Array:
    smallest = min(_SMALLEST_ROOT, _OF_AN_EQUAL_SHARE / np.sqrt(np.diff(weights.indptr).max()))
    steps = int(np.rint(np.log(1 / smallest) / np.log(_ROOT_RATIO)))
    shares = np.append(0, np.geomspace(smallest, 1, steps + 1) ** 2)
    row = np.repeat(np.arange(len(critical)), np.diff(weights.indptr))
    if np.ptp(critical) == 0:
        terms, entry = np.unique(weights.indices, return_inverse=True)
        distance = _distances(parts, terms, np.tile(critical[0] * shares[1:], (len(terms), 1)))
        distance = distance[:, entry]
    else:
        distance = _distances(parts, weights.indices, critical[row, None] * shares[1:])
    gain = np.zeros((*distance.shape[:-1], len(shares)))
    gain[..., 1:] = distance * weights.data[:, None, None]
    largest = _largest_total(gain, shares, weights.indptr[:-1], row)
    each_at_its_limit = np.add.reduceat(gain[..., -1], weights.indptr[:-1], axis=1)
    return np.minimum(np.sqrt(largest**2 + critical[:, None] * hidden), each_at_its_limit)


def _largest_total(gain: Array, shares: Array, starts: Index, row: Index) -> Array:
    """The most that each domain's terms gain when their shares sum to 1: the Lagrangian dual.

    At a price, each term buys the share that profits it most. The price is bisected, and the
    purchases on either side of the budget are mixed so as to spend it exactly.
    """
    flat = np.arange(gain[..., 0].size).reshape(gain.shape[:-1]) * len(shares)

    def purchases(price: Array) -> Array:
        chosen = (gain - price[:, row, :, None] * shares).argmax(-1)
        return np.add.reduceat([shares[chosen], gain.take(flat + chosen)], starts, axis=2)

    cheap = _LOWEST_PRICE * np.maximum.reduceat(gain[..., -1], starts, axis=1) + 1e-300
    # No term pays more than its best gain for each unit of share.
    dear = np.maximum.reduceat((gain[..., 1:] / shares[1:]).max(-1), starts, axis=1) * 1.01
    dear = np.minimum(dear, np.add.reduceat(gain[..., -1], starts, axis=1) * 1.01) + 1e-300
    over, under = purchases(cheap), purchases(dear)
    for _ in range(_HALVINGS):
        middle = np.sqrt(cheap) * np.sqrt(dear)
        bought = purchases(middle)
        overspent = bought[0] > 1
        cheap, dear = np.where(overspent, middle, cheap), np.where(overspent, dear, middle)
        over, under = np.where(overspent, bought, over), np.where(overspent, under, bought)
    mix = np.clip((1 - under[0]) / np.maximum(over[0] - under[0], 1e-300), 0, 1)
    return np.where(over[0] > 1, under[1] + mix * (over[1] - under[1]), over[1])


def _hidden_variance(parts: Sequence[Terms], weights: sparse.csr_array) -> Array:
    """Σw²·v/(n − 1). A stratum of one pool has w²(p̂ − the domain's estimate)² instead."""
    hidden = np.vstack([part.hidden_variance for part in parts])
    one_pool = np.isnan(hidden[:, :1])
    total = weights**2 @ np.nan_to_num(hidden)
    if one_pool.any():
        centre = np.vstack([part.centre for part in parts])
        mean, squared = weights @ centre, weights**2 * one_pool.T
        spread = squared @ centre**2 - 2 * mean * (squared @ centre)
        total += np.maximum(spread + mean**2 * squared.sum(axis=1)[:, None], 0)
    return total


def _distances(parts: Sequence[Terms], term: Index, critical: Array) -> Array:
    """`term` counts on from one part's terms to the next's."""
    if len(parts) == 1:
        return parts[0].distances(term, critical)
    found = np.empty((2, len(term), parts[0].centre.shape[1], critical.shape[1]))
    first = 0
    for part in parts:
        own = (first <= term) & (term < first + len(part.centre))
        if own.any():
            found[:, own] = part.distances(term[own] - first, critical[own])
        first += len(part.centre)
    return found
