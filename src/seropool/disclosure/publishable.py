"""One round's stored results, in the form that pages and downloads are drawn from.

The `Publishable` models are the stored ones, with None for a count that suppression has hidden.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Self

import pandas as pd
import yaml
from pydantic import BaseModel

from seropool.common.csv_io import read_csv
from seropool.config import Config
from seropool.config.load import all_settings
from seropool.results.analysis import AssayUsed, RoundSummary
from seropool.results.data_warning import DataWarning, still_open
from seropool.results.multilevel import MultilevelSummary
from seropool.results.plan import Plan
from seropool.results.quality import InputFile, RoundQuality
from seropool.results.regression import RegressionSummary
from seropool.results.tables import read_result_table

_NOT_SHOWN = "They may quote counts, so they are not shown here."
SOME_ARE_OPEN = f"There are open warnings about the data. {_NOT_SHOWN}"
_ACCEPTED = f"Warnings about the data were accepted. {_NOT_SHOWN}"


class PublishableAssay(AssayUsed):
    tests: int | None  # type: ignore[assignment]


class PublishableSummary(RoundSummary):
    pool_sizes: dict[int, int | None]  # type: ignore[assignment]
    retested_pools: int | None  # type: ignore[assignment]
    assays: list[PublishableAssay]  # type: ignore[assignment]


class PublishableFile(InputFile):
    bytes: int | None  # type: ignore[assignment]
    rows: int | None  # type: ignore[assignment]


class PublishableRowCounts(BaseModel):
    rows_read: int | None
    rows_used: int | None
    excluded: dict[str, int | None] = {}
    specimens_used: int | None
    specimens_excluded: dict[str, int | None] = {}


class PublishableQuality(RoundQuality):
    account: PublishableRowCounts  # type: ignore[assignment]
    files: list[PublishableFile]  # type: ignore[assignment]


@dataclass(frozen=True)
class PoolSizes:
    """The gist of the plan, which suppression leaves even when it withholds the rest."""

    estimating: int
    screening: int


class Withheld(Enum):
    """A part of the results that suppression may leave out whole."""

    GRID = auto()
    SCENARIOS = auto()
    TIPPING_SPECIFICITY = auto()
    ASSAY_CHECK = auto()
    PLAN = auto()
    MODEL_DETAIL = auto()
    NOTES = auto()
    REGRESSION = auto()


@dataclass(frozen=True)
class Suppression:
    """What was hidden. In the tables, rows have the flag `suppressed` or `rounded`."""

    threshold: int
    hidden_rows: int
    withheld: frozenset[Withheld]
    """That these parts are None or empty says nothing about the data."""
    note: str
    """What was done, in sentences for the reader."""


@dataclass(frozen=True, eq=False)
class RoundResults:
    """In every table `flags` is text, and other missing values are hidden or do not apply."""

    label: str
    strata: list[str]
    prevalence: pd.DataFrame
    summary: PublishableSummary
    quality: PublishableQuality
    grid: pd.DataFrame
    """Sensitivity, specificity, estimate, lower and upper of the overall prevalence."""
    change: pd.DataFrame
    """No rows in the first round."""
    design: pd.DataFrame
    plan: Plan | None
    """None only when withheld."""
    pool_sizes: PoolSizes | None
    """None only when the overall row is hidden."""
    multilevel: pd.DataFrame | None = None
    model: MultilevelSummary | None = None
    suppression: Suppression | None = None
    comparisons: pd.DataFrame | None = None
    threshold: pd.DataFrame | None = None
    trend: pd.DataFrame | None = None
    """Across the rounds that the page shows. Only the page's last round has it."""
    regression: pd.DataFrame | None = None
    regression_summary: RegressionSummary | None = None

    @classmethod
    def load(cls, directory: Path, config: Config) -> Self:
        """Read `results/<round>/`. Nothing is suppressed, but operators' names are left behind."""
        strata = list(config.strata)
        quality = PublishableQuality.model_validate_json((directory / "quality.json").read_bytes())
        unsigned = [revision.model_copy(update={"user": None}) for revision in quality.revisions]
        plan = Plan.model_validate_json((directory / "design.json").read_bytes())
        change, model = directory / "change.csv", directory / "multilevel.json"
        modelled = config.multilevel is not None and model.exists()
        fit = directory / "regression.json"
        fitted = config.regression is not None and fit.exists()
        return cls(
            label=quality.round,
            strata=strata,
            prevalence=read_result_table(directory / "prevalence.csv", strata),
            summary=PublishableSummary.model_validate_json(
                (directory / "analysis.json").read_bytes()
            ),
            quality=quality.model_copy(
                update={
                    "revisions": unsigned,
                    "data_warnings": publishable_warnings(quality.data_warnings, config),
                    "discordant_pool": None,
                }
            ),
            grid=read_csv(directory / "bias_grid.csv"),
            change=read_result_table(change, strata) if change.exists() else _no_change(strata),
            design=read_result_table(directory / "design.csv", strata),
            comparisons=_asked_for(directory / "comparisons.csv", config.compare),
            threshold=_asked_for(directory / "threshold.csv", config.threshold),
            plan=plan,
            pool_sizes=PoolSizes(plan.pool_size, plan.screening.pool_size),
            multilevel=read_result_table(model.with_suffix(".csv"), strata) if modelled else None,
            model=MultilevelSummary.model_validate_json(model.read_bytes()) if modelled else None,
            regression=read_result_table(fit.with_suffix(".csv")) if fitted else None,
            regression_summary=RegressionSummary.model_validate_json(fit.read_bytes())
            if fitted
            else None,
        )

    @property
    def overall(self) -> pd.Series:
        return self.prevalence[self.prevalence["scope"] == "overall"].iloc[0]


