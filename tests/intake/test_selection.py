"""Which rows are used, and what a file's name adds to them."""

import pytest

from seropool.intake.formats.filetypes import is_ignored, is_table

COUNTS = "site,pool_size,pools,positive_pools\nA,5,10,1\nB,5,20,2\n"


def test_rows_that_keep_drops_are_counted_and_need_not_be_valid(read):
    content = "round,target,pool_size,result\n1,wnv,5,+\n1,SLEV,x,?\n2,,5,+\n"
    delivery = read(content, keep={"Target": ["WNV"]})
    assert (delivery.problems, delivery.excluded) == ([], {"not kept": {"1": 1, "2": 1}})
    assert "no column 'virus'" in str(read(content, keep={"virus": "WNV"}).problems[0])
    assert "No row has" in read(content, keep={"target": "ZIKV"}).notes[0]


def test_retests_follow_their_pool_through_keep(column):
    content = (
        "target,pool_id,parent_id,pool_size,result\n"
        "WNV,A,,4,+\n,A1,A,1,+\nSLEV,B,,4,+\n,B1,B,2,+\n,B2,B1,1,+\n"
    )
    assert column("pool_id", content, keep={"target": "WNV"}) == ["A", "A1"]


def test_keep_cannot_shrink_a_pool(column, refusal):
    content = (
        "specimen_id,sex,target,pool_id,pool_result\n1,f,X,A,+\n2,m,X,A,+\n1,f,Y,A,-\n2,m,Y,A,-\n"
    )
    assert column("specimen_id", content, keep={"target": "X"}) == ["1", "2"]
    assert "look smaller" in refusal(content, keep={"sex": "f"})


def test_recode(column):
    content = "Sample type,result\nFaecal pool (x3),+\nSWAB,-\n7,-\n"
    recode = {"sample_type": {"Faecal pool (x3)": 3, "swab": 1}}
    assert column("pool_size", content, columns={"pool_size": "sample type"}, recode=recode) == [
        3,
        1,
        7,
    ]


def test_from_path(read, refusal):
    content, pattern = "pool_size,result\n5,+\n", "{round}/{lab}-*.csv"
    for name in ("2024-1/north-week-2.csv", "/tmp/x/2024-1/north-a.CSV.gz"):
        rows = read(content, name=name, from_path=pattern).rows
        assert rows[["round", "lab"]].to_numpy().tolist() == [["2024-1", "north"]]
    assert "gives no round or lab" in refusal(content, name="north.csv", from_path=pattern)
    own = read("round,pool_size,result\n3,5,+\n", name="2/a-b.csv", from_path=pattern)
    assert own.rows["round"].tolist() == ["3"]
    assert any("not the path's '2'" in note for note in own.notes)


def test_sources_overlay_the_general_settings(column, refusal):
    settings = {
        "columns": {"pool_size": "n"},
        "results": {"positive": ["R"], "negative": ["weak"]},
        "sources": [
            {"files": "b/*", "columns": {"result": "call"}, "results": {"positive": "weak"}}
        ],
    }
    content = "n,call\n5,R\n5,weak\n"
    assert column("result", content, name="b/may/x.csv", **settings) == ["positive", "positive"]
    assert "no column for result" in refusal(content, name="lab/x.csv", **settings)


@pytest.mark.parametrize(
    "ending",
    ["Total,,30,3", "TOTAL:,10,30,3", "Grand total,5,30,3", "Total North,5,30,3", ",,30,3"],
)
@pytest.mark.parametrize("strata", [[], ["site"]])
def test_totals_rows_are_counted_and_left_out(read, ending, strata):
    delivery = read(COUNTS + ending, strata=strata)
    assert (delivery.problems, delivery.excluded) == ([], {"totals row": {"all": 1}})


def test_subtotals(column):
    content = COUNTS + "Subtotal,5,30,3\nC,5,7,0\nSubtotal,5,7,0\nTotal,5,37,3\n"
    assert column("pools", content) == [10, 20, 7]


def test_a_row_that_only_happens_to_be_the_sum_is_kept_and_noted(read):
    delivery = read(COUNTS + "C,5,5,0\nD,5,35,3\n", strata=["site"])
    assert len(delivery.rows) == 4
    assert "sum of the others" in delivery.notes[0]


def test_total_antibody_is_not_a_totals_row(column):
    tests = "kind,pool_size,result\nIgG,5,neg\nIgG,5,neg\nTotal,10,pos\n"
    assert len(column("line", tests, strata=["kind"])) == 3
    counts = COUNTS.replace("B", "Total")
    assert column("pools", counts) == [10, 20]
    assert column("pools", counts, strata=["site"], keep={"site": ["A", "Total"]}) == [10, 20]


def test_a_comment_or_label_does_not_make_a_totals_row(column):
    assert len(column("line", "pool_size,result,note\n5,0,\n5,0,\n10,1,total lysis\n5,0,\n")) == 4
    content = "age,pool_size,pools,positive_pools\nall,5,10,1\nall,6,10,1\nall,7,20,2\n"
    assert len(column("line", content, strata=["age"])) == 3


def test_a_row_with_a_cell_too_many_is_a_problem(refusal):
    assert "line 4: The row has 5 cells where the header has 4" in refusal(COUNTS + "C,5,1,200,3\n")


def test_inbox_names():
    assert all(map(is_ignored, ["~$a.xlsx", "lab/.a.csv", ".git/a.csv", "Thumbs.db", "a.csv~"]))
    assert not is_ignored("lab.b/a~1.csv")
    assert all(map(is_table, ["a.CSV", "a.tsv.gz", "a.xlsx"]))
    assert not any(map(is_table, ["a.pdf", "a.csv.part", "a.tar.gz"]))
