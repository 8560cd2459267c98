"""One round's regression, from the store's pattern table to regression.csv."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from seropool.common.arrays import Array, Mask
from seropool.config import Config
from seropool.estimate.estimator import Estimator
from seropool.estimate.sample import Sample
from seropool.estimate.survey import warnings as of_design
from seropool.estimate.survey.design import SamplingUnits
from seropool.regression import warnings
from seropool.regression.counts import least_count
from seropool.regression.fit import Regression
from seropool.regression.members import PooledMembers
from seropool.regression.terms import Coefficient, levels_of, model_matrix
from seropool.regression.variance import Sandwich
from seropool.results import flags
from seropool.results.analysis import RoundWarning
from seropool.results.patterns import SCHEMA
from seropool.results.regression import INTERCEPT, RegressionSummary
from seropool.results.tables import BIAS_FIGURES, REGRESSION_LABELS

MAX_COEFFICIENTS = 200
_IMPRECISE, _UNINFORMATIVE = 0.5, 3.0
"""Standardised errors. The first is that of 8 positives against 8; with the second, an interval
would span a factor of 100,000."""
_BIAS_THAT_MATTERS = 0.5
"""In standard errors, as for prevalence."""
_FIGURES = ("coefficient", "standard_error", "ratio", "lower", "upper")


class RoundRegression(NamedTuple):
    table: pd.DataFrame
    """The round's rows of regression.csv."""
    summary: RegressionSummary


def regress_round(
    label: str, patterns: pa.Table, config: Config, population: pd.DataFrame | None, bias: bool
) -> RoundRegression:
    """Fit the config's regression, with or without the bias columns."""
    sample = Sample.from_patterns(patterns.select(SCHEMA.names).to_pandas())
    members = PooledMembers.from_patterns(patterns, sample, config.terms)
    return regress(label, Estimator(sample, config, population), members, config, bias)


def regress(
    label: str, estimator: Estimator, everyone: PooledMembers, config: Config, bias: bool
) -> RoundRegression:
    """Fit it to the pools whose members have every covariate. What cannot be fitted is blank."""
    assert config.regression is not None
    sample, link, references = estimator.sample, config.regression.link, config.term_references
    lacking = np.isnan([term.values for term in everyone.terms]).sum(axis=0)
    complete = everyone.by_pool(lacking) == 0
    cautions = list(warnings.missing_warnings(everyone, complete))
    calibrated = estimator.weighting.by in ("population", "raking")
    calibration = np.ones(len(sample.strata))
    if calibrated:
        sampled = np.bincount(everyone.stratum, everyone.weight * everyone.count)
        calibration = estimator.domains.sizes / sampled
    used = complete & (everyone.by_pool(calibration[everyone.stratum]) > 0)
    members = everyone.of_pools(used)
    sandwich = _sandwich(estimator, everyone, used, calibration, calibrated)

    coefficients, method = [Coefficient(INTERCEPT)], None
    figures: dict[str, Array] = {}
    flagged: flags.FlaggedRows = {flags.UNINFORMATIVE: np.ones(1, bool)}
    if too_many := list(_too_many_levels(members)):
        cautions += too_many
    elif used.any():
        matrix = model_matrix(members, references)
        plain = (config.regression.method or config.estimate.method) == "mle"
        fit = Regression(estimator, members, matrix, link, sandwich, calibration, plain)
        coefficients, flagged = matrix.coefficients, _flags_of_blanks(fit)
        if (shown := ~np.any(list(flagged.values()), axis=0)).any():
            figures, doubts = _figures(fit, shown, bias), _flags_of_doubt(fit)
            flagged = {**flagged, **{flag: rows & shown for flag, rows in doubts.items()}}
            method = "mle" if fit.chosen is fit.maximum else "firth"
            cautions += _design_warnings(fit)
        if flagged[flags.NOT_CONVERGED].any():
            cautions.append(_not_converged(fit))
        cautions += warnings.flag_warnings(flagged, coefficients, fit)
        cautions += warnings.term_warnings(members, references, sample)

    table = pd.DataFrame(coefficients)
    table.insert(0, "round", label)
    for name in (*_FIGURES, *(BIAS_FIGURES if bias else ()), "degrees_of_freedom"):
        table[name] = figures.get(name, np.nan)
    table = table.assign(link=link, method=method, flags=flags.join_flags(flagged))
    summary = RegressionSummary(
        round=label,
        link=link,
        specimens=round(members.count.sum()),
        pools=round(members.times.sum()),
        specimens_left_out=round(everyone.count.sum() - members.count.sum()),
        pools_left_out=round(everyone.times.sum() - members.times.sum()),
        design_based=sandwich is not None,
        clustered=sandwich is not None and sandwich.units.cluster is not None,
        weighted=calibrated or sample.weight is not None,
        least_count=least_count(everyone, used),
        cautions=sorted(cautions, key=lambda caution: not caution.serious),
    )
    return RoundRegression(table.astype(dict.fromkeys(REGRESSION_LABELS, "str")), summary)


