import csv
import io
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seropool.common.csv_io import csv_text, read_csv, write_csv

LABELS = ["NA", "007", "=1+1", "'x", "''", "-5", "@a", " =1", "a;=1+1", "\t=1", "1e3", "true"]
LABELS += ["", None, 'a"b', "a,b", "a\nb", "a\r\nb", "Liège", "北京", "2024-01-01", "＝1", "nan"]
awkward_text = st.text(
    st.sampled_from(list("'\"=+-@;,\t\r\n a1\ufeff\0")) | st.characters(codec="utf-8")
)


def test_labels_and_numbers_come_back_as_they_were(tmp_path):
    rows = range(len(LABELS))
    table = pd.DataFrame(
        {
            "=label": pd.Series(LABELS, dtype="str"),
            "count": list(rows),
            "hidden": pd.Series([row or None for row in rows], dtype="Int64"),
            "share": [-1 / (row + 3) for row in rows],
            "whole": 1.0,
            "fires": [row % 2 == 0 for row in rows],
        }
    )
    write_csv(table, tmp_path / "table.csv")
    back = read_csv(tmp_path / "table.csv", text=["=label"])
    pd.testing.assert_frame_equal(back, table, check_exact=True)


@given(awkward_text, st.lists(st.tuples(st.none() | awkward_text, st.floats()), max_size=6))
def test_reading_undoes_writing(header, rows):
    table = pd.DataFrame(
        {
            header: pd.Series([text for text, _ in rows], dtype="str"),
            "number": pd.Series([number for _, number in rows], dtype=float),
        }
    )
    back = read_csv(csv_text(table).encode(), text=[header])
    pd.testing.assert_frame_equal(back, table, check_exact=True)


@pytest.mark.parametrize("separator", ",;\t")
@given(texts=st.lists(awkward_text.filter(lambda text: "\0" not in text), min_size=1, max_size=5))
def test_no_cell_is_a_formula_whatever_the_list_separator(separator, texts):
    written = csv_text(pd.DataFrame({"first": texts, texts[0]: texts}))
    for row in csv.reader(io.StringIO(written, newline=""), delimiter=separator):
        assert not [cell for cell in row if re.match(r" *[-=+@]", cell)]


def test_ordinary_values_are_written_plainly():
    table = pd.DataFrame({"age": ["65+", "0-9"], "change": [-0.25, None], "flags": ["a;b", None]})
    assert csv_text(table) == "age,change,flags\n65+,-0.25,a;b\n0-9,,\n"
