import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
from python_calamine import CalamineWorkbook

from seropool.report.exports import write_json, write_workbook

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
    write_workbook({"prevalence": TABLE}, ABOUT, tmp_path / "a.xlsx")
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
    write_workbook({"prevalence": TABLE}, ABOUT, tmp_path / "a.xlsx")
    properties = openpyxl.load_workbook(tmp_path / "a.xlsx").properties
    members = zipfile.ZipFile(tmp_path / "a.xlsx").infolist()
    years = {properties.created.year, properties.modified.year, *(m.date_time[0] for m in members)}
    assert max(years) <= 2000


def test_json_has_exact_values_and_nulls(tmp_path):
    write_json({"prevalence": TABLE}, ABOUT, tmp_path / "a.json")
    rows = json.loads((tmp_path / "a.json").read_bytes())["prevalence"]
    assert rows[:2] == [
        {"=site": "=1+1", "pools": None, "estimate": None},
        {"=site": "{=1+1}", "pools": 0, "estimate": 1 / 3},
    ]