def _sandwich(
    estimator: Estimator, members: PooledMembers, used: Mask, calibration: Array, calibrated: bool
) -> Sandwich | None:
    """None for a simple random sample, unless retests show that pool-mates are alike.

    With one cluster in each stratum, pools are the units.
    """
    sample = estimator.sample
    design = sample.cluster, sample.weight, sample.sampling_stratum, sample.population_clusters
    simple = not calibrated and all(part is None for part in design)
    if simple and not (members.split.any() and estimator.variance.positives_bunch):
        return None
    units = SamplingUnits.of(sample, estimator.settings)
    known = list(estimator.domains.known_totals) if calibrated else []
    sandwich = Sandwich(units, members, used, calibration, known)
    if sandwich.degrees_of_freedom < 1:
        return Sandwich(units.as_pools(), members, used, calibration, known)
    return sandwich


def _too_many_levels(members: PooledMembers) -> Iterator[RoundWarning]:
    counts = {t.name: len(levels_of(t, None)) - 1 if t.levels else 1 for t in members.terms}
    if sum(counts.values()) > MAX_COEFFICIENTS:
        yield warnings.refusal(
            "too_many_levels",
            f"It would have over {MAX_COEFFICIENTS} coefficients, most of them for the levels of "
            f"{max(counts, key=counts.__getitem__)}. Merge them, or remove the term. A sampling "
            "unit belongs in the `cluster` column.",
        )


def _beyond(fit: Regression, standardised_error: float) -> Mask:
    """Mark the coefficients known less well than this. The intercept depends on every slope."""
    beyond = fit.standardised_error > standardised_error
    beyond[0] |= (beyond & [c.is_slope for c in fit.matrix.coefficients]).any()
    return beyond


def _flags_of_blanks(fit: Regression) -> flags.FlaggedRows:
    """Give each coefficient that gets no figure its one cause."""
    matrix, nothing = fit.matrix, np.zeros(len(fit.separated), bool)
    vague = nothing if fit.maximum is None else _beyond(fit, _UNINFORMATIVE)
    lost = fit.separated | vague
    causes = {
        flags.COLLINEAR: matrix.collinear | (lost & matrix.nearly_collinear),
        flags.NOT_SEPARABLE: matrix.not_separable | (lost & matrix.nearly_not_separable),
        flags.SEPARATION: fit.separated & (not fit.stated.at_the_bound),
        flags.NOT_CONVERGED: nothing | (fit.maximum is None),
        flags.UNINFORMATIVE: vague,
    }
    first = np.argmax(list(causes.values()), axis=0)
    return {flag: rows & (first == at) for at, (flag, rows) in enumerate(causes.items())}


def _flags_of_doubt(fit: Regression) -> flags.FlaggedRows:
    few = np.zeros(len(fit.estimate), bool)
    if fit.sandwich and fit.small_sample and fit.estimator.sample.cluster is not None:
        few = fit.small_sample.degrees_of_freedom < of_design.MIN_DEGREES_OF_FREEDOM
        few |= fit.sandwich.units.cluster is None
    return {
        flags.IMPRECISE: _beyond(fit, _IMPRECISE),
        flags.FEW_CLUSTERS: few,
        flags.UNLIKE_CLUSTERS: np.abs(fit.cluster_bias) > _BIAS_THAT_MATTERS * fit.standard_error,
        flags.OPEN_ENDED: np.isinf(fit.limits[0]) | np.isinf(fit.limits[1]),
    }


def _figures(fit: Regression, shown: Mask, bias: bool) -> dict[str, Array]:
    """An open end is a ratio of 0 below, and is missing above."""
    logs = {"ratio": fit.estimate, "lower": fit.limits[0], "upper": fit.limits[1]}
    if bias:
        logs |= dict(zip(BIAS_FIGURES, fit.bias_bounds(), strict=True))
    with np.errstate(over="ignore"):
        figures = {name: np.exp(values) for name, values in logs.items()}
    figures |= {
        "coefficient": fit.estimate,
        "standard_error": fit.standard_error,
        "degrees_of_freedom": fit.degrees_of_freedom,
    }
    return {name: np.where(shown & np.isfinite(x), x, np.nan) for name, x in figures.items()}


def _not_converged(fit: Regression) -> RoundWarning:
    cause = "The likelihood has no clear maximum. Use fewer terms, or merge levels."
    if fit.stated.at_the_bound:
        cause = (
            "With the log link, the best fit gives some specimens a prevalence of 100% or more. "
            "Set `regression.link` to logit or cloglog."
        )
    return warnings.refusal(flags.NOT_CONVERGED.code, cause)


def _design_warnings(fit: Regression) -> Iterator[RoundWarning]:
    """Those of the round's prevalence that hold for its regression too."""
    sample, (solution, inverse), model = fit.estimator.sample, fit.chosen, fit.model
    if fit.estimator.settings.clusters == "auto":
        yield from of_design.numbered_cluster_warnings(sample)
    yield from of_design.whole_cluster_warnings(sample)
    risk = solution.equations.risk(model.rows @ solution.parameters)
    share = model.weight * model.members.count / (model.weight @ model.members.count)
    slope = (share * risk.slope) @ model.rows
    error = float(np.sqrt(abs(slope @ inverse @ slope)))
    yield from of_design.member_weight_warnings(sample, float(share @ risk.p), error)
