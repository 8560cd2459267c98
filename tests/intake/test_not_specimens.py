"""Controls, blanks and cancelled tests, and patterns that choose files."""

import re

import pytest
import yaml

from seropool.common.folder import SurveyFolder
from seropool.config import parse_config
from seropool.intake.options import pattern_warnings
from seropool.record.inbox import scan_inbox


def plate(*others, header="pool_id", usual="S{}"):
    cells = [*(usual.format(number) for number in range(1, 13)), *others]
    return f"{header},pool_size,result\n" + "".join(f"{cell},1,negative\n" for cell in cells)


def left_out(delivery):
    assert delivery.problems == []
    return {reason: sum(rounds.values()) for reason, rounds in delivery.excluded.items()}


@pytest.mark.parametrize("header", ["pool_id", "Sample ID", "sample_type"])
@pytest.mark.parametrize(
    "control",
    ["Positive control", "NEG CTRL 2", "PosCtrl", "NTC", "plate3_NTC", "Blank [1]", "PC", "nc-2",
     "Témoin négatif", "Controle positivo", "extraction blank", "CAL1", "H2O", "control"],
)  # fmt: skip
def test_a_control_draws_a_warning_whose_setting_leaves_it_out(read, header, control):
    text = plate(control, header=header)
    (warning,) = read(text).warnings
    assert "line 14" in warning
    advice = yaml.safe_load(re.search(r"`input.drop`: (.*)", warning)[1])["input"]
    mended = read(text, **advice)
    assert (len(mended.rows), left_out(mended), mended.warnings) == (12, {"dropped": 1}, [])


@pytest.mark.parametrize(
    ("header", "usual"),
    [
        *(("pool_id", f) for f in ["NC{}", "PC-{:03}", "QC{}", "NTCHEU-{}", "Blankenberge {}"]),
        *(("pool_id", f) for f in ["C{}", "CAL{}", "POS{}", "{}", "Contra Costa {}"]),
        ("pool_id", "Rio Branco {}"),
        ("sample type", "water"),
        ("arm", "control"),
        ("control used", "NTC"),
        ("state", "NC"),
    ],
)
def test_ordinary_ids_and_labels_draw_none(read, header, usual):
    others = ["treated"] if header in ("arm", "state") else []
    assert read(plate(*others, header=header, usual=usual)).warnings == []


def test_other_columns_are_quoted_only_where_the_whole_cell_marks_a_control(read):
    text = plate("Positive control", "Ann Lee for control visit", header="comment")
    (warning,) = read(text).warnings
    assert "1 row(s)" in warning
    assert "Ann" not in warning


def test_an_invalid_control_is_told_of_drop(refusal):
    assert "{drop: {pool_id: [NTC]}}" in refusal(plate() + "NTC,,negative\n")


def test_dropped_rows_need_not_be_valid_and_take_their_retests(read):
    text = "pool_id,parent_id,pool_size,result\nA,,2,neg\nc9,,2,?\nx,c9,1,pos\nB,,2,neg\n"
    delivery = read(text, drop={"pool_id": "C[0-9]"})
    assert (delivery.rows["pool_id"].tolist(), left_out(delivery)) == (["A", "B"], {"dropped": 2})


def test_drop_sees_values_as_written_as_recoded_and_from_the_path(read):
    text = plate("x", "y", header="kind")
    recode = {"kind": {"x": "a", "y": "b"}}
    assert left_out(read(text, recode=recode, drop={"kind": ["x", "b"]})) == {"dropped": 2}
    by_path = read(text, name="qa/1.csv", from_path="{lab}/*", drop={"lab": "q*"})
    assert left_out(by_path) == {"dropped": 14}


def test_drop_of_a_column_that_is_absent_is_refused(refusal):
    assert "no column 'smaple', which `input.drop` names" in refusal(plate(), drop={"smaple": "C*"})


@pytest.mark.parametrize(
    "status", ["cancelled", "Canceled", "entered-in-error", "ENTERED_IN_ERROR"]
)
def test_cancelled_rows_are_left_out_and_counted(read, status):
    delivery = read(f"status,pool_size,result\nfinal,1,neg\n{status},1,pos\n{status},1,\n")
    assert (len(delivery.rows), left_out(delivery)) == (1, {"cancelled": 2})


def test_a_status_column_that_is_not_read_draws_a_warning(read):
    (warning,) = read(plate("Cancelled", header="Order status", usual="final")).warnings
    assert "{drop: {Order status: [Cancelled]}}" in warning


def test_leaving_out_part_of_a_pool_draws_a_warning(read):
    text = "pool_id,pool_result,status\nA,pos,final\nA,pos,void\nB,neg,void\n"
    (warning,) = read(text).warnings
    assert "line 2 were cancelled" in warning


def test_ignored_files_are_not_listed(tmp_path):
    folder = SurveyFolder(tmp_path)
    for name in ["a.csv", "readme.txt", "b/README.pdf", "old/a.csv"]:
        (folder.inbox / name).parent.mkdir(parents=True, exist_ok=True)
        (folder.inbox / name).write_text("x")
    inbox = scan_inbox(folder, parse_config({"input": {"ignore": ["README*", "old/*"]}}))
    assert (list(inbox.files), inbox.others) == (["a.csv"], [])


def test_a_file_without_a_table_is_told_of_ignore(refusal):
    assert "{ignore: [README.txt]}" in refusal("Put your files here.\n", name="README.txt")
    assert "ignore" not in refusal("pool_id,pool_size\nA,5\n")


def test_patterns_that_miss_their_files():
    sources = [{"files": pattern} for pattern in ("lab-a/*", "lab_b/*", "lab-c/*")]
    config = parse_config({"input": {"sources": sources, "ignore": "old.csv"}}).input
    names = ["lab-a/1.csv", "lab-b/1.csv", "old.csv"]
    near, absent, ignored = pattern_warnings(names, config, whole=True)
    assert re.search(r"'lab_b/\*'.*meant for lab-b/1.csv", near)
    assert "'lab-c/*'" in absent
    assert "old.csv matches `input.ignore`" in ignored
    assert list(pattern_warnings(names, config, whole=False)) == [near]
