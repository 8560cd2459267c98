"""Whether the chains can be trusted (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021)."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from seropool.common.arrays import Array
from seropool.multilevel.sampler import Chains
from seropool.results.multilevel import Diagnostics

MAX_R_HAT = 1.01
MIN_ESS = 400
QUANTITIES_AT_ONCE = 200


def diagnose(chains: Chains, overall: Array, attempts: int) -> Diagnostics:
    """Judge every parameter, and the draws of the overall prevalence."""
    p, effort = chains.parameters, chains.effort
    uncertain = [values for pair in p.accuracy.values() for values in pair if np.ptp(values) > 0]
    draws = np.column_stack([overall, p.intercept, p.slopes, p.group_sds, *p.effects, *uncertain])
    draws = draws.reshape(effort.chains, effort.draws, -1)
    blocks = range(0, draws.shape[-1], QUANTITIES_AT_ONCE)
    r_hat, bulk, tail = np.hstack([convergence(draws[..., i : i + blocks.step]) for i in blocks])
    divergences = int(chains.stats["diverging"].sum())
    least = min(bulk.min(), tail.min())
    criteria = {
        f"The sampler diverged in {divergences} of {len(overall)} draws.": divergences == 0,
        f"The chains disagree: R-hat is {r_hat.max():.3f}, above {MAX_R_HAT}.": (
            r_hat.max() <= MAX_R_HAT
        ),
        f"An effective sample size is {int(least)}, under {MIN_ESS}.": least >= MIN_ESS,
    }
    return Diagnostics(
        attempts=attempts,
        chains=effort.chains,
        warmup=effort.warmup,
        draws=effort.draws,
        target_acceptance=chains.acceptance,
        divergences=divergences,
        max_r_hat=r_hat.max(),
        min_ess_bulk=bulk.min(),
        min_ess_tail=tail.min(),
        overall_ess=bulk[0],
        failures=[failure for failure, met in criteria.items() if not met],
    )


def convergence(draws: Array) -> Array:
    """Rows of R-hat, bulk ESS and tail ESS, for draws shaped chains × draws × quantities."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    scores = _normal_scores(split)
    with np.errstate(all="ignore"):
        r_hat = np.maximum(gelman_rubin(scores), gelman_rubin(_normal_scores(abs(split - median))))
        tail = np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high)))
        # Chains that never moved have no R-hat, and JSON has no infinity.
        return np.array([np.fmin(r_hat, 99), _ess(scores), tail])


def _ess(draws: Array) -> Array:
    """Capped as Stan does: anticorrelated draws make the estimate unstable, even negative."""
    total = draws.shape[0] * draws.shape[1]
    time = np.maximum(total / effective_sample_size(draws), 1 / np.log10(total))
    return np.nan_to_num(total / time)


def _normal_scores(draws: Array) -> Array:
    flat = draws.reshape(-1, draws.shape[-1])
    ranks = np.empty_like(flat)
    for index, values in enumerate(flat.T):
        _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
        ranks[:, index] = (np.cumsum(ties) - (ties - 1) / 2)[position]
    return ndtri((ranks - 3 / 8) / (len(flat) + 1 / 4)).reshape(draws.shape)
