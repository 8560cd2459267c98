"""Comparisons, trends, threshold verdicts and regressions, from a frame or from lab files."""

from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from seropool.api.inputs import Data, Settings, as_config
from seropool.api.loading import LoadedTarget, Overrides, load
from seropool.common.progress import track
from seropool.errors import ConfigError, DataError
from seropool.estimate.change.round_pair import RoundPair
from seropool.estimate.change.table import RoundData
from seropool.results.flags import (
    NO_REFERENCE,
)
from seropool.results.quality import naming_discordant_pool
from seropool.results.tables import stack_targets

if TYPE_CHECKING:
    pass

_NO_REGRESSION = (
    "No regression is set. Name its terms in the config: regression: {terms: [age, sex]}"
)


def estimate_comparisons(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> pd.DataFrame:
    """Compare levels with the references in the config's `compare`, as in comparisons.csv."""
    targets = [one for one in load(data, config, overrides) if one.config.compare]
    if not targets:
        raise ConfigError(
            "There is nothing to compare. In the config, name a reference level for a column of "
            "the strata: compare: {sex: F}"
        )
    return stack_targets({loaded.target: _comparisons(loaded) for loaded in targets})


def _comparisons(loaded: LoadedTarget) -> pd.DataFrame:
    from seropool.estimate.compare.independent import IndependentEstimator
    from seropool.estimate.compare.table import comparison_table, reference_warnings

    tables, references = {}, loaded.config.compare or {}
    for label, _, sample, population in loaded.estimated():
        estimator = IndependentEstimator(sample, loaded.config, population)
        tables[label] = comparison_table(label, estimator, references)
    table = pd.concat(tables.values(), ignore_index=True)
    for _, rows in table.groupby("column", sort=False):
        if (rows["flags"] == NO_REFERENCE.code).all():
            raise ConfigError(next(reference_warnings(rows.drop_duplicates("level"))).text)
    loaded.show({label: list(reference_warnings(rows)) for label, rows in tables.items()})
    return loaded.explained(table)


def estimate_trend(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> pd.DataFrame:
    """Fit a line across all rounds, overall and for each level in `compare`, as in trend.csv."""
    from seropool.estimate.compare.trend import MIN_ROUNDS

    loaded = load(data, config, overrides)
    if not (targets := [one for one in loaded if len(one.survey.rounds) >= MIN_ROUNDS]):
        raise DataError(
            "A trend needs three rounds or more. Add a `round` column; for two, see the change."
        )
    return stack_targets({one.target: _trend(one) for one in targets})


def _trend(loaded: LoadedTarget) -> pd.DataFrame:
    from seropool.estimate.compare.independent import IndependentEstimator
    from seropool.estimate.compare.trend import trend_table
    from seropool.estimate.compare.trend_terms import trend_terms

    survey, config = loaded.survey, loaded.config
    terms = [
        trend_terms(label, IndependentEstimator(sample, config, population), table)
        for label, table, sample, population in loaded.estimated()
    ]
    last = [RoundData(survey.patterns(r), survey.population_of(r)) for r in survey.rounds[-2:]]
    overall = np.zeros(1, np.intp)
    paired = bool(RoundPair(last, config, (overall, overall)).correlation()[0])
    return loaded.explained(trend_table(pd.concat(terms), survey.rounds, config, paired))


def judge_threshold(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> pd.DataFrame:
    """Judge each round's prevalences against the config's `threshold`, as in threshold.csv."""
    targets = [one for one in load(data, config, overrides) if one.config.threshold]
    if not targets:
        raise ConfigError("No threshold is set. Give one in the config: threshold: {below: 0.001}")
    return stack_targets({loaded.target: _verdicts(loaded) for loaded in targets})


def _verdicts(loaded: LoadedTarget) -> pd.DataFrame:
    from seropool.estimate.threshold.table import threshold_table

    tables = [
        threshold_table(table, sample, loaded.config, population)
        for _, table, sample, population in loaded.estimated()
    ]
    return loaded.explained(pd.concat(tables, ignore_index=True))


def estimate_regression(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> pd.DataFrame:
    """Fit the config's `regression` to each round, as in regression.csv.

    The table has the bias columns only if the config has `bias`.
    """
    if not any(target.config.regression for target in as_config(config)[0].each_target()):
        raise ConfigError(_NO_REGRESSION)
    if not (targets := [one for one in load(data, config, overrides) if one.config.regression]):
        raise ConfigError(_NO_REGRESSION)
    return stack_targets({loaded.target: _regressions(loaded) for loaded in targets})


def _regressions(loaded: LoadedTarget) -> pd.DataFrame:
    from seropool.regression.round import regress_round

    survey, config, fits = loaded.survey, loaded.config, {}
    for label in track(survey.rounds, "Fitting"):
        patterns, population = survey.stored_patterns(label), survey.population_of(label)
        with naming_discordant_pool(survey.quality(label)):
            fits[label] = regress_round(label, patterns, config, population, bool(config.bias))
    loaded.show({label: fit.summary.cautions for label, fit in fits.items()})
    return pd.concat([fit.table for fit in fits.values()], ignore_index=True)
