"""Deliveries against each other and rounds against each other: what warns, and what must not."""

import numpy as np
import pandas as pd
import pytest
from store.bench import expect, node, trees
from studies.clean_rounds import warned_rounds

import seropool
from seropool.errors import ConfigError
from seropool.reconcile.near_ids import labs_alike
from seropool.store.resolve import InvalidData

LINKED = "round,pool_id,parent_id,pool_size,result | "
MEMBERS = "pool_id,specimen_id,pool_size,pool_result | "
COUNTS = "site,pool_size,pools,positive_pools"
ASSAYS = {name: {"sensitivity": 0.9, "specificity": 0.99} for name in ("old", "new")}


def pools(numbers, positive=(3,), id="P{}", header="pool_id"):
    rows = [f"{id.format(n)},5,{int(n in positive)}" for n in numbers]
    return " | ".join([f"{header},pool_size,result", *rows])


def codes(bench, *contents):
    return [warning.code for warning in bench.load(*contents).warnings]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{:04}", "{}"),
        ("P{}", "p{}"),
        ("P-{:03}", "P{}"),
        ("25-{:03}", "25{:03}"),
        ("25/{}", "25_{}"),
        ("A {}", "a.{}.0"),
    ],
)
def test_ids_that_nearly_match_warn_in_any_order(bench, old, new):
    files = pools(range(20), id=old), pools(reversed(range(30)), id=new)
    assert codes(bench, *files) == ["ids-alike"]


def test_near_ids_are_found_in_long_files_that_were_shuffled(bench):
    shuffled = np.random.default_rng(1).permutation(30_000)
    assert codes(bench, pools(range(20_000), id="{:06}"), pools(shuffled, id="{}")) == ["ids-alike"]


def test_ids_that_are_only_similar_do_not_warn(bench):
    assert not codes(bench, pools(range(11, 20), id="1-{}"), pools(range(1, 10), [], id="11-{}"))


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        *(("Central", other, True) for other in ("Central Lab", "Centrall", "central-hospital")),
        ("CPH", "Central Public Health Laboratory", True),
        ("Lab 01", "lab-1", True),
        ("Lab A", "Lab B", False),
        ("lab1", "lab10", False),
        ("State Hospital East", "State Hospital West", False),
    ],
)
def test_labs_that_number_alike_warn_only_if_their_names_are_alike(bench, one, other, alike):
    files = (pools(range(20), id=f"{lab},P{{}}", header="lab,pool_id") for lab in (one, other))
    assert labs_alike(one, other) == alike
    assert codes(bench, *files) == ["ids-alike"] * alike


def test_a_file_that_lacks_the_id_column_warns(bench):
    [warning] = bench.load(pools(range(20)), pools(range(30), header="Tube")).warnings
    assert warning.text.startswith("b.csv has no ids, and has rows like those of a.csv")


@pytest.mark.parametrize(
    ("name", "days", "warns"),
    [("a (1).csv", "23", True), ("a (1).csv", "34", False), ("b.csv", "23", False)],
)
def test_a_window_of_dates_that_moves_on_warns_in_a_file_named_as_a_copy(bench, name, days, warns):
    for file, dates in [("a.csv", "12"), (name, days)]:
        bench.put(
            file, " | ".join(["date,pool_size,result", *(f"2024-01-0{d},5,neg" for d in dates)])
        )
    assert [warning.code for warning in bench.ingest().data_warnings] == ["same-rows"] * warns


def test_the_same_counts_in_another_order_warn_but_other_counts_do_not(bench):
    bench.configure(strata=["site"])
    rows = ["N,10,120,14", "S,10,83,21", "E,10,97,9", "W,10,141,30"]
    first = " | ".join([COUNTS, *rows])
    assert codes(bench, first, " | ".join([COUNTS, "X,5,9,1", *rows[::-1]])) == ["same-rows"]
    assert not codes(bench, first, first.replace("30", "31"))


def test_a_cumulative_export_warns_unless_chance_explains_it(bench):
    def export(count, positive):
        return pools(range(count), positive, id="")

    assert codes(bench, export(40, [3, 12, 22, 31]), export(80, [3, 12, 22, 31, 50])) == [
        "same-rows"
    ]
    assert not codes(bench, export(40, range(8)), export(80, range(8)))


