"""Dorfman screening: test a pool, then each member of a positive one (Guha; Santos et al.)."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seropool.common.arrays import Array
from seropool.config.design import DesignConfig
from seropool.design import three_stage
from seropool.design.solve.problem import Strata
from seropool.model.assay import Assay
from seropool.model.closed_forms import Pooling
from seropool.results.plan import Performance, Screening, ThreeStage


class Procedure(NamedTuple):
    """Dorfman's procedure at some sizes and prevalences. Size 1 is a single test."""

    tests_per_specimen: Array
    sensitivity: Array
    specificity: Array


def procedure(assay: Assay, size: ArrayLike, prevalence: ArrayLike) -> Procedure:
    """Work out the tests per specimen, 1/k + θ, and the accuracy of Dorfman's procedure.

    A person is called positive when both their pool and their retest are.
    """
    k, p = np.broadcast_arrays(np.asarray(size, float), np.asarray(prevalence, float))
    se, false_positive_rate, missed = (
        assay.sensitivity_at(k),
        1 - assay.specificity,
        assay.missed(k),
    )
    no_other_target = (1 - (1 - missed) * p) ** (k - 1)
    pool_of_case = np.where(k > 1, se - (se - false_positive_rate) * missed * no_other_target, 1)
    pool_of_other = np.where(k > 1, se - (se - false_positive_rate) * no_other_target, 1)
    return Procedure(
        Pooling(assay, retests=True).tests(k, p) / k,
        pool_of_case * assay.positive_given(1, 1),
        1 - pool_of_other * false_positive_rate,
    )


def performance(assay: Assay, size: ArrayLike, prevalence: Array, share: Array) -> Performance:
    """Average the procedure over strata with these shares of people; sensitivity, over cases."""
    tests, sensitivity, specificity = procedure(assay, size, prevalence)
    cases, others = share * prevalence, share * (1 - prevalence)
    found, missed = float(cases @ sensitivity), float(cases @ (1 - sensitivity))
    cleared, accused = float(others @ specificity), float(others @ (1 - specificity))
    return Performance(
        tests_per_specimen=float(share @ tests),
        sensitivity=found / cases.sum(),
        specificity=cleared / others.sum(),
        false_positive_predictive=accused / (accused + found),
        false_negative_predictive=missed / (missed + cleared),
    )


def screening_sizes(
    assay: Assay, prevalence: Array, largest: int, min_sensitivity: float | None = None
) -> Array:
    """Find the size with the fewest tests for each case found, up to the first local optimum.

    Without dilution every pool size finds the same share of cases, and this is Dorfman's optimum.
    Beyond the optimum, and under dilution, tests are saved only by missing cases.
    """
    sizes, p = np.arange(1.0, largest + 1), prevalence[:, None]
    tests, sensitivity, _ = procedure(assay, sizes, p)
    youden = assay.sensitivity + assay.specificity - 1

    def past_optimum(k: Array) -> Array:
        """Whether, undiluted, size k + 1 needs no fewer tests than k."""
        return (k > 1) & (youden * p * (1 - p) ** k * k * (k + 1) >= 1)

    has_optimum = past_optimum(np.maximum(np.ceil(2 * (1 - p) / p), 2))  # where the left side peaks
    past = past_optimum(sizes)
    allowed = has_optimum & (past.cumsum(axis=1) - past == 0) & (sizes > 1) & (tests < 1)
    allowed &= sensitivity >= (min_sensitivity or 0) - 1e-12
    # With nothing allowed the first size wins, which is 1.
    return sizes[np.where(allowed, tests / sensitivity, np.inf).argmin(axis=1)]


