"""Cells that look like results and are not, and files that were cut off."""

import io
from datetime import date

import openpyxl
import pytest
import xlsxwriter
import xlwt

from seropool.config import parse_config
from seropool.errors import DataError
from seropool.intake.population import read_population

CALL = '=IF(B{}>1,"positive","negative")'
RETESTS = [
    ["pool_id", "parent_id", "pool_size", "result"],
    ["A", None, 2, "positive"],
    ["A1", "A", 1, "positive"],
    ["A2", "A", 1, "negative"],
]


def saved(book):
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def xlsx(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    return saved(book)


def xls(rows, change):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for line, row in enumerate(rows):
        for at, cell in enumerate(row):
            sheet.write(line, at, cell)
    change(sheet)
    return saved(book)


def with_formulas(stored, formula=CALL, column=2, mode="auto"):
    with xlsxwriter.Workbook(stream := io.BytesIO()) as book:
        book.set_calc_mode(mode)
        book.add_worksheet("Notes").write(0, 0, "=1+1")
        sheet = book.add_worksheet("Data")
        sheet.write_row(0, 0, ["pool_size", "od", "result", "other"])
        for line, value in enumerate(stored, 1):
            sheet.write_row(line, 0, [5, 2, "positive"])
            sheet.write_formula(line, column, formula.format(line + 1), None, value)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        with_formulas([0, 0]),
        with_formulas([0, 0], "=IF(B{}>1,1,0)"),
        with_formulas([0, 0], column=0),
        with_formulas([0, 0], mode="manual"),
        xlsx([["pool_size", "result"], [5, "neg"], ["=A2", "=B2"]]),
        xlsx([*RETESTS[:3], ["A2", "=B3", 1, "negative"]]),
    ],
    ids=["words", "zeros", "sizes", "no flag", "whole row", "optional column"],
)
def test_uncalculated_formulas_are_refused(refusal, content):
    assert "recalculate" in refusal(content, results={"negative": ""})


@pytest.mark.parametrize(
    "content",
    [
        with_formulas(["positive", "negative"]),
        with_formulas([1, 0], "=IF(B{}>1,1,0)"),
        with_formulas([0, 0], column=3),
        xlsx([["pool_size", "result"], [5, "neg"], [5, "pos"], ["=SUM(A2:A3)", "Total"]]),
    ],
    ids=["words", "numbers", "unread column", "totals row"],
)
def test_formulas_that_do_no_harm_are_read(read, content):
    delivery = read(content)
    assert (len(delivery.rows), delivery.problems, delivery.warnings) == (2, [], [])


def test_manual_calculation_draws_a_warning(read):
    (warning,) = read(with_formulas(["positive"], mode="manual")).warnings
    assert "out of date: line 2" in warning


def test_a_population_table_is_held_to_the_same(tmp_path):
    config, path = parse_config({"strata": ["region"]}), tmp_path / "people.xlsx"
    path.write_bytes(xlsx([["region", "count"], ["A", 5], ["B", "=B2"]]))
    with pytest.raises(DataError, match="recalculate"):
        read_population(path, config)
    path.write_bytes(xlsx([["region", "count", "share"], ["A", 5, "=B2/5"]]))
    assert read_population(path, config).table["count"].tolist() == [5]
    path.write_text("region,count\nA,52000\nB,61000\nC,4")
    assert "cut off" in read_population(path, config).warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        xlsx(RETESTS, lambda sheet: sheet.merge_cells("B3:B4")),
        xls([*RETESTS[:3], ["A2", None, 1, "negative"]], lambda sheet: sheet.merge(2, 3, 1, 1)),
    ],
    ids=["xlsx", "xls"],
)
def test_a_merged_parent_is_the_parent_of_each_row(column, content):
    assert column("parent_id", content) == [None, "A", "A"]


def test_merged_counts_are_not_repeated(read):
    rows = [["pool_size", "result", "positive_retests"], [5, "pos", 2], [5, "pos"]]
    delivery = read(xlsx(rows, lambda sheet: sheet.merge_cells("C2:C3")))
    assert delivery.rows["positive_retests"].sum() == 2
    assert "first row only" in delivery.warnings[0]


STRUCK = openpyxl.styles.Font(strike=True)
DOUBTS = [
    ("Hidden", xlsx, lambda sheet: setattr(sheet.row_dimensions[4], "hidden", True)),
    ("Hidden", xls, lambda sheet: setattr(sheet.row(3), "hidden", True)),
    ("struck-out", xlsx, lambda sheet: setattr(sheet["D4"], "font", STRUCK)),
    ("struck-out", xls, lambda s: s.write(3, 3, "neg", xlwt.easyxf("font: struck_out on"))),
    ("Error values", xlsx, lambda sheet: setattr(sheet["B4"], "value", "#REF!")),
    ("Error values", xls, lambda sheet: sheet.row(3).set_cell_error(1, "#REF!")),
]


@pytest.mark.parametrize(("words", "form", "change"), DOUBTS)
def test_rows_in_doubt_count_with_a_warning(read, words, form, change):
    delivery = read(form(RETESTS, change))
    (warning,) = delivery.warnings
    assert (words in warning, "line 4" in warning, len(delivery.rows)) == (True, True, 3)
    assert any("error values" in note for note in delivery.notes) == (words == "Error values")
    assert read(form(RETESTS, change), drop={"pool_id": "A2"}).warnings == []


def test_serial_dates_follow_the_workbooks_system(read):
    rows = [["date", "pool_size", "result"], [43860, 5, "neg"]]
    mac = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for content in (
        xlsx(rows, lambda sheet: setattr(sheet.parent, "epoch", mac)),
        xls(rows, lambda sheet: sheet.get_parent().set_dates_1904(True)),
    ):
        assert read(content).rows["date"][0].date() == date(2024, 1, 31)
    assert read(xlsx(rows)).rows["date"][0].date() == date(2020, 1, 30)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("pool_size,result\n10,25.1\n10,41.2\n10,39.7\n", {"cutoff": {"positive": "< 38"}}),
        ("pool_id,pool_size,result,parent_id\nA10,2,pos,\nB,1,neg,A10\nC,1,pos,A10\n", {}),
        ("result,pool_size\nneg,100\npos,100\nneg,250\n", {}),
        ("pool_size,result\n5,non-reactive\n5,reactive\n5,not tested\n", {}),
        ("pool_size,result,region\n5,neg,N\n5,neg,N E\n5,pos,N E\n", {"strata": ["region"]}),
    ],
)
def test_no_cut_within_the_last_line_changes_it_in_silence(read, text, settings):
    whole = read(text, **settings)
    for end in range(text.rindex("\n", 0, -1) + 2, len(text)):
        cut = read(text[:end], **settings)
        assert cut.problems or cut.warnings or cut.rows.equals(whole.rows), text[:end]


@pytest.mark.parametrize("last", ["5,neg", "5,0", "5,negative"])
def test_a_whole_last_line_without_its_end_gets_only_a_note(read, last):
    delivery = read(f"pool_size,result\n5,1\n5,0\n{last}")
    assert (len(delivery.rows), delivery.warnings) == (3, [])
    assert "no line end" in delivery.notes[0]


def test_an_upload_that_ends_in_zero_bytes_draws_a_warning(read):
    assert "zero bytes" in read("pool_size,result\n5,neg\n" + "\0" * 4).warnings[0]


def test_a_header_that_is_too_low_is_told_the_limit(refusal):
    assert "limit of 100" in refusal("# setting\n" * 100 + "pool_size,result\n5,neg\n")
