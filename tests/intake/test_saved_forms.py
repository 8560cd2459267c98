"""A file as people save it gives the clean file's rows, or a message that names the cause."""

import csv
import gzip
import io
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from seropool.config import parse_config
from seropool.errors import DataError
from seropool.intake.formats import delimited, limits
from seropool.intake.population import read_population

TABLES = {
    "tests": [
        ["region", "pool_id", "parent_id", "pool_size", "result", "weight"],
        ["Liège", "007", "", 2, "positive", 1.5],
        ["Liège", "007a", "007", 1, "negative", 1.5],
        ["NA", "008", "", 1200, "negative", 1234.5],
    ],
    "specimens": [
        ["region", "pool_id", "pool_result", "result"],
        ["Liège", "01", "positive", "positive"],
        ["Liège", "01", "positive", "negative"],
        ["NA", "02", "negative", ""],
    ],
    "counts": [
        ["region", "pool_size", "pools", "positive_pools"],
        ["Liège", 5, 1200, 37],
        ["Liège", 10, 2000, 140],
        ["NA", 5, 300, 12],
    ],
    "population": [["region", "count"], ["Liège", 1109800], ["NA", 495832], ["Eupen", 900]],
}


def text(rows, delimiter=",", end="\n", **dialect):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator=end, **dialect).writerows(rows)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def numbers(rows, spell):
    return [[cell if isinstance(cell, str) else spell(cell) for cell in row] for row in rows]


def headers(rows, spell):
    return [[spell(header) for header in rows[0]], *rows[1:]]


def with_totals(rows):
    sums = [sum(c) if not isinstance(c[0], str) else "" for c in zip(*rows[1:], strict=True)]
    return [*rows, ["Total", *sums[1:]]]