def plan_screening(
    assay: Assay, strata: Strata, largest: int, settings: DesignConfig
) -> tuple[Screening, Array]:
    """Recommend a size for everyone together, and return each stratum's own size too."""
    min_sensitivity = settings.min_sensitivity
    overall, everyone = np.array([strata.weight @ strata.prevalence]), np.ones(1)
    size = screening_sizes(assay, overall, largest, min_sensitivity)
    own_sizes = screening_sizes(assay, strata.prevalence, largest, min_sensitivity)
    pooled, alone = (performance(assay, k, overall, everyone) for k in (size, 1))
    apart = performance(assay, own_sizes, strata.prevalence, strata.weight)
    if size[0] > 1:
        advice = (
            f"To find cases, test pools of {size[0]:.0f} and retest each member of a positive "
            f"pool. That saves {1 - pooled.tests_per_specimen:.0%} of tests and finds "
            f"{pooled.sensitivity:.1%} of cases, against {alone.sensitivity:.1%} by individual "
            "tests."
        )
    else:
        reason = _why_not_pool(assay, overall, largest, min_sensitivity, alone)
        advice = f"To find cases, test individually: {reason}."
    stratified = len(strata.labels) > 1
    if stratified and np.allclose(_gist(apart), _gist(pooled), atol=0.01):
        advice += " Pooling each stratum apart would change little."
    elif stratified:
        advice += (
            f" Pooling within strata, each at its own size, saves "
            f"{1 - apart.tests_per_specimen:.0%} and finds {apart.sensitivity:.1%}."
        )
    split = (
        _three_stages(assay, overall[0], largest, min_sensitivity, pooled)
        if settings.stages == 3
        else None
    )
    if split:
        advice += (
            f" Three stages save more, {1 - split.pooled.tests_per_specimen:.0%}, but find "
            f"{split.pooled.sensitivity:.1%}: test pools of {split.pool_size}, split a positive "
            f"one into {_in_words(split.sub_pools)}, and retest the members of positive sub-pools."
        )
    elif settings.stages == 3:
        advice += " A third stage would save no tests, except by missing cases."
    screening = Screening(
        three_stage=split,
        pool_size=size[0],
        prevalence=overall[0],
        tests_saved=1 - pooled.tests_per_specimen,
        pooled=pooled,
        individual=alone,
        within_strata=apart if stratified else None,
        advice=advice,
    )
    return screening, own_sizes


def _three_stages(
    assay: Assay, prevalence: float, largest: int, floor: float | None, two: Performance
) -> ThreeStage | None:
    """The split with the fewest tests for each case found, if that beats two stages."""

    def per_case(way: Performance) -> float:
        return way.tests_per_specimen / way.sensitivity

    ways = [
        ThreeStage(
            pool_size=sum(split),
            sub_pools=split,
            pooled=three_stage.performance(assay, split, prevalence),
        )
        for split in three_stage.best_splits(assay, prevalence, largest)
    ]
    allowed = (way for way in ways if way.pooled.sensitivity >= (floor or 0) - 1e-12)
    best = min(allowed, key=lambda way: per_case(way.pooled), default=None)
    return best if best and per_case(best.pooled) < per_case(two) * (1 - 1e-9) else None


def _in_words(sub_pools: list[int]) -> str:
    counts = Counter(sub_pools).items()
    return " and ".join(f"{n} sub-pool{'s' * (n > 1)} of {size}" for size, n in counts)


def _gist(way: Performance) -> tuple[float, float]:
    return way.tests_per_specimen, way.sensitivity


def _why_not_pool(
    assay: Assay, prevalence: Array, largest: int, floor: float | None, alone: Performance
) -> str:
    if floor and alone.sensitivity < floor:
        return f"even that finds only {alone.sensitivity:.1%}, short of the {floor:.1%} asked for"
    if floor and screening_sizes(assay, prevalence, largest)[0] > 1:
        return f"no pool size that saves tests finds {floor:.1%} of cases"
    if largest < 3 and screening_sizes(replace(assay, dilution=None), prevalence, 10)[0] > 1:
        return "the largest pool allowed is too small to save tests"
    return "at this prevalence pooling saves no tests, except by missing cases"