def _asked_for(path: Path, setting: object) -> pd.DataFrame | None:
    return read_result_table(path) if setting else None


def _no_change(strata: list[str]) -> pd.DataFrame:
    keys = ["round", "previous_round", "scope", *strata]
    figures = [over + name for over in ("", "common_") for name in ("change", "lower", "upper")]
    return pd.DataFrame(columns=[*keys, *figures, "flags"])


def publishable_warnings(warnings: Sequence[DataWarning], config: Config) -> list[DataWarning]:
    """Leave out who accepted a warning and, under suppression, all but that some exist."""
    if config.report.suppress_below is None:
        return [
            w.model_copy(update={"accepted": w.accepted.model_copy(update={"user": None})})
            if w.accepted
            else w
            for w in warnings
        ]
    return existence_of(warnings)


def existence_of(warnings: Sequence[DataWarning]) -> list[DataWarning]:
    """Say only that warnings are open, or accepted.

    Texts and reasons quote counts and ids, and a warning's own id is a hash of them.
    """
    shown = (
        [DataWarning(id="", code="withheld", text=SOME_ARE_OPEN)] if still_open(warnings) else []
    )
    if accepted := [warning.accepted for warning in warnings if warning.accepted]:
        last = max(accepted, key=lambda acceptance: acceptance.entry)
        unsigned = last.model_copy(update={"user": None, "reason": None})
        shown.append(DataWarning(id="", code="withheld", text=_ACCEPTED, accepted=unsigned))
    return shown


def publishable_settings(config: Config) -> str:
    """Write the settings as YAML, with no path that says where the survey is kept."""
    settings = all_settings(config)
    if config.population:
        names = [PureWindowsPath(path).name for path in config.population.files]
        settings["population"] |= (
            {"margins": names} if config.population.margins else {"file": names[0]}
        )
    if config.report.map:
        settings["report"]["map"]["file"] = PureWindowsPath(config.report.map.file).name
    return _as_yaml(json.dumps(settings))


@lru_cache(maxsize=16)  # every round's page quotes the same settings
def _as_yaml(settings: str) -> str:
    return yaml.safe_dump(json.loads(settings), sort_keys=False, allow_unicode=True)