@pytest.mark.parametrize("name", ["march (1).csv", "Copy of march.csv", "march.tsv", "april.csv"])
def test_a_few_same_rows_warn_if_the_file_is_named_as_a_copy(bench, name):
    bench.put("march.csv", pools(range(9), id=""))
    bench.put(name, pools(reversed(range(9)), id=""))
    assert len(bench.ingest().warnings) == (name != "april.csv")


def test_one_id_from_two_folders_warns_and_is_never_told_to_be_corrected(bench):
    bench.put("lab-a/w1.csv", pools(range(9), id="A7,{}", header="plate,pool_id"))
    bench.put("lab-b/w1.csv", pools(range(12), id="B2,{}", header="plate,pool_id"))
    [warning] = bench.ingest().warnings
    assert "9 row(s) share their ids" in warning and "'plate'" in warning
    bench.put("lab-b/w1.csv", pools(range(12), [3, 4], id="B2,{}", header="plate,pool_id"))
    with pytest.raises(InvalidData, match=r"from_path.*lab: plate") as raised:
        bench.ingest()
    assert "`status` corrected" not in str(raised.value)
    bench.configure(input={"from_path": "{lab}/*"})
    assert (bench.ingest().warnings, bench.pools()) == ([], 21)


def test_cumulative_exports_in_dated_folders_do_not_warn(bench):
    bench.put("2025-01-07/x.csv", pools(range(9))), bench.put("2025-01-14/x.csv", pools(range(12)))
    assert (bench.ingest().warnings, bench.pools()) == ([], 12)


@pytest.mark.parametrize("column", ["antigen", "assay"])
def test_two_antigens_or_assays_are_never_told_to_be_corrected(bench, column):
    bench.configure(assays=ASSAYS if column == "assay" else {})
    [problem] = bench.problems(f"{column},pool_id,pool_size,result | old,A,5,0 | new,A,5,1")
    assert "keep" in problem.remedy and "`status` corrected" not in problem.remedy


def test_retests_in_a_file_that_names_no_parent_warn(bench):
    tested = "pool_id,parent_id,pool_size,result | A,,5,1 | B,,5,0"
    retests = " | ".join(f"A{n},A,1,{int(n == 0)}" for n in range(5))
    assert codes(bench, tested, f"pool_id,From,pool_size,result | {retests}") == [
        "unlinked-retests"
    ]
    assert not codes(bench, tested, f"pool_id,parent_id,pool_size,result | {retests}")


@pytest.mark.parametrize("stored", [False, True])
def test_retests_in_the_wrong_round_are_traced_to_their_pool(bench, stored):
    def warnings(second):
        survey = bench.load(LINKED + "1,P1,,2,1 | 1,P2,,2,0", LINKED + second)
        return bench.ingest().warnings if stored else [w.text for w in survey.warnings]

    assert not warnings("2,P2,,2,0 | 2,a,P2,1,0 | 2,P1,,2,0")
    [warning] = warnings("2,P2,,2,0 | 2,a,P2,1,0 | 2,P1,,2,0 | 2,b,P1,1,0")
    assert "'P1' (b.csv, line 4) was negative" in warning and "round 1 (a.csv, line 2)" in warning
    with pytest.raises(InvalidData, match=r"There is one in round 1 \(a.csv, line 2\)"):
        warnings("2,P9,,2,0 | 2,a,P1,1,1")


def test_a_negative_pools_retests_warn_if_positive_or_in_another_file(bench):
    pool = LINKED + "1,P,,2,0"
    assert codes(bench, pool + " | 1,a,P,1,1") == ["negative-retested"]
    assert codes(bench, pool, LINKED + "1,a,P,1,0") == ["negative-retested"]
    assert not codes(bench, pool + " | 1,again,P,2,1 | 1,a,P,1,1")


