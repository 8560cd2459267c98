"""One round's data and settings, ready to be fitted under any assay accuracy."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from seropool.common.arrays import Array, Index, Mask
from seropool.config import Config
from seropool.errors import ConfigError, ContradictionError
from seropool.estimate.accuracy import describe_assay
from seropool.estimate.domains import Domains, stratum_sizes
from seropool.estimate.fit import (
    AccuracyParameter,
    Estimates,
    Fit,
    Linearisation,
    PartFit,
    mover_margins,
)
from seropool.estimate.limits import DomainLimits
from seropool.estimate.sample import Sample
from seropool.estimate.stratified.fit import StratifiedFitter
from seropool.estimate.survey.design import SamplingUnits
from seropool.estimate.survey.variance import SurveyVariance
from seropool.model.assay import Assay
from seropool.model.dilution import MeasuredSensitivity
from seropool.model.likelihood import is_impossible
from seropool.model.tree import Stratum
from seropool.results.analysis import AssayUsed

if TYPE_CHECKING:
    from seropool.estimate.joint.fit import JointFitter

SE, SP, CROSS_REACTIVE = 0, 1, 2
_MIN_YOUDEN = 0.01


class Part(NamedTuple):
    """The strata that share no pool with another, or those that do."""

    strata: Mask
    fitter: "StratifiedFitter | JointFitter"


class Estimator:
    """*Accuracies* are arrays by scenario, assay (as in `used`), and SE, SP or CROSS_REACTIVE."""

    def __init__(
        self,
        sample: Sample,
        config: Config,
        population: pd.DataFrame | None,
        only: Collection[Stratum] | None = None,
    ) -> None:
        """With `only`, domains are weighted over those strata alone."""
        self.sample, self.settings = sample, config.estimate
        sizes, self.weighting, known_totals = stratum_sizes(sample, config.strata, population)
        self.domains = Domains.over(sample.strata, config.strata, sizes, known_totals)
        if only is not None:
            self.domains = self.domains.only(np.array([s in only for s in sample.strata]))
        self.used = _assays_used(sample, config)
        self.assays = {a.name: Assay.from_config(config.assays[a.name]) for a in self.used}
        self.stated = np.array(
            [[a.sensitivity.value, a.specificity.value, a.cross_reactive] for a in self.used]
        )
        self._refuse_what_does_not_apply()
        self._refuse_contradictions()

    @cached_property
    def parts(self) -> list[Part]:
        sample, linked, parts = self.sample, self.sample.linked, []
        if not linked.all():
            parts.append(Part(~linked, StratifiedFitter(sample.of_strata(~linked), self.settings)))
        if linked.any():
            from seropool.estimate.joint.fit import JointFitter

            stated = self.assays_under(self.stated[None])
            parts.append(Part(linked, JointFitter(sample.of_strata(linked), self.settings, stated)))
        return parts

    @property
    def method(self) -> str:
        """The point estimator's name in the table."""
        method = self.settings.method
        if self.sample.mixed:
            return "joint-mle" if method == "mle" else "joint-firth"
        if method == "auto":
            pooled_clusters = self.sample.cluster is not None and not self.sample.individual
            return "firth-cluster" if pooled_clusters else "firth"
        return method

    def fit(self, accuracies: Array, overall_only: bool = False) -> Fit:
        """Estimate each domain under each accuracy, with the stated accuracy's design effects."""
        fits = self._fit_in_batches(accuracies, overall_only)
        return Fit.stack(fits, self.not_separable[: len(fits[0].intervals)])

    def _fit_in_batches(self, accuracies: Array, overall_only: bool) -> list[Fit]:
        step = min(part.fitter.scenarios_at_once for part in self.parts)
        batches = (accuracies[start : start + step] for start in range(0, len(accuracies), step))
        return [self._limits(self._fit_parts(some), some, overall_only) for some in batches]

    def _fit_parts(self, accuracies: Array) -> list[PartFit]:
        assays = self.assays_under(accuracies)
        return [part.fitter.fit(assays) for part in self.parts]

    def _limits(self, fits: list[PartFit], accuracies: Array, overall_only: bool) -> Fit:
        variance, domains = (
            self.variance,
            np.arange(1 if overall_only else self.domains.weights.shape[0]),
        )
        cv2 = variance.between_cluster_cv2
        terms = [
            fit.terms(self._weights(part, domains), cv2[part.strata], variance.critical[0])
            for part, fit in zip(self.parts, fits, strict=True)
        ]
        main, reactive = self.assays_under(accuracies)[self.used[0].name], self.reactive(accuracies)
        return DomainLimits(terms, domains, variance, main, reactive, self.settings).fit()

    def _weights(self, part: Part, domains: Index | None = None) -> sparse.csr_array:
        weights = self.domains.weights
        if domains is not None and len(domains) < weights.shape[0]:
            weights = weights[domains]
        return weights if part.strata.all() else weights[:, part.strata]

    @cached_property
    def _stated_parts(self) -> list[PartFit]:
        return self._fit_parts(self.stated[None])

    @cached_property
    def _stated_fit(self) -> Fit:
        return self._limits(self._stated_parts, self.stated[None], overall_only=False)

    @cached_property
    def variance(self) -> SurveyVariance:
        fits = zip(self.parts, self._stated_parts, strict=True)
        linearised = _joined(
            self.sample, [(p.strata, f.linearise(self._weights(p))) for p, f in fits]
        )
        units, youden = SamplingUnits.of(self.sample, self.settings), self.stated[0, :2].sum() - 1
        correction = self._cluster_correction if self.settings.method == "auto" else None
        level = self.settings.level
        return SurveyVariance(units, self.domains, linearised, level, youden, correction)

    def _cluster_correction(self, between_cluster_cv2: Array) -> Array:
        added = np.zeros(len(between_cluster_cv2))
        for part, fit in zip(self.parts, self._stated_parts, strict=True):
            added[part.strata] = fit.cluster_correction(between_cluster_cv2[part.strata])[:, 0]
        return added

    @cached_property
    def not_separable(self) -> Mask:
        """An estimate stands while what mixed pools cannot tell is the lesser part of its
        interval, and the interval rules something out."""
        fit, weights = self._stated_fit, self.domains.weights
        width = fit.upper[0] - fit.lower[0]
        unknown = (2 * fit.slack > width) | ((weights @ self.sample.linked > 0) & (width >= 1))
        return unknown & (weights @ ~self.sample.never_positive > 0)

    @cached_property
    def touches(self) -> sparse.csr_array:
        """Domains × patterns. A mixed pool counts, whole, wherever it has a member."""
        touches = self.domains.members @ self.sample.members
        touches.data[:] = 1
        return touches

    @cached_property
    def above_sensitivity(self) -> Mask:
        """By domain: more positives than the sensitivity allows, even were everyone positive."""
        sample = self.sample
        sensitivity = [
            float(self.assays[t.results[0].assay].sensitivity_at(t.size)) if t.results else 1.0
            for t in sample.trees
        ]
        excess = self.touches @ (
            sample.pools * (sample.positive - np.array(sensitivity)[sample.tree])
        )
        # Retests tell how many members are positive even when every pool is.
        unretested = self.touches @ sample.followed_up == 0
        return (unretested & (excess > 1e-9)) | (self.estimates.unclipped > 1)

    @cached_property
    def saturated(self) -> Mask:
        """By stratum: it has only pools without retests, and all or too many were positive."""
        sample = self.sample
        only_pools = sample.members @ ((sample.size == 1) | sample.followed_up) == 0
        return only_pools & (sample.always_positive | self.above_sensitivity[-len(sample.strata) :])

    def reactive(self, accuracies: Array) -> Array:
        """c = ρ(1 − Sp), the share of negative specimens that react in every test of any assay.

        Single tests cannot tell such specimens from other false positives, and need not.
        """
        share = (accuracies[..., CROSS_REACTIVE] * (1 - accuracies[..., SP])).min(axis=1)
        return share * (not self.sample.individual)

    def assays_under(self, accuracies: Array) -> dict[str, Assay]:
        """The assays as they act on reactive specimens: Sp′ solves (1 − c)Sp′ + c(1 − Se) = Sp.

        A scenario no better than chance is moved to just above it, where estimates run wild.
        """
        assays, c = {}, self.reactive(accuracies)
        for (name, assay), (se, sp, _) in zip(
            self.assays.items(), np.moveaxis(accuracies, 0, -1), strict=True
        ):
            table = assay.dilution if isinstance(assay.dilution, MeasuredSensitivity) else None
            weakest = se * min(table.ratios) if table else se
            sp = np.clip((sp - c * (1 - se)) / (1 - c), 1 + _MIN_YOUDEN - weakest, 1)
            assays[name] = assay.with_accuracy(se, sp)
        return assays

    def with_main_assay(self, sensitivity: Array | float, specificity: Array | float) -> Array:
        """Accuracies in which all else stays as stated."""
        pairs = np.column_stack(np.broadcast_arrays(sensitivity, specificity))
        accuracies = np.repeat(self.stated[None], len(pairs), axis=0)
        accuracies[:, 0, :CROSS_REACTIVE] = pairs
        return accuracies

    @cached_property
    def validation_limits(self) -> dict[AccuracyParameter, Array]:
        """For each parameter with validation counts, the accuracies at its two limits."""
        found = {}
        for index, assay in enumerate(self.used):
            for kind, key, limits in (
                (SE, AccuracyParameter(assay.name, "sensitivity"), assay.sensitivity.limits),
                (SP, AccuracyParameter(assay.name, "specificity"), assay.specificity.limits),
            ):
                if limits:
                    found[key] = np.array([self.stated, self.stated])
                    found[key][:, index, kind] = limits
        return found

    @cached_property
    def estimates(self) -> Estimates:
        validated, fits = self.validation_limits, [self._stated_fit]
        if validated:
            fits += self._fit_in_batches(np.concatenate(list(validated.values())), False)
        fit = Fit.stack(fits, self.not_separable)
        sampling = Estimates(fit, list(validated), fit.lower[0], fit.upper[0])
        if not validated:
            return sampling
        centre = sampling.estimate
        below, above = mover_margins(centre - fit.lower[0], fit.upper[0] - centre, sampling.shifts)
        # fmin and fmax keep the sampling limits of a row that has no estimate.
        lower = np.fmin(np.maximum(centre - below, 0), sampling.lower)
        upper = np.fmax(np.minimum(centre + above, 1), sampling.upper)
        return Estimates(fit, sampling.parameters, lower, upper)

    def _refuse_what_does_not_apply(self) -> None:
        sample, interval = self.sample, self.settings.interval
        diluted = any(assay.dilution for assay in self.assays.values())
        if self.settings.method == "mir" and ((self.stated[:, :2] < 1).any() or diluted):
            raise ConfigError(
                "The minimum infection rate (`mir`) assumes a perfect test, and this assay is "
                "stated to be imperfect. Use method `auto`."
            )
        if interval == "exact" and (sample.cluster is not None or sample.weight is not None):
            raise ConfigError(
                "The exact interval cannot allow for clusters or weights. Use interval `auto`, "
                "or `korn-graubard` for individual tests."
            )
        if interval == "korn-graubard" and (not sample.individual or len(self.used) > 1 or diluted):
            raise ConfigError(
                "The korn-graubard interval is for specimens that were each tested alone and once, "
                "by one assay with no dilution model. Use interval `auto`."
            )

    def _refuse_contradictions(self) -> None:
        # Validation counts with no error do not claim that there is none.
        claimed = {
            used.name: assay.with_accuracy(
                *(
                    0.99 if part.counts else part.value
                    for part in (used.sensitivity, used.specificity)
                )
            )
            for used, assay in zip(self.used, self.assays.values(), strict=True)
        }
        for tree in self.sample.trees:
            if tree.followed_up and is_impossible(tree, claimed):
                raise ContradictionError(
                    f"A pool of {tree.size} and its retests contradict each other, which an assay "
                    "with sensitivity and specificity of exactly 1 cannot do. State the assay's "
                    "real accuracy (`assays` in the config, or --se and --sp)."
                )


