"""Writing a worklist, so that it comes back from the lab as it went out."""

from itertools import accumulate, groupby
from pathlib import Path

import pandas as pd
import xlsxwriter

from seropool.common.csv_io import csv_text, guard
from seropool.common.files import replacing, write_text
from seropool.errors import ConfigError, DataError
from seropool.intake.problems import printable

_A4 = 9
_TO_FILL = ("pool_result", "result")
_CHOICES = ["positive", "negative", "inconclusive"]
_MAX_WIDTH, _WIDTH_TO_WRITE_IN = 40, 14


def as_csv(sheet: pd.DataFrame) -> str:
    """Write CSV. A guard against formulas would change an id or label, so such text is refused."""
    cells = {*map(str, sheet.columns), *sheet.select_dtypes(exclude="number").to_numpy().ravel()}
    if unsafe := sorted(text for text in cells if isinstance(text, str) and guard(text) != text):
        raise DataError(
            f"A spreadsheet would take '{printable(unsafe[0])}' in a CSV file for a formula. "
            "Write a workbook, which keeps it as text: --out worklist.xlsx"
        )
    return csv_text(sheet.replace("", None))


def write_sheet(sheet: pd.DataFrame, path: Path) -> None:
    """Write CSV or XLSX by the name's ending. A file that exists may hold results, so it stays."""
    if path.exists():
        raise ConfigError(f"{path} exists, and may have been filled in. Name another file.")
    if path.suffix.lower() == ".csv":
        write_text(path, as_csv(sheet))
    elif path.suffix.lower() == ".xlsx":
        _write_workbook(sheet, path)
    else:
        raise ConfigError(f"{path}: a worklist is CSV or XLSX. End its name in .csv or .xlsx.")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as partial, xlsxwriter.Workbook(partial, {"in_memory": True}) as book:
        sheet = book.add_worksheet("worklist")
        heading = book.add_format({"bold": True, "border": 1})
        plain = {"border": 1, "valign": "vcenter", "align": "left"}
        styles = [
            [book.add_format(plain | shade | kind) for kind in ({}, {"num_format": "@"})]
            for shade in ({}, {"bg_color": "#E8E8E8"})
        ]
        runs = [len(list(rows)) for _, rows in groupby(table["pool_id"])]
        stripes = [at % 2 for at, length in enumerate(runs) for _ in range(length)]
        for column, (name, cells) in enumerate(table.items()):
            sheet.write_string(0, column, str(name), heading)
            widest = max(len(str(value)) for value in [name, *cells]) + 2
            width = _WIDTH_TO_WRITE_IN if name in _TO_FILL else min(widest, _MAX_WIDTH)
            sheet.set_column(column, column, width)
            for row, (value, stripe) in enumerate(zip(cells.tolist(), stripes, strict=True), 1):
                number, text = styles[stripe]
                if pd.isna(value) or value == "":
                    sheet.write_blank(row, column, None, number)
                elif isinstance(value, str):
                    sheet.write_string(row, column, value, text)
                else:
                    sheet.write_number(row, column, value, number)
            for end, length in zip(accumulate(runs), runs, strict=True):
                if name == "pool_result" and length > 1:  # written once, and read for each member
                    style = styles[stripes[end - 1]][0]
                    sheet.merge_range(end - length + 1, column, end, column, "", style)
            if name in _TO_FILL and len(table):
                choices = {"validate": "list", "source": _CHOICES, "show_error": False}
                sheet.data_validation(1, column, len(table), column, choices)
        plates = table["plate"].tolist()
        sheet.set_h_pagebreaks(
            [at + 1 for at in range(1, len(plates)) if plates[at] > plates[at - 1]]
        )
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&CPage &P of &N")
