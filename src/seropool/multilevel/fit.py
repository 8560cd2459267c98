"""One round's fit, from pattern counts to the table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from seropool.config import Config
from seropool.config.multilevel import MultilevelConfig
from seropool.errors import DataError
from seropool.estimate.domains import Domains, stratum_sizes
from seropool.estimate.sample import Sample
from seropool.multilevel.attempts import Draws, draw_posterior
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.describe import cautions_for, describe_parameters, design_cautions
from seropool.multilevel.evidence import Evidence, direct_estimator
from seropool.multilevel.model import Model
from seropool.multilevel.poststratify import summarise
from seropool.multilevel.predictive import predictive_checks
from seropool.multilevel.round import MultilevelFit
from seropool.multilevel.sampler import Effort, Sampler
from seropool.multilevel.sensitivity import prior_sensitivity
from seropool.results.flags import NOT_CONVERGED, UNSAMPLED, join_flags
from seropool.results.multilevel import MultilevelSummary, Posterior

ROWS_AT_ONCE = 500


def fit_round(
    label: str,
    patterns: pd.DataFrame,
    config: Config,
    population: pd.DataFrame | None,
    threads: int,
) -> MultilevelFit:
    if patterns.empty:
        raise DataError(f"Round '{label}' has no usable result to fit. Wait for its final results.")
    settings, level = config.multilevel or MultilevelConfig(), config.estimate.level
    sample = Sample.from_patterns(patterns)
    weighting = stratum_sizes(sample, config.strata, population).weighting
    cells = PoststratCells.of(sample, population, config)
    evidence = Evidence.of(sample, cells, config)
    model = Model.of(evidence, cells, settings)
    sampler = Sampler(lambda centre: replace(model, centre=centre), threads)
    effort = Effort(settings.chains, settings.warmup, settings.draws)

    def draw(centre: float) -> Draws:
        return draw_posterior(sampler, centre, cells, effort, settings.seed)

    draws = draw(model.centre)
    parameters, converged = draws.chains.parameters, not draws.diagnostics.failures
    sampled = dict(zip(sample.strata, sample.specimens, strict=True))
    specimens = np.array([sampled.get(stratum, 0) for stratum in cells.strata])
    table = _table(draws, cells, specimens, config)
    table.insert(0, "round", label)
    named = cells.factors[: len(cells.factors) - cells.clustered]
    clusters = cells.factors[-1] if cells.clustered else None
    summary = MultilevelSummary(
        round=label,
        level=level,
        seed=settings.seed,
        factors={factor.name: len(factor.levels) for factor in named},
        covariates=settings.covariates,
        sampled_clusters=clusters.sampled if clusters else 0,
        unsampled_clusters=(
            len(clusters.levels) - clusters.sampled if clusters and cells.clusters_listed else None
        ),
        weighting=weighting.by,
        unsampled_strata=int(np.sum(specimens == 0)),
        unsampled_share=np.average(specimens == 0, weights=cells.stratum_sizes),
        converged=converged,
        headline=settings.headline if converged else "direct",
        overall=Posterior(**{key: table[key].iloc[0] for key in Posterior.model_fields}),
        parameters=describe_parameters(model, cells, parameters, level),
        diagnostics=draws.diagnostics,
        predictive_checks=predictive_checks(
            parameters, evidence, cells, np.random.default_rng(settings.seed)
        ),
        prior_sensitivity=prior_sensitivity(model, draws, draw, level),
        cautions=[],
    )
    summary.cautions = [
        *cautions_for(summary, config, weighting),
        *design_cautions(direct_estimator(sample, config)),
    ]
    return MultilevelFit(table, summary, draws, cells)


def _table(
    draws: Draws, cells: PoststratCells, specimens: np.ndarray, config: Config
) -> pd.DataFrame:
    scopes = Domains.over(cells.strata, config.strata, cells.stratum_sizes)
    blocks = (
        scopes.weights[start : start + ROWS_AT_ONCE] @ draws.strata.T
        for start in range(0, len(scopes.keys), ROWS_AT_ONCE)
    )
    figures = pd.concat(
        [pd.DataFrame(summarise(block.T, config.estimate.level)._asdict()) for block in blocks],
        ignore_index=True,
    )
    counts = np.rint(scopes.members @ specimens).astype(np.int64)
    failed = np.full(len(counts), bool(draws.diagnostics.failures))
    flags = join_flags({NOT_CONVERGED: failed, UNSAMPLED: counts == 0})
    return scopes.keys.assign(specimens=counts).join(figures).assign(flags=flags)