def _joined(sample: Sample, parts: list[tuple[Mask, Linearisation]]) -> Linearisation:
    """Put the parts' patterns and strata back in the sample's order."""
    if len(parts) == 1:
        return parts[0][1]
    patterns = np.argsort(np.concatenate([sample.patterns_of(strata) for strata, _ in parts]))
    strata = np.argsort(np.concatenate([np.flatnonzero(strata) for strata, _ in parts]))
    influence, response, variance, hidden, *by_stratum = zip(
        *(fit for _, fit in parts), strict=True
    )
    return Linearisation(
        sparse.vstack(influence, format="csr")[patterns],
        np.concatenate(response)[patterns],
        np.sum(variance, axis=0),
        np.sum(hidden, axis=0),
        *(np.concatenate(values)[strata] for values in by_stratum),
    )


def _assays_used(sample: Sample, config: Config) -> list[AssayUsed]:
    """The assay that made most first-stage tests comes first."""
    first: Counter[str] = Counter()
    tests: Counter[str] = Counter()
    for tree, pools in zip(sample.trees, sample.by_tree.tolist(), strict=True):
        if tree.results:
            first[tree.results[0].assay] += pools
        for node, times in tree.walk():
            for result in node.results:
                tests[result.assay] += times * pools
    names = sorted(tests, key=lambda name: (-first[name], name))
    return [describe_assay(name, tests[name], config) for name in names]
