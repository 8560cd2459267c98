"""Stata, SPSS, SAS, Parquet and ODS files, and workbooks with several sheets."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from seropool.errors import DataError
from seropool.intake.formats import data_files, limits

POOLS = pd.DataFrame({"pool_size": 5, "result": [1, 1, *[0] * 8]})
WRITERS = {
    "dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "parquet": pd.DataFrame.to_parquet,
}


@pytest.fixture
def saved(tmp_path):
    def saved(frame, suffix, **options):
        WRITERS[suffix](frame, path := tmp_path / f"lab.{suffix}", **options)
        return path

    return saved


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_is_read_whole_in_pieces(saved, estimate, monkeypatch, suffix):
    monkeypatch.setattr(data_files, "_PIECE_CELLS", 10)
    row = estimate(saved(POOLS, suffix)).iloc[0]
    assert (row["pools"], row["estimate"]) == (10, pytest.approx(0.04182, abs=1e-5))


@pytest.mark.parametrize("suffix", WRITERS)
def test_dates_gaps_and_the_row_of_a_problem(saved, read, suffix):
    days = pd.to_datetime(["2024-01-31", None, "2024-03-01"])
    frame = pd.DataFrame({"pool_size": [5, 5, None], "result": ["pos", "neg", "neg"], "date": days})
    delivery = read(saved(frame, suffix).read_bytes(), f"lab.{suffix}")
    assert delivery.rows["date"].tolist() == days[:2].tolist()
    assert str(*delivery.problems).startswith(f"lab.{suffix}, row 3, column 'pool_size'")


@pytest.mark.parametrize("suffix", WRITERS)
def test_damage_and_limits(saved, refusal, monkeypatch, suffix):
    content = saved(pd.concat([POOLS] * 50, ignore_index=True), suffix).read_bytes()
    assert "damaged" in refusal(content[: len(content) * 3 // 4 + 1])
    monkeypatch.setattr(limits, "ROWS", 499)
    assert "limit of 499 rows" in refusal(content)


def test_a_text_that_is_stored_once_counts_for_each_row(saved, refusal, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    for suffix, options in {"parquet": {}, "dta": {"version": 118}}.items():
        frame, path = POOLS.assign(note="x" * 10_000), saved(POOLS, suffix)
        (frame.to_stata if options else frame.to_parquet)(path, **options)
        assert "Unpacked" in refusal(path.read_bytes())


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(saved, column, suffix):
    frame = pd.DataFrame({"pool_size": 1, "result": [1, 2, 2], "site": [1, 7, 1]})
    labels = {"result": {1: "Negative", 2: "Positive"}, "site": {1: "Liège"}}
    content = saved(frame, suffix, variable_value_labels=labels).read_bytes()
    assert column("result", content) == ["negative", "positive", "positive"]
    assert column("stratum_0", content, strata=["site"]) == ["Liège", "7", "Liège"]


@pytest.mark.parametrize("suffix", ["old.dta", "parquet"])
def test_a_short_float_on_the_cutoff(saved, column, suffix):
    frame = pd.DataFrame({"pool_size": 1, "result": np.array([0.9, 0.8], np.float32)})
    found = column("result", saved(frame, suffix).read_bytes(), cutoff={"positive": ">= 0.9"})
    assert found == ["positive", "negative"]


def ods(*rows):
    """Each row is its attributes and its cells' texts."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = "".join(
        f"<table:table-row {attributes}>{''.join(map(cell.format, cells))}</table:table-row>"
        for attributes, *cells in rows
    )
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="A">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return stream.getvalue()


def test_ods(read, refusal):
    header, repeated = ("", "pool_size", "result"), 'table:number-rows-repeated="{}"'.format
    hidden = 'table:visibility="filter"'
    delivery = read(ods(header, (repeated(3), 5, "neg"), (hidden, 5, "pos"), (repeated(10**6),)))
    assert delivery.rows["result"].tolist() == ["negative"] * 3 + ["positive"]
    assert "line 5" in delivery.warnings[0]
    assert "limit" in refusal(ods(header, (repeated(10**9), 5, "neg")))


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(path := tmp_path / "lab.xlsx") as writer:
            for name, columns in sheets.items():
                pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
        return path

    return book


def people(positive):
    return {"pool_size": 1, "result": [int(person < positive) for person in range(8)]}


def test_a_sheet_for_each_stratum(book, estimate, refusal):
    path = book(North=people(1), Notes={"by": ["me"]}, South=people(3), West=people(2))
    assert 'sheet: "*"' in refusal(path.read_bytes())
    table = estimate(path, input={"sheet": "*", "sheet_column": "area"}, strata=["area"])
    assert table["estimate"].tolist() == pytest.approx([6 / 24, 1 / 8, 3 / 8, 2 / 8])
    table = estimate(path, input={"sheet": ["west", 1], "sheet_column": "round"})
    assert dict(zip(table["round"], table["positive_pools"], strict=True)) == {
        "North": 1,
        "West": 2,
    }


def test_no_sheet_is_lost_or_counted_twice(book, refusal):
    slip = {"pool_size": [1], "reslt": [1], "who": "x"}
    content = book(A=people(1) | {"who": "x"}, B=slip).read_bytes()
    assert "On sheet 'B': There is no column for result" in refusal(content, sheet="*")
    content = book(A=people(1), B=people(1), Total=people(2)).read_bytes()
    assert "{sheet: [A, B]}" in refusal(content, sheet="*")


def test_problems_name_their_sheet_and_its_line(book, estimate):
    first = {"pool_id": ["a", "b"], "pool_size": 1, "result": [0, 0]}
    second = {"pool_id": ["b", "c"], "pool_size": 1, "result": [1, "maybe"]}
    with pytest.raises(DataError) as error:
        estimate(book(A=first, B=second), input={"sheet": "*"})
    assert [(p.line, p.problem[:13]) for p in error.value.problems] == [
        (2, "On sheet 'B':"),
        (3, "On sheet 'B':"),
    ]
    assert "sheet 'A', line 3" in str(error.value)
