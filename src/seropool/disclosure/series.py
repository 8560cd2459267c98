"""What may be published of many rounds: their tables joined, and a little about each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from seropool.config import Config
from seropool.disclosure.publishable import (
    PublishableQuality,
    PublishableSummary,
    RoundResults,
    Suppression,
)
from seropool.disclosure.suppress import load_publishable
from seropool.results.multilevel import MultilevelSummary
from seropool.results.tables import read_joined, read_result_table

TABLES = (
    *("prevalence", "change", "comparisons", "trend", "threshold"),
    *("design", "multilevel", "regression"),
)
"""The tables for download. Each is a field of `RoundResults`, and a CSV file of a round."""

DateSpan = tuple[str, str] | None
"""A round's first and last date, if its files have dates."""


def date_span(first: str | None, last: str | None) -> DateSpan:
    return (first, last) if first and last else None


class SeriesRound(NamedTuple):
    label: str
    dates: DateSpan
    summary: PublishableSummary
    model: MultilevelSummary | None
    data_warnings: int
    """How many are open."""
    suppression: Suppression | None = None

    @classmethod
    def of(
        cls,
        quality: PublishableQuality,
        summary: PublishableSummary,
        model: MultilevelSummary | None,
        suppression: Suppression | None = None,
    ) -> Self:
        dates = date_span(quality.first_date, quality.last_date)
        return cls(quality.round, dates, summary, model, len(quality.warnings), suppression)


@dataclass(frozen=True, eq=False)
class PublishableSeries:
    rounds: list[SeriesRound]
    tables: dict[str, pd.DataFrame]
    """Those that have rows."""
    latest: RoundResults

    @classmethod
    def of(cls, rounds: Sequence[RoundResults]) -> Self:
        tables = {}
        for name in TABLES:
            parts = [getattr(results, name) for results in rounds]
            if parts := [part for part in parts if part is not None and len(part)]:
                tables[name] = pd.concat(parts, ignore_index=True) if parts[1:] else parts[0]
        each = [SeriesRound.of(r.quality, r.summary, r.model, r.suppression) for r in rounds]
        return cls(each, tables, rounds[-1])

    @classmethod
    def load(
        cls, round_dirs: Sequence[Path], config: Config, trend: pd.DataFrame | None = None
    ) -> Self:
        """Load one or more rounds. Only suppression needs to take their tables one by one.

        The `trend` is that across them all, and takes the place of the rounds' own.
        """
        if config.report.suppress_below is not None:
            return cls.of(load_publishable(round_dirs, config, trend))
        latest, tables = RoundResults.load(round_dirs[-1], config), {}
        read = partial(read_result_table, strata=config.strata)
        for name in TABLES:
            paths = [path for folder in round_dirs if (path := folder / f"{name}.csv").exists()]
            wanted = paths and getattr(latest, name) is not None
            if wanted and len(table := read_joined(paths, read)):
                tables[name] = table
        if trend is not None and len(trend):
            latest, tables["trend"] = replace(latest, trend=trend), trend
        return cls([_round(folder, config) for folder in round_dirs], tables, latest)


def _round(folder: Path, config: Config) -> SeriesRound:
    model = folder / "multilevel.json"
    modelled = config.multilevel is not None and model.exists()
    return SeriesRound.of(
        PublishableQuality.model_validate_json((folder / "quality.json").read_bytes()),
        PublishableSummary.model_validate_json((folder / "analysis.json").read_bytes()),
        MultilevelSummary.model_validate_json(model.read_bytes()) if modelled else None,
    )
