"""A report's tables as downloads. Users' text stays text, and equal tables give equal bytes."""

import json
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from seropool.common.csv_io import write_csv
from seropool.common.files import replacing, write_text
from seropool.config import Config
from seropool.disclosure.publishable import RoundResults
from seropool.results.tables import stack_targets

_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_FIXED_DATE = datetime(2000, 1, 1)


def write_exports(
    rounds: Mapping[str, Sequence[RoundResults]], config: Config, directory: Path
) -> list[Path]:
    """Write one CSV a table, `tables.json` and `tables.xlsx`, and return their paths."""
    parts: dict[str, dict[str, pd.DataFrame]] = {}
    for target, own in rounds.items():
        for name, table in tables_of(own).items():
            parts.setdefault(name, {})[target] = table
    tables = {name: stack_targets(by_target) for name, by_target in parts.items()}
    about = _about([results for own in rounds.values() for results in own], config)
    paths = [directory / f"{name}.csv" for name in tables]
    for table, path in zip(tables.values(), paths, strict=True):
        write_csv(table, path)
    write_json(tables, about, directory / "tables.json")
    write_workbook(tables, about, directory / "tables.xlsx")
    return [*paths, directory / "tables.json", directory / "tables.xlsx"]


def tables_of(rounds: Sequence[RoundResults]) -> dict[str, pd.DataFrame]:
    """The rounds' tables one below the other, less those that have no rows."""
    tables = {}
    for name in ("prevalence", "change", "design", "multilevel", "regression"):
        parts = [getattr(results, name) for results in rounds]
        if parts := [part for part in parts if part is not None and len(part)]:
            tables[name] = pd.concat(parts, ignore_index=True)
    return tables


def write_json(tables: dict[str, pd.DataFrame], about: dict[str, Any], path: Path) -> None:
    """An object with `about` and a list of rows for each table. Missing values are null."""
    records = {
        name: [dict(zip(table.columns, row, strict=True)) for row in _rows(table)]
        for name, table in tables.items()
    }
    write_text(path, json.dumps({"about": about, **records}, ensure_ascii=False) + "\n")


def write_workbook(tables: dict[str, pd.DataFrame], about: dict[str, Any], path: Path) -> None:
    """A sheet a table. Every cell is written by its type, so text is never parsed."""
    with replacing(path) as partial, xlsxwriter.Workbook(partial, {"in_memory": True}) as book:
        book.set_properties({"created": _FIXED_DATE})
        heading = book.add_format({"bold": True, "bottom": 1})
        # The prefix keeps a label text even when someone edits its cell.
        text = book.add_format({"quote_prefix": True})
        notes = pd.DataFrame({"item": list(about), "value": [str(v) for v in about.values()]})
        for name, table in {**tables, "about": notes}.items():
            for part, start in enumerate(range(0, len(table), _SHEET_ROWS)):
                sheet = book.add_worksheet(f"{name} {part + 1}" if part else name)
                _fill(sheet, table[start : start + _SHEET_ROWS], heading, text)


def _fill(sheet: Any, table: pd.DataFrame, heading: Any, text: Any) -> None:
    for column, name in enumerate(table.columns):
        _write_text(sheet, 0, column, name, heading)
        sheet.set_column(column, column, max(len(name) + 4, 14))
    for row, values in enumerate(_rows(table), start=1):
        for column, value in enumerate(values):
            if isinstance(value, int | float):
                sheet.write_number(row, column, value)
            elif value:
                _write_text(sheet, row, column, value, text)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _write_text(sheet: Any, row: int, column: int, value: str, style: Any) -> None:
    if value.startswith("<r>") and value.endswith("</r>"):
        # XlsxWriter takes such text for its own markup and would not escape it.
        sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], style)
    else:
        sheet.write_string(row, column, value, style)


def _rows(table: pd.DataFrame) -> list[tuple[Any, ...]]:
    columns = [[_plain(value) for value in column.tolist()] for _, column in table.items()]
    return list(zip(*columns, strict=True))


def _plain(value: Any) -> Any:
    missing = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def _about(rounds: Sequence[RoundResults], config: Config) -> dict[str, Any]:
    about = {
        "title": config.survey.title,
        "simulated": config.survey.simulated,
        "unit": "Prevalences are proportions: 0.05 is 5%.",
        "level": config.estimate.level,
    }
    suppressed = [results.suppression for results in rounds if results.suppression]
    if suppressed:
        about["suppression"] = max(suppressed, key=lambda done: done.hidden_rows).note
    return about
