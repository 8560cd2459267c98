"""Warnings about how the sample was drawn and pooled."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from seropool.estimate.sample import Sample
from seropool.estimate.survey.skewness import skewness_from_clusters
from seropool.estimate.survey.variance import SurveyVariance
from seropool.results.analysis import RoundWarning
from seropool.results.flags import SINGLE_CLUSTER

if TYPE_CHECKING:
    from seropool.estimate.estimator import Estimator

MIN_DEGREES_OF_FREEDOM = 8
"""Below this, the US National Center for Health Statistics has a proportion reviewed."""
_BIAS_THAT_MATTERS = 0.5
"""In standard errors. So large a bias brings a 95% interval down to 92%."""
MAX_SKEWNESS = 0.2
"""Of an estimate, for a normal interval to serve: Cochran's (1977) rule that n exceed 25·G₁²."""


def design_warnings(estimator: "Estimator") -> Iterator[RoundWarning]:
    """List what the survey design leaves in doubt."""
    variance = estimator.variance
    prevalence = float(np.nan_to_num(estimator.estimates.estimate[0]))
    if estimator.sample.cluster is not None:
        yield from _about_clusters(variance, prevalence)
        yield from _about_cluster_ids(estimator)
    elif variance.positives_bunch:
        text = (
            "Retests show that positives come together in pools more than chance explains, as when "
            "a pool is a household. The intervals allow for it by taking each pool as a cluster."
        )
        yield RoundWarning(code="positives_bunch", text=text)
    yield from whole_cluster_warnings(estimator.sample)
    yield from member_weight_warnings(estimator.sample, prevalence, variance.standard_error[0])


def _about_clusters(variance: SurveyVariance, prevalence: float) -> Iterator[RoundWarning]:
    if variance.unmeasured[0]:
        text = (
            "No stratum has more than one cluster, so the effect of clustering cannot be measured. "
            "The intervals treat pools as independent and may be too narrow."
        )
        yield RoundWarning(code=SINGLE_CLUSTER.code, text=text, serious=True)
        return
    if variance.on_a_single_cluster.any():
        text = "Where a stratum has a single cluster, its variation was judged from the others."
        yield RoundWarning(code=SINGLE_CLUSTER.code, text=text)
    if variance.cluster_correction[0] > variance.standard_error[0]:
        text = (
            "Prevalence varies so much between clusters that pools of this size understate it. The "
            "estimate is corrected for that, but only roughly, and may still be too low. Use "
            "smaller pools, or retest the positive ones."
        )
        yield RoundWarning(code="unlike_clusters", text=text, serious=True)
    if variance.degrees_of_freedom[0] < MIN_DEGREES_OF_FREEDOM:
        text = (
            "There are too few clusters to measure well how much they vary. The interval allows "
            "for that, but can still be too narrow if a few clusters of the population hold much "
            "of the prevalence. Sample more clusters."
        )
        yield RoundWarning(code="few_clusters", text=text, serious=True)
    elif variance.effective_degrees_of_freedom[0] < MIN_DEGREES_OF_FREEDOM:
        text = (
            "A few clusters carry so much of the weight that the overall estimate rests mostly on "
            "them, and its interval is less sure than their number suggests. Sample more clusters "
            "where each now stands for the most people."
        )
        yield RoundWarning(code="dominant_clusters", text=text, serious=True)
    elif abs(skewness := skewness_from_clusters(variance, prevalence)) > MAX_SKEWNESS:
        end, kind, side = ("upper", "high", "low") if skewness > 0 else ("lower", "low", "high")
        text = (
            "Prevalence differs so much between clusters that a sample of this many can miss the "
            f"few where it is very {kind}. The {end} limit may be too {side}. Sample more "
            "clusters, with fewer specimens in each if need be."
        )
        yield RoundWarning(code="skewed_clusters", text=text, serious=True)


def _about_cluster_ids(estimator: "Estimator") -> Iterator[RoundWarning]:
    sample, setting = estimator.sample, estimator.settings.clusters
    if setting == "nested" and len(estimator.variance.units.cluster_names) > len(
        sample.cluster_names
    ):
        text = (
            "Some cluster ids occur in several strata, and were taken as different clusters. If "
            "they are the same, remove `estimate.clusters`: intervals may be too narrow."
        )
        yield RoundWarning(code="cluster_ids_repeat", text=text)
    if setting == "auto":
        yield from numbered_cluster_warnings(sample)


def numbered_cluster_warnings(sample: Sample) -> Iterator[RoundWarning]:
    """Warn of ids that run 1, 2, 3… and so may start again in each level of some column."""
    labels = [label for _, label in sample.cluster_names]
    if sample.sampling_stratum is not None or not all(
        x.isdecimal() and len(x) < 10 for x in labels
    ):
        return
    numbers = np.array([int(label) for label in labels])
    if len(numbers) < 2 or numbers.min() > 1 or np.ptp(numbers) >= len(numbers):
        return
    recurs = np.count_nonzero(sample.members @ (sample.cluster == numbers.argmin())) > 1
    if recurs or len(numbers) <= MIN_DEGREES_OF_FREEDOM:
        text = (
            "Cluster ids run 1, 2, 3… and each was taken as one cluster wherever it appears. If "
            "they start again in each region or design stratum, name that column in "
            "`sampling.strata`. If not, set `estimate.clusters` to `shared`, and this will go."
        )
        yield RoundWarning(code="cluster_ids_numbered", text=text)


def whole_cluster_warnings(sample: Sample) -> Iterator[RoundWarning]:
    """Warn if most specimens are in pools that are a whole cluster, and are not retested."""
    if sample.cluster is None:
        return
    whole = (np.bincount(sample.cluster, sample.pools)[sample.cluster] == 1) & (sample.size > 1)
    unresolved = (1 - sample.retest_share) @ sample.members
    if (sample.pools * whole) @ unresolved > sample.specimens.sum() / 2:
        text = (
            "Most pools are a whole cluster, such as a household, and positive pools were not "
            "retested. If a cluster's members tend to be positive together, the estimate is too "
            "low, by a third or more for households. Retest, or form pools across clusters."
        )
        yield RoundWarning(code="pools_are_clusters", text=text, serious=True)


def member_weight_warnings(
    sample: Sample, prevalence: float, error: float
) -> Iterator[RoundWarning]:
    """Warn if unequal weights inside pools that were not retested could bias the estimate.

    Were risk proportional to weight, the bias would be p·CV², for the CV of weights within pools.
    """
    if sample.weight_spread is None:
        return
    unresolved = (1 - sample.retest_share) @ sample.members / sample.size
    cv2 = sample.weight_spread @ unresolved / (sample.squared_weights @ sample.size)
    if cv2 * max(prevalence, error) > _BIAS_THAT_MATTERS * error:
        text = (
            "Members of one pool have very different sampling weights, and without retests no "
            "method can tell which of them were positive. If risk goes with weight, the estimate "
            "is biased. Pool like weights together, or retest the members of positive pools."
        )
        yield RoundWarning(code="weights_differ_in_pools", text=text, serious=True)
