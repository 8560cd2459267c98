"""A fit in words: its parameters with their priors, and what a reader should know."""

from collections.abc import Iterator
from typing import Any

from seropool.config import Config
from seropool.estimate.estimator import Estimator
from seropool.estimate.survey.warnings import design_warnings
from seropool.multilevel.cells import PoststratCells
from seropool.multilevel.model import Model, Parameters
from seropool.multilevel.poststratify import summarise
from seropool.results.analysis import RoundWarning, Weighting
from seropool.results.flags import NOT_CONVERGED
from seropool.results.multilevel import MultilevelSummary, Parameter

PRIOR_SHARE = 0.25
"""The prior matters once a shift moves the estimate by this share of the interval's half-width."""
_ALSO_TRUE_OF_THE_MODEL = (
    *("cluster_ids_numbered", "cluster_ids_repeat", "few_clusters", "pools_are_clusters"),
    "weights_differ_in_pools",
)


def describe_parameters(
    model: Model, cells: PoststratCells, draws: Parameters, level: float
) -> list[Parameter]:
    priors = model.priors
    prior = "uniform prevalence"
    if priors.prior_prevalence is not None:
        prior = f"normal(logit {priors.prior_prevalence:g}, {priors.prior_intercept_sd:g})"
    rows: list[tuple[Any, str, str, Any]] = [("intercept", "", prior, draws.intercept)]
    for name, values in zip(priors.covariates, draws.slopes.T, strict=True):
        rows.append(("slope", name, f"normal(0, {priors.prior_slope_sd:g})", values))
    for factor, values in zip(cells.factors, draws.group_sds.T, strict=True):
        rows.append(("group_sd", factor.name, f"half-normal({priors.prior_group_sd:g})", values))
    for name, pair in draws.accuracy.items():
        kinds = "sensitivity", "specificity"
        for kind, counts, values in zip(kinds, model.validation[name], pair, strict=True):
            if counts:
                rows.append((kind, name, f"uniform, then {counts[0]}/{counts[1]} correct", values))
    return [
        Parameter(kind=kind, name=name, prior=prior, **summarise(values, level)._asdict())
        for kind, name, prior, values in rows
    ]


def design_cautions(direct: Estimator) -> Iterator[RoundWarning]:
    """List what the survey design leaves in doubt for the model too."""
    for warning in design_warnings(direct):
        if warning.code in _ALSO_TRUE_OF_THE_MODEL:
            yield warning
        elif warning.code == "positives_bunch":
            yield RoundWarning(
                code=warning.code,
                text="Retests show that positives come together in pools more than chance "
                "explains. The model takes pool-mates as independent, so its intervals are too "
                "narrow. Give each pool's household or site as its `cluster`.",
                serious=True,
            )


def cautions_for(
    summary: MultilevelSummary, config: Config, weighting: Weighting
) -> Iterator[RoundWarning]:
    if not summary.converged:
        yield RoundWarning(
            code=NOT_CONVERGED.code,
            text="The model's sampler failed its checks in three attempts, so do not rely on the "
            "model's estimates. More `draws`, fewer factors or firmer priors may help.",
            serious=True,
        )
    if any(check.fires for check in summary.predictive_checks):
        yield RoundWarning(
            code="poor_fit",
            text="The data differ from what the model predicts by more than chance explains. "
            "It may lack an interaction or dilution, or the assay's accuracy may be misstated.",
            serious=summary.headline == "model",
        )
    overall = summary.overall
    moved = max(abs(shift.estimate - overall.estimate) for shift in summary.prior_sensitivity)
    if moved > PRIOR_SHARE * (overall.upper - overall.lower) / 2:
        yield RoundWarning(
            code="prior_matters",
            text="The model's overall estimate depends noticeably on the prior prevalence.",
            serious=summary.headline == "model",
        )
    if summary.unsampled_strata:
        yield RoundWarning(
            code="unsampled_strata",
            text="The model's estimates include strata with no specimen, predicted from the "
            "others. The direct estimates leave those strata out.",
        )
    if left_out := [name for name in config.strata if name not in summary.factors]:
        yield RoundWarning(
            code="strata_not_factors",
            text=f"The model has no factor for {' or '.join(left_out)}, so its estimates do not "
            f"differ by that{', unless a covariate does' if summary.covariates else ''}.",
        )
    if summary.weighting in ("specimens", "sampling_weights"):
        yield RoundWarning(
            code="no_population",
            text="With no population table, the model's overall estimate and margins weight "
            f"strata by their {summary.weighting.replace('_', ' ')}.",
        )
    if summary.weighting == "raking":
        yield RoundWarning(
            code="raked_shares",
            text="The model's overall estimate and margins cover the sampled strata only, and "
            "take their raked shares of the population as known.",
        )
    if weighting.sampling_weights:
        checks = (
            "Counts in its predictive checks are weighted."
            if summary.predictive_checks
            else "It has no predictive check, since members of a pool count at their own weights."
        )
        yield RoundWarning(
            code="pseudo_likelihood",
            text="Sampling weights enter the model through a weighted likelihood, which makes its "
            f"intervals approximate. {checks}",
        )
    if summary.sampled_clusters and summary.unsampled_clusters is None:
        yield RoundWarning(
            code="clusters_not_listed",
            text="No population table lists the clusters, so the model takes the sampled ones as "
            "a random few of many.",
        )
