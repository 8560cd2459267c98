"""One round's likelihood, compiled for the model's cells."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from seropool.common.arrays import Array
from seropool.config import Config
from seropool.errors import ConfigError
from seropool.estimate.accuracy import describe_assay
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import Sample, members_by_stratum
from seropool.model.assay import Assay
from seropool.model.member_likelihood import LOG_ZERO, MemberLikelihood
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.cross_reaction import as_reactive
from seropool.multilevel.member_weights import MemberWeights

Counts = tuple[int, int] | None
GRID = np.linspace(-18, 9, 109)


class Guess(NamedTuple):
    """Rough figures that place and scale the sampler's coordinates."""

    log_odds: Any
    information: Any
    """On a logit prevalence that all cells share."""
    level_information: Array
    """For each factor, on one level's effect."""


@dataclass(frozen=True, eq=False)
class Evidence:
    sample: Sample
    likelihood: MemberLikelihood
    pools: Array
    """How many pools each pattern counts as."""
    assays: dict[str, Assay]
    """Those that the round used."""
    validation: dict[str, tuple[Counts, Counts]]
    cross_reactive: dict[str, float]
    """ρ by assay; empty where every specimen was tested alone and once, and ρ cannot matter."""
    member_weights: MemberWeights | None

    @classmethod
    def of(cls, sample: Sample, cells: PoststratCells, config: Config) -> "Evidence":
        used = {r.assay for tree in sample.trees for node, _ in tree.walk() for r in node.results}
        stated = [describe_assay(name, 0, config) for name in sorted(used)]
        assays = {a.name: Assay.from_config(config.assays[a.name]) for a in stated}
        validation = {a.name: (a.sensitivity.counts, a.specificity.counts) for a in stated}
        likelihood = MemberLikelihood.compile(
            [sample.trees[i] for i in sample.tree], cells.of_patterns, assays
        )
        persistent = {} if sample.individual else {a.name: a.cross_reactive for a in stated}
        members = None
        if sample.member_weights:
            direct = direct_estimator(sample, config).variance.fit.steady_prevalence
            members = MemberWeights.of(sample, cells, direct, as_reactive(0, assays, persistent)[1])
        pools = sample.effective_pools
        return cls(sample, likelihood, pools, assays, validation, persistent, members)

    def guess(self, cells: PoststratCells, log_prior: Callable[[Array], Array]) -> Guess:
        """From the likelihood of one prevalence for everyone."""
        assays = {name: self._smoothed(name) for name in self.assays}

        def log_likelihood(at: float) -> float:
            prevalence = np.full(len(cells.sampled.levels), expit(at))
            tested = as_reactive(prevalence, assays, self.cross_reactive)
            total = self.pools @ self.likelihood.log_likelihood(*tested)
            if self.member_weights:
                total += self.member_weights.log_likelihood(*tested, np)
            return float(total)

        profile = np.array([log_likelihood(at) for at in GRID])
        if profile.max() < LOG_ZERO * 1e-12:
            raise ConfigError(
                "Some retests contradict their pool, which a sensitivity or specificity of exactly "
                "1 rules out. State the assay's real accuracy in `assays`."
            )
        best = int(np.clip(np.argmax(profile + log_prior(GRID)), 1, len(GRID) - 2))
        fine = np.linspace(GRID[best - 1], GRID[best + 1], 21)
        mode = float(max(fine, key=lambda at: log_likelihood(at) + log_prior(at)))
        curve = [log_likelihood(mode + step) for step in (-0.05, 0, 0.05)]
        information = max(-np.diff(curve, 2)[0] / 0.05**2, 0.0)
        return Guess(mode, information, information * self._contrast(cells))

    def _smoothed(self, name: str) -> Assay:
        """The assay at its prior means, which unlike x/n are never 1."""
        assay = self.assays[name]
        stated = zip((assay.sensitivity, assay.specificity), self.validation[name], strict=True)
        return assay.with_accuracy(*((c[0] + 1) / (c[1] + 2) if c else v for v, c in stated))

    def _contrast(self, cells: PoststratCells) -> Array:
        """The part of the information that falls on one level: less where pools blend levels."""
        retested = np.array([bool(tree.parts) for tree in self.sample.trees])[self.sample.tree]
        share = self.pools / self.pools.sum()
        contrast = []
        for factor, levels in zip(cells.factors, level_shares(self.sample, cells), strict=True):
            purity = np.where(retested, 1, (levels**2).sum(axis=0))
            spread = share @ purity - np.sum((levels @ share) ** 2)
            contrast.append(max(spread, 0) / max(factor.sampled - 1, 1))
        return np.array(contrast)


def level_shares(sample: Sample, cells: PoststratCells) -> list[sparse.csr_array]:
    """For each factor, levels × patterns: the share of a pool's members at each level."""
    entries = []
    for pattern, (tree, place) in enumerate(zip(sample.tree, cells.of_patterns, strict=True)):
        if isinstance(place, dict):
            members = members_by_stratum(sample.trees[tree])
            entries += [(place[s], pattern, n / members.total()) for s, n in members.items()]
        else:
            entries.append((place, pattern, 1.0))
    cell, patterns, shares = (np.array(column) for column in zip(*entries, strict=True))
    return [
        sparse.csr_array((shares, (levels[cell], patterns))) for levels in cells.sampled.levels.T
    ]


def direct_estimator(sample: Sample, config: Config) -> Estimator:
    """The default direct estimator: the model does not depend on the choice of another."""
    settings = config.estimate.model_copy(update={"method": "auto", "interval": "auto"})
    return Estimator(sample, config.model_copy(update={"estimate": settings}), None)
