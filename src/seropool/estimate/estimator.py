"""One round's data and settings, ready to be fitted under any assay accuracy."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from seropool.common.arrays import Array
from seropool.config import Config
from seropool.errors import ConfigError
from seropool.estimate.accuracy import describe_assay
from seropool.estimate.domains import Domains
from seropool.estimate.fit import Estimates, Fit, widened
from seropool.estimate.sample import Sample
from seropool.estimate.stratified.fit import fit_stratified
from seropool.model.assay import Assay
from seropool.model.dilution import MeasuredSensitivity
from seropool.model.likelihood import is_impossible
from seropool.results.analysis import AssayUsed

SE, SP = 0, 1
_LEAST_YOUDEN = 0.01


class Estimator:
    """Accuracy scenarios are arrays indexed by scenario, assay (as in `used`) and SE or SP."""

    def __init__(self, sample: Sample, config: Config, population: pd.DataFrame | None) -> None:
        self.sample, self.settings = sample, config.estimate
        self.scopes = Domains.of(sample, config.strata, population)
        self.used = _assays_used(sample, config)
        self.assays = {a.name: Assay.from_config(config.assays[a.name]) for a in self.used}
        self.stated = np.array([[a.sensitivity.value, a.specificity.value] for a in self.used])
        self._refuse_contradictions()

    def fit(self, scenarios: Array, overall_only: bool = False) -> Fit:
        weights = self.scopes.weights[[0]] if overall_only else self.scopes.weights
        if self.sample.mixed:
            from seropool.estimate.joint.fit import fit_joint

            return fit_joint(self.sample, self.assays_under(scenarios), weights, self.settings)
        return fit_stratified(self.sample, self.assays_under(scenarios), weights, self.settings)

    def assays_under(self, scenarios: Array) -> dict[str, Assay]:
        """A scenario no better than chance is moved to just above it, where estimates run wild."""
        assays = {}
        for (name, assay), (se, sp) in zip(
            self.assays.items(), np.moveaxis(scenarios, 0, -1), strict=True
        ):
            table = assay.dilution if isinstance(assay.dilution, MeasuredSensitivity) else None
            weakest = se * min(table.ratios) if table else se
            assays[name] = assay.with_accuracy(se, np.clip(sp, 1 + _LEAST_YOUDEN - weakest, 1))
        return assays

    def with_main_assay(self, sensitivity: Array | float, specificity: Array | float) -> Array:
        """Scenarios in which the other assays keep their stated accuracy."""
        pairs = np.column_stack(np.broadcast_arrays(sensitivity, specificity))
        scenarios = np.repeat(self.stated[None], len(pairs), axis=0)
        scenarios[:, 0] = pairs
        return scenarios

    @cached_property
    def validation_scenarios(self) -> dict[tuple[int, int], Array]:
        """For each (assay, SE or SP) with validation counts, the scenarios at its two limits."""
        found = {}
        for index, assay in enumerate(self.used):
            for kind, accuracy in ((SE, assay.sensitivity), (SP, assay.specificity)):
                if accuracy.limits:
                    found[index, kind] = np.array([self.stated, self.stated])
                    found[index, kind][:, index, kind] = accuracy.limits
        return found

    @cached_property
    def estimates(self) -> Estimates:
        validated = self.validation_scenarios
        fit = self.fit(np.concatenate([self.stated[None], *validated.values()]))
        names = [f"{('se', 'sp')[kind]}:{self.used[index].name}" for index, kind in validated]
        sampling = Estimates(fit, names, fit.lower[0], fit.upper[0])
        if not validated:
            return sampling
        centre = sampling.estimate
        below, above = widened(centre - sampling.lower, sampling.upper - centre, sampling.shifts)
        # fmin and fmax keep the sampling limits of a row that has no estimate.
        lower = np.fmin(np.maximum(centre - below, 0), sampling.lower)
        return Estimates(fit, names, lower, np.fmax(np.minimum(centre + above, 1), sampling.upper))

    def _refuse_contradictions(self) -> None:
        if self.settings.method == "mir" and (
            (self.stated < 1).any() or any(assay.dilution for assay in self.assays.values())
        ):
            raise ConfigError(
                "The minimum infection rate (`mir`) assumes a perfect test, and this assay is "
                "stated to be imperfect. Use method `auto`."
            )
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
                raise ConfigError(
                    f"A pool of {tree.size} and its retests contradict each other, which an assay "
                    "with sensitivity and specificity of exactly 1 cannot do. State the assay's "
                    "real accuracy (`assays` in the config, or --se and --sp)."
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
