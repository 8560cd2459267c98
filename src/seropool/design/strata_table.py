"""Strata described by a planner, for a survey that has no data yet."""

import csv
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError, model_validator

from seropool.config.design import MAX_COST, MAX_COUNT
from seropool.design.solve.problem import Strata
from seropool.errors import ConfigError

Row = Mapping[Any, Any]
_COST_COLUMNS = ("cost_per_test", "cost_per_specimen", "min_pools", "min_specimens")


class _Stratum(BaseModel, allow_inf_nan=False):
    population: float = Field(gt=0)
    prevalence: float | None = Field(None, gt=0, lt=1)
    low: float | None = Field(None, ge=0, lt=1)
    high: float | None = Field(None, gt=0, lt=1)
    cost_per_test: float | None = Field(None, ge=0, le=MAX_COST)
    cost_per_specimen: float | None = Field(None, ge=0, le=MAX_COST)
    min_pools: int | None = Field(None, ge=1, le=MAX_COUNT)
    min_specimens: int | None = Field(None, ge=1, le=MAX_COUNT)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.low is None and self.high is None:
            self.low = self.high = self.prevalence
        if self.low is None or self.high is None:
            raise ValueError("give `prevalence`, or both `low` and `high`")
        self.prevalence = self.prevalence or (self.low + self.high) / 2
        if not self.low <= self.prevalence <= self.high:
            raise ValueError("`low`, `prevalence` and `high` must be in rising order")
        return self


def read_strata(path: Path) -> list[Row]:
    """Read a planner's CSV file, without pandas: `seropool design` must start quickly."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            reader = csv.DictReader(stream)
            reader.fieldnames = [name.strip() for name in reader.fieldnames or ()]
            return list(reader)
    except (UnicodeDecodeError, csv.Error) as error:
        raise ConfigError(f"Cannot read {path}: {error}. Save it as CSV in UTF-8.") from None


def strata_from_rows(rows: Iterable[Row]) -> tuple[Strata, dict[str, list[float | None]]]:
    """Check the rows, and return the strata with their own costs and minimums.

    Columns that are not ours are labels.
    """
    parsed, labels = [], []
    for number, row in enumerate(rows, start=1):
        if None in row:
            raise ConfigError(
                f"Strata table, row {number}: it has more cells than the header. "
                "Use decimal points, and put quotes around a label with a comma."
            )
        filled = {key: value for key, value in row.items() if value == value and value != ""}
        try:
            parsed.append(_Stratum.model_validate(filled))
        except ValidationError as error:
            fault = error.errors()[0]
            cause = ": ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
            raise ConfigError(
                f"Strata table, row {number}: {cause}. Each row needs `population`, and "
                "`prevalence` or `low` and `high` as proportions, separated by commas."
            ) from None
        labels.append({str(k): str(v) for k, v in row.items() if k not in _Stratum.model_fields})
    if not parsed:
        raise ConfigError("The strata table has no rows. Add one for each stratum.")
    for name in labels[0]:  # or a misspelt cost would pass for a label, and be ignored
        if close := get_close_matches(name.lower(), _Stratum.model_fields, n=1, cutoff=0.85):
            raise ConfigError(f"Strata table: unknown column '{name}'. Did you mean '{close[0]}'?")

    def column(name: str) -> list[float | None]:
        return [getattr(stratum, name) for stratum in parsed]

    people, prevalence, low, high = (
        np.array(column(name)) for name in ("population", "prevalence", "low", "high")
    )
    return Strata(labels, people, prevalence, low, high), {
        name: column(name) for name in _COST_COLUMNS
    }