def test_a_usable_result_supersedes_an_unusable_one(bench):
    head = "pool_id,pool_size,result,status,date | "
    bad, good = head + "A,5,invalid,,2025-01-01", head + "A,5,pos,,2025-01-02"
    for files, warned in (([bad, good], []), ([good, bad], ["unusable-later"])):
        assert trees(bench.load(*files).patterns("all")) == expect(node(5, 1))
        assert codes(bench, *files) == warned
    voided = head + "A,5,invalid,corrected,2025-01-02 | B,5,neg,,2025-01-02"
    again = good + " | B,5,neg,,2025-01-02"
    assert trees(bench.load(good, voided, again).patterns("all")) == expect(node(5, 0))


def test_specimens_of_a_failed_pool_may_be_pooled_again(bench):
    failed = MEMBERS + "A,s1,3,invalid | A,s2,3,invalid | A,s3,3,invalid"
    again = MEMBERS + "C,s1,2,pos | C,s2,2,pos"
    for files in ([failed, again], [again, failed], [failed, again, failed + " | D,s4,1,invalid"]):
        survey = bench.load(*files)
        assert trees(survey.patterns("all")) == expect(node(2, 1))
        assert not survey.warnings
    rerun = failed.replace("invalid", "neg")
    assert "two pools" in bench.problems(failed, rerun, again)[0].problem


def test_other_labs_or_assays_are_said_beside_the_change(bench):
    head = "round,lab,assay,pool_size,pools,positive_pools | 1,A,old,1,500,20 | "
    bench.configure(assays=ASSAYS)
    survey = bench.load(head + "1,B,old,1,500,150 | 2,A,new,1,500,62")
    assert [w.code for w in survey.warnings] == ["labs-differ", "assays-differ"]
    assert survey.quality("2").differences == [
        "Lab B had results in round 1, and has none in this one.",
        "The assay was old in round 1, and is now new.",
    ]
    small = bench.load(head + "2,A,old,1,500,62 | 2,C,old,1,9,1")
    assert not small.warnings and "Lab C" in small.quality("2").differences[0]


def test_an_expected_lab_is_awaited_until_it_delivers(bench):
    bench.configure(survey={"labs": ["a", "b"]})
    head = "round,lab,pool_size,pools,positive_pools | "
    bench.put("1.csv", head + "1,A,5,50,2 | 1,B,5,50,9 | 2,A,5,50,3")
    ingested = bench.ingest()
    assert ([w.code for w in ingested.data_warnings], ingested.awaited) == (
        ["lab-awaited"],
        {"2": ["b"]},
    )
    bench.accept_all()
    assert not bench.ingest().warnings
    assert bench.quality("2").differences == ["No results yet from b."]
    bench.put("2.csv", head + "2,B,5,50,8")
    assert (bench.ingest().data_warnings, bench.quality("2").differences) == ([], [])


def test_rounds_01_and_1_warn(bench):
    assert codes(bench, LINKED + "01,A,,5,0 | 1,B,,5,0 | 10,C,,5,0") == ["rounds-alike"]


@pytest.mark.parametrize(("year", "warned"), [("2152", True), ("2015", True), ("2024", False)])
def test_a_mistyped_year_warns(bench, year, warned):
    bench.configure(input={"round_from_date": "month"})
    head = "date,pool_size,pools,positive_pools | 2025-01-10,5,50,2 | 2025-02-10,5,50,3 | "
    assert codes(bench, f"{head}{year}-12-10,5,1,0") == ["stray-date"] * warned


def test_check_shows_warnings_between_files(bench, caplog):
    paths = [bench.put("a.csv", pools(range(9))), bench.put("b.csv", pools(range(9), id="p{}"))]
    assert seropool.check_data(paths).empty
    assert "nearly match" in caplog.text


@pytest.mark.parametrize("results", [[1, 0, 0], [0, 1, 0]])
def test_a_contradiction_names_its_pool(results):
    rows = {"pool_id": list("ZAab"), "parent_id": ["", "", "A", "A"], "pool_size": [2, 2, 1, 1]}
    with pytest.raises(ConfigError, match=r"contradict.*pool 'A' \(frame, row 1\)"):
        seropool.estimate_prevalence(pd.DataFrame(rows | {"result": [1, *results]}))


@pytest.mark.parametrize(("prevalence", "ids"), [(0.002, False), (0.2, False), (0.2, True)])
def test_clean_rounds_draw_no_warning(prevalence, ids):
    assert not warned_rounds(prevalence, ids, rounds=10)