FORMS = {
    "byte-order mark": lambda r: text(r).encode("utf-8-sig"),
    "utf-16": lambda r: text(r, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda r: text(r).encode("utf-16-be"),
    "utf-32": lambda r: text(r).encode("utf-32"),
    "cp1252": lambda r: text(r).encode("cp1252"),
    "decomposed accents": lambda r: text(r).replace("è", "e\u0300"),
    "crlf": lambda r: text(r, end="\r\n"),
    "cr": lambda r: text(r, end="\r"),
    "crcrlf": lambda r: text(r, end="\r\r\n"),
    "no last line end": lambda r: text(r).rstrip(),
    "ctrl-z": lambda r: text(r) + "\x1a",
    "gzip": lambda r: gzip.compress(text(r, "\t").encode()),
    "bars": lambda r: text(r, "|"),
    "sep line": lambda r: "sep=;\n" + text(r, ";"),
    "all quoted": lambda r: text(r, quoting=csv.QUOTE_ALL),
    "padded quotes": lambda r: text(r, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "padded": lambda r: text(r).replace(",", " ,\u00a0"),
    "decimal commas": lambda r: text(numbers(r, lambda x: f"{x:.1f}".replace(".", ",")), ";"),
    "thousands commas": lambda r: text(numbers(r, "{:,}".format)),
    "thousands spaces": lambda r: text(numbers(r, lambda x: f"{x:,}".replace(",", "\u202f"))),
    "thousands points": lambda r: text(
        numbers(r, lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,"))), ";"
    ),
    "5.0": lambda r: text(numbers(r, float)),
    "exponents": lambda r: text(numbers(r, "{:.8E}".format)),
    "title": lambda r: text([["Results, by pool; final"], ["Lab", "A"], [], *r]),
    "group headers": lambda r: text([["Pool", "Date", "Result", "Lab"], *r]),
    "empty rows": lambda r: text([r[0], [], r[1], [""] * len(r[0]), ["  "], *r[2:], []]),
    "repeated header": lambda r: text([*r[:2], [h.upper() for h in r[0]], *r[2:]]),
    "row numbers": lambda r: text([[n or "", *row] for n, row in enumerate(r)]),
    "write.table": lambda r: text([r[0], *([n, *row] for n, row in enumerate(r[1:], 1))], "\t"),
    "trailing separators": lambda r: text([r[0], *([*row, "", ""] for row in r[1:])]),
    "totals": lambda r: text(with_totals(r)),
    "worded headers": lambda r: text(headers(r, lambda h: f" {h.replace('_', chr(10)).title()}:")),
    "reversed": lambda r: text([row[::-1] for row in r]),
    "xlsx": lambda r: workbook(Data=r),
    "xlsx with notes": lambda r: workbook(Notes=[["Sent on", date(2024, 1, 2)]], Data=r),
    "xlsx offset": lambda r: workbook(Data=[["Title"], [], *([None, *x] for x in with_totals(r))]),
}


@pytest.fixture
def understood(read, tmp_path):
    def understood(table, content):
        if table != "population":
            delivery = read(content, strata=["region"])
            assert (delivery.layout, delivery.problems) == (table, [])
            return delivery.rows.drop(columns="line")
        path = tmp_path / "population"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_population(path, parse_config({"strata": ["region"]})).table

    return understood


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("table", TABLES)
def test_saved_form_reads_as_the_clean_file(understood, table, form):
    rows = TABLES[table]
    clean = understood(table, text(rows))
    assert len(clean) == 3
    pd.testing.assert_frame_equal(understood(table, FORMS[form](rows)), clean)


def test_the_clean_file_keeps_its_text_and_numbers(understood):
    rows = understood("tests", text(TABLES["tests"]))
    assert rows["pool_id"].tolist() == ["007", "007a", "008"]
    assert rows["stratum_0"].tolist() == ["Liège", "Liège", "NA"]
    assert rows["pool_size"].tolist() == [2, 1, 1200]
    assert rows["weight"].tolist() == [1.5, 1.5, 1234.5]


@pytest.mark.parametrize(
    ("label", "code_page"),
    [("Москва", "cp1251"), ("北京", "gbk"), ("東京都", "cp932"), ("Liège", "mac_roman")],
)
def test_other_code_pages_are_asked_for(column, refusal, label, code_page):
    content = f"region,pool_size,result\n{label},5,pos\n".encode(code_page)
    assert "input: {encoding: " in refusal(content, strata=["region"])
    assert column("stratum_0", content, strata=["region"], encoding=code_page) == [label]


def test_a_configured_code_page_leaves_utf8_files_alone(column):
    content = "region,pool_size,result\nПермь,5,pos\n"
    assert column("stratum_0", content, strata=["region"], encoding="cp1251") == ["Пермь"]


def test_an_ambiguous_mark_is_not_guessed(column, refusal, understood):
    content = "pool_size;pools;positive_pools\n5;1.000;1\n"
    assert 'input: {decimal: ","}' in refusal(content)
    assert column("pools", content, decimal=",") == [1000]
    assert column("pools", content, decimal=".") == [1]
    assert "decimal" in refusal('pool_size,result,weight\n5,pos,"1,234"\n')
    with pytest.raises(DataError, match="decimal"):
        understood("population", "region\tcount\nA\t12.345\nB\t987\n")


def test_a_workbooks_own_numbers_ignore_the_decimal_mark(column):
    content = workbook(Data=[["pool_size", "result", "weight"], [5, True, 1.234], [5, 0, "2,5"]])
    assert column("weight", content) == column("weight", content, decimal=",") == [1.234, 2.5]


def test_a_second_sheet_of_data_is_never_passed_over(column, refusal):
    header = ["pool_size", "result"]
    content = workbook(May=[header, [5, "pos"]], June=[header, [7, "neg"]])
    assert "input: {sheet: May}" in refusal(content)
    assert column("pool_size", content, sheet="june") == [7]
    assert column("pool_size", content, sheet="1") == [5]
    assert "only: May, June" in refusal(content, sheet="July")


def test_a_workbooks_error_values_are_noted(read):
    delivery = read(workbook(Data=[["pool_size", "result", "parent_id"], [5, "pos", "#REF!"]]))
    assert "error values" in delivery.notes[0]


def zipped(name, content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return stream.getvalue()


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(stream := io.BytesIO())
    return stream.getvalue()


GOOD = "pool_size,result,note\n5,pos,a\n"
UNREADABLE = {
    "is empty": lambda: b"",
    "damaged or cut short": lambda: gzip.compress(GOOD.encode() * 99)[:-12],
    "damaged or incomplete": lambda: workbook(Data=TABLES["counts"])[:-200],
    "zip archive": lambda: zipped("lab.csv", GOOD),
    "not a text file": lambda: bytes(range(256)) * 9,
    "cut short": lambda: GOOD.encode("utf-16")[:-1],
    "1,048,576 rows": far_cell,
    "line 3: A quotation mark": lambda: GOOD + '5,neg,"b\n5,pos,c\n5,neg,d"\n',
    "line 4: A quotation mark": lambda: GOOD + '\n5,neg,"b, c\n5,pos,c\n',
    "line 203: A line is longer": lambda: GOOD + "5,neg,\n" * 200 + "5,neg," + "x" * 200_000,
    "2,000 columns": lambda: "pool_size,result" + ",x" * 2000,
    "line 3: A second header": lambda: GOOD + "result,pool_size,note\n1,1,b\n",
    "input.delimiter": lambda: "pool_size:result\n5:pos\n",
}


@pytest.mark.parametrize("cause", UNREADABLE)
def test_unreadable_files_name_their_cause(read, cause):
    delivery = read(UNREADABLE[cause]())
    assert delivery.layout is None
    assert cause in str(delivery.problems[0])


def test_the_limit_on_lines(refusal, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 10)
    assert "limit of 10 lines" in refusal(GOOD + "\n" * 9)


def test_the_size_limit_holds_for_unpacked_bytes(refusal, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    assert "larger than the limit" in refusal(GOOD * 99)
    assert "unpacks to more" in refusal(gzip.compress(GOOD.encode() * 99))


NOTES = st.sampled_from(["", "a", 'say "x"', "a,b", "two\nlines", "a\n\nb\n", "é\u2028\x0c"])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.none() | NOTES, max_size=25), st.integers(1, 120), st.sampled_from(["\n", "\r\n"])
)
def test_lines_are_true_wherever_the_file_is_cut(read, monkeypatch, notes, stretch, end):
    monkeypatch.setattr(delimited, "STRETCH_CHARACTERS", stretch)
    content, lines = "Title\npool_size,result,note\n", []
    for note in notes:
        line = content.count("\n") + 1
        lines += [] if note is None else [line]
        content += "\n" if note is None else text([[line, "neg", note]])
    rows = read(content.replace("\n", end)).rows
    assert rows["line"].tolist() == rows["pool_size"].tolist() == lines


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(
    st.sampled_from(["tests", "specimens", "counts"]), st.integers(0, 170), st.binary(max_size=4)
)
def test_damaged_bytes_give_rows_or_problems(read, table, at, junk):
    content = text(TABLES[table]).encode()
    delivery = read(content[:at] + junk + content[at + 2 :], strata=["region"])
    assert delivery.problems or len(delivery.rows) >= 2
