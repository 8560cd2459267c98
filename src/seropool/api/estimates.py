"""Estimates from a frame or from lab files, with no survey folder and nothing stored."""

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from seropool.api.inputs import Data, Settings
from seropool.api.loading import LoadedTarget, Overrides, load
from seropool.errors import ConfigError, DataError
from seropool.estimate.bias.assay_check import failed_check
from seropool.estimate.change.table import RoundData, compare_rounds, components
from seropool.estimate.round import RoundEstimate, analyse_round, estimate_round, round_estimator
from seropool.estimate.table import prevalence_table
from seropool.estimate.warnings import round_warnings
from seropool.results.quality import naming_discordant_pool
from seropool.results.tables import stack_targets

if TYPE_CHECKING:
    from seropool.multilevel.round import MultilevelFit


def estimate_prevalence(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> pd.DataFrame:
    """Estimate prevalence in each round, as in prevalence.csv.

    The table has the bias columns only if the config has `bias`.
    """
    targets = load(data, config, overrides)
    return stack_targets({loaded.target: _prevalence(loaded) for loaded in targets})


def _prevalence(loaded: LoadedTarget) -> pd.DataFrame:
    bias = loaded.config.bias is not None
    found = loaded.each(
        lambda label, patterns, stated, table: estimate_round(label, patterns, stated, table, bias)
    )
    loaded.show({label: warnings for label, (_, warnings) in found.items()})
    tables = [table for table, _ in found.values()]
    return pd.concat(tables, ignore_index=True)


def estimate_change(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> pd.DataFrame:
    """Estimate each round's prevalence less that of the one before, as in change.csv."""
    targets = [one for one in load(data, config, overrides) if len(one.survey.rounds) > 1]
    if not targets:
        raise DataError("A change needs two rounds, and the data have one. Add a `round` column.")
    return stack_targets({loaded.target: _changes(loaded) for loaded in targets})


def _changes(loaded: LoadedTarget) -> pd.DataFrame:
    parts, warnings = [], {}
    for label, patterns, settings, population in loaded.rounds():
        with naming_discordant_pool(loaded.survey.quality(label)):
            estimator = round_estimator(label, patterns, settings, population)
        table = prevalence_table(label, estimator, bias=False)
        warnings[label] = round_warnings(table, estimator, failed_check(estimator))
        parts.append((components(label, estimator, patterns), RoundData(patterns, population)))
    loaded.show(warnings)
    changes = [
        compare_rounds(before, after, loaded.config, partial(tuple, (earlier, later)))
        for (before, earlier), (after, later) in pairwise(parts)
    ]
    return pd.concat(changes, ignore_index=True)


def analyse_rounds(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> dict[str, RoundEstimate]:
    """Analyse each round in full: bias bounds, scenarios, tipping point and assay check."""
    return _analyses(_single(load(data, config, overrides)))


def estimate_multilevel(
    data: Data, config: Settings = None, **overrides: Unpack[Overrides]
) -> "dict[str, MultilevelFit]":
    """Fit to each round the model of the config's `multilevel` section, or its defaults."""
    from seropool.multilevel.round import fit_multilevel

    loaded = _single(load(data, config, overrides, multilevel=True))
    fits = loaded.each(fit_multilevel)
    loaded.show({label: fit.summary.cautions for label, fit in fits.items()})
    return fits


def analyse_targets(
    data: Data, config: Settings, overrides: Overrides
) -> dict[str, dict[str, RoundEstimate]]:
    """Do as `analyse_rounds` does, for each target."""
    return {loaded.target: _analyses(loaded) for loaded in load(data, config, overrides)}


def _analyses(loaded: LoadedTarget) -> dict[str, RoundEstimate]:
    found = loaded.each(analyse_round)
    loaded.show({label: analysis.summary.cautions for label, analysis in found.items()})
    return found


def _single(targets: list[LoadedTarget]) -> LoadedTarget:
    if len(targets) > 1:
        names = ", ".join(loaded.target for loaded in targets)
        raise ConfigError(f"This analyses one target at a time. Pass `target`: one of {names}.")
    return targets[0]
