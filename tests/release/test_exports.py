import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
from python_calamine import CalamineWorkbook

from seropool.common import xlsx
from seropool.report.exports import PlainTable, write_json, write_workbook

LABELS = [
    "=1+1",
    "{=1+1}",
    "+1",
    "@a",
    "007",
    "NA",
    "'x",
    "<script>",
    "<r>a</r>",
    "http://a.b",
    "北京",
]
TABLE = pd.DataFrame(
    {
        "=site": LABELS,
        "pools": pd.array([None, *range(10)], dtype="Int64"),
        "estimate": [np.nan, *(1 / np.arange(3, 13))],
    }
)
ABOUT = {"title": "=cmd|' /C calc'!A0"}


def test_a_workbook_has_labels_as_text_and_no_formula(tmp_path):
    write_workbook({"prevalence": PlainTable.of(TABLE)}, ABOUT, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    labels, pools, estimates = book["prevalence"].columns
    assert [cell.value for cell in labels] == ["=site", *LABELS]
    assert {cell.data_type for cell in [*labels, book["about"]["B2"]]} == {"s"}
    assert [cell.value for cell in pools[1:]] == [None, *range(10)]
    np.testing.assert_allclose([cell.value for cell in estimates[2:]], TABLE["estimate"][1:], 1e-15)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        sheets = b"".join(archive.read(n) for n in archive.namelist() if "worksheets" in n)
    assert b"<f" not in sheets
    assert b"<hyperlink" not in sheets
    other_reader = CalamineWorkbook.from_path(tmp_path / "a.xlsx").get_sheet_by_index(0)
    assert [row[0] for row in other_reader.to_python()[1:]] == LABELS


def test_a_workbook_holds_no_clock_time(tmp_path):
    write_workbook({"prevalence": PlainTable.of(TABLE)}, ABOUT, tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        assert max(member.date_time[0] for member in archive.infolist()) <= 2000
        assert not any("docProps" in name for name in archive.namelist())


def test_a_wide_or_long_table_and_any_character_survive_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "SHEET_ROWS", 2)
    header = [f"c{number}" for number in range(30)]
    rows = [[text, *range(28), 1e-9] for text in (" a\n&b ", "bell\x07", "_x0041_")]
    xlsx.write_xlsx({"wide": (header, rows)}, tmp_path / "a.xlsx")
    book = CalamineWorkbook.from_path(tmp_path / "a.xlsx")
    assert book.sheet_names == ["wide", "wide 2"]
    found = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]
    assert found == [[header, *rows[:2]], [header, rows[2]]]
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["wide"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("A2", "A1:AD3")


def test_json_has_exact_values_and_nulls(tmp_path):
    write_json({"prevalence": PlainTable.of(TABLE)}, ABOUT, tmp_path / "a.json")
    rows = json.loads((tmp_path / "a.json").read_bytes())["prevalence"]
    assert rows[:2] == [
        {"=site": "=1+1", "pools": None, "estimate": None},
        {"=site": "{=1+1}", "pools": 0, "estimate": 1 / 3},
    ]
