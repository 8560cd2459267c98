"""A report's tables as downloads. Users' text stays text, and equal tables give equal bytes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from seropool.common.csv_io import write_csv
from seropool.common.files import write_text
from seropool.common.xlsx import Rows, write_xlsx
from seropool.config import Config
from seropool.disclosure.series import PublishableSeries
from seropool.results.tables import stack_targets


class PlainTable(NamedTuple):
    """A table of Python's own values, with None for what is missing."""

    header: list[str]
    rows: Rows

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        cells = table.to_numpy(object, copy=True)
        cells[pd.isna(cells)] = None
        cells[(cells == np.inf) | (cells == -np.inf)] = None
        return cls(table.columns.tolist(), cells.tolist())


def write_exports(
    series: Mapping[str, PublishableSeries], config: Config, directory: Path
) -> list[Path]:
    """Write one CSV a table, `tables.json` and `tables.xlsx`, and return their paths."""
    parts: dict[str, dict[str, pd.DataFrame]] = {}
    for target, own in series.items():
        for name, table in own.tables.items():
            parts.setdefault(name, {})[target] = table
    tables = {name: stack_targets(by_target) for name, by_target in parts.items()}
    paths = [directory / f"{name}.csv" for name in tables]
    for table, path in zip(tables.values(), paths, strict=True):
        write_csv(table, path)
    plain = {name: PlainTable.of(table) for name, table in tables.items()}
    about = _about(series, config)
    write_json(plain, about, directory / "tables.json")
    write_workbook(plain, about, directory / "tables.xlsx")
    return [*paths, directory / "tables.json", directory / "tables.xlsx"]


def write_json(tables: dict[str, PlainTable], about: dict[str, Any], path: Path) -> None:
    """An object with `about` and a list of rows for each table. Missing values are null."""
    records = {
        name: [dict(zip(header, row, strict=True)) for row in rows]
        for name, (header, rows) in tables.items()
    }
    write_text(path, json.dumps({"about": about, **records}, ensure_ascii=False) + "\n")


def write_workbook(tables: dict[str, PlainTable], about: dict[str, Any], path: Path) -> None:
    """A sheet a table, and one for `about`."""
    notes = PlainTable(["item", "value"], [(item, str(value)) for item, value in about.items()])
    write_xlsx(tables | {"about": notes}, path)


def _about(series: Mapping[str, PublishableSeries], config: Config) -> dict[str, Any]:
    about = {
        "title": config.survey.title,
        "simulated": config.survey.simulated,
        "unit": "Prevalences are proportions: 0.05 is 5%.",
        "level": config.estimate.level,
    }
    suppressed = [r.suppression for own in series.values() for r in own.rounds if r.suppression]
    if suppressed:
        about["suppression"] = max(suppressed, key=lambda done: done.hidden_rows).note
    return about
