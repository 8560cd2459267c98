"""The same id, or the same label, in more than one file."""

import numpy as np
import pytest
from store.bench import expect, node, trees

HEAD = "pool_id,pool_size,result,status | "


def test_a_cumulative_export_counts_each_id_once(bench):
    survey = bench.load(HEAD + "A,5,pos, | B,5,neg,", HEAD + "A,5,1, | B,5,0, | C,5,0,")
    assert trees(survey.patterns("all")) == expect(node(5, 1), (2, node(5, 0)))
    assert survey.quality("all").account.excluded == {"duplicate id": 2}


def test_a_conflict_names_both_files(bench):
    [problem] = bench.problems(HEAD + "B,5,0, | A,5,pos,", HEAD + "A,4,pos,")
    assert (problem.file, problem.line, problem.value) == ("b.csv", 2, "A")
    assert "pool_size '4' here and '5' in a.csv, line 3" in problem.problem


def test_an_id_is_new_in_another_round_or_lab(bench):
    head = "round,lab,pool_id,parent_id,pool_size,result | "
    survey = bench.load(head + "1,x,A,,2,1 | 1,y,A,,3,1 | 2,x,A,,4,0 | 1,Y,a,A,1,1 | 1,z,A,,2,1")
    assert trees(survey.patterns("1")) == expect((2, node(2, 1)), node(3, 1, node(1, 1)))
    assert trees(survey.patterns("2")) == expect(node(4, 0))
    assert bench.problems(head + "1,x,A,,2,1 | 1,y,a,A,1,1")[0].column == "parent_id"


def test_an_id_with_a_lab_and_without_one_is_warned_of(bench):
    survey = bench.load(HEAD + "A,5,pos,", "lab," + HEAD + "x,A,5,pos,")
    assert "a.csv, line 2" in survey.quality("all").warnings[0]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("A,5,neg,", "A,5,pos,corrected", "replaced by a correction"),
        ("A,5,pending,", "A,5,pos,", "replaced by a final result"),
    ],
)
def test_corrections_and_final_results_win_in_either_order(bench, step, old, new, reason):
    survey = bench.load(*[HEAD + old, HEAD + new][::step])
    assert trees(survey.patterns("all")) == expect(node(5, 1))
    assert survey.quality("all").account.excluded == {reason: 1}


def test_a_correction_may_take_a_result_back(bench):
    survey = bench.load(HEAD + "A,5,pos, | B,2,neg,", HEAD + "A,5,pending,corrected")
    assert trees(survey.patterns("all")) == expect(node(2, 0))


def test_a_correction_cannot_turn_a_retest_into_a_pool_by_lacking_a_column(bench):
    pools = "pool_id,parent_id,pool_size,result | A,,5,pos | a,A,1,neg"
    [problem] = bench.problems(pools, HEAD + "a,1,pos,corrected | A,4,pos,corrected")
    assert problem.line == 2 and "has a parent_id" in problem.problem


def test_a_correction_that_matches_nothing_is_warned_of(bench):
    survey = bench.load(HEAD + "A1,5,pos,", HEAD + "a1,5,neg,corrected")
    assert "b.csv, line 2. They count as new" in survey.quality("all").warnings[0]


def test_an_id_used_again_on_another_day_is_not_taken_for_a_duplicate(bench):
    head = "date," + HEAD
    [problem] = bench.problems(head + "2024-01-01,A,5,neg,", head + "2024-01-08,A,5,neg,")
    assert "'2024-01-08' here and '2024-01-01'" in problem.problem
    assert bench.load(head + "2024-01-01,A,5,pending,", head + "2024-01-08,A,5,neg,").rounds


def test_weights_that_only_a_later_export_has_are_used(bench):
    survey = bench.load(HEAD + "A,5,neg,", "weight," + HEAD + "2.5,A,5,neg,")
    assert survey.patterns("all")["weight"].tolist() == [2.5]


def test_an_inconclusive_result_gives_way_to_a_usable_one_but_not_to_a_pending_one(bench):
    head = "pool_id,pool_size,result | B,5,neg | "
    for later, excluded in (("pos", {}), ("pending", {"unusable result": 5})):
        survey = bench.load(head + "A,5,inconclusive", head + f"A,5,{later}")
        assert survey.quality("all").account.specimens_excluded == excluded


def test_of_two_corrections_the_last_counts_and_is_warned_of(bench):
    survey = bench.load(HEAD + "A,5,0,", HEAD + "A,4,0,corrected", HEAD + "A,3,0,corrected")
    assert trees(survey.patterns("all")) == expect(node(3, 0))
    assert "corrected again" in survey.quality("all").warnings[0]


def test_after_a_correction_old_values_may_be_sent_again_but_not_new_ones(bench):
    for name, row in (("1", "A,5,neg,"), ("2", "A,5,pos,corrected"), ("3", "A,5,neg, | B,1,0,")):
        bench.put(f"{name}.csv", HEAD + row)
        bench.ingest()
    assert trees(bench.patterns()) == expect(node(5, 1), node(1, 0))
    assert [(r.kind, r.name, r.rows) for r in bench.quality().revisions] == [
        ("corrected", "2.csv", 2)
    ]
    bench.put("4.csv", HEAD + "A,6,pos,")
    with pytest.raises(Exception, match=r"'6' here and '5' in 2\.csv"):
        bench.ingest()


def test_an_id_repeated_within_a_file_is_warned_of(bench):
    survey = bench.load(HEAD + "A,5,neg, | A,5,neg,")
    assert survey.patterns("all")["pools"].sum() == 1
    assert "a.csv, line 3" in survey.quality("all").warnings[0]


def random_rows(seed, count):
    draws = np.random.default_rng(seed).integers([1, 0], [50, 2], (count, 2))
    return [f"{size},{result}" for size, result in draws]


def test_rows_without_ids_all_count_but_a_cumulative_export_is_warned_of(bench):
    def load(*files):
        return bench.load(*(" | ".join(["pool_size,result", *rows]) for rows in files))

    old, new = random_rows(1, 20), random_rows(2, 20)
    for both in (old + new, new + old):
        survey = load(old, new[::2], both)
        assert survey.patterns("all")["pools"].sum() == 70
        [warning] = survey.quality("all").warnings
        assert "c.csv repeats all 20 rows that a.csv has" in warning
    assert not load(old, new).quality("all").warnings
    assert not load(["5,0"] * 40, ["5,0"] * 50 + ["5,1"]).quality("all").warnings


def test_labels_take_the_populations_spelling_or_the_first_seen(bench):
    head = "round,town,pool_size,result | "
    files = (
        head + "Wave 1,Liège,5,0 | Wave 10,Liège,5,0",
        head + "wave1,LIEGE,5,0 | Wave 2,Gent,5,0",
    )
    bench.configure(strata=["town"])
    survey = bench.load(*files)
    assert survey.rounds == ["Wave 1", "Wave 2", "Wave 10"]
    assert survey.patterns("Wave 1")[["stratum", "pools"]].to_numpy().tolist() == [['["Liège"]', 2]]
    bench.configure(strata=["town"], population="town,count | Liege,5 | Gent,7")
    survey = bench.load(*files)
    assert survey.patterns("Wave 1")["stratum"].tolist() == ['["Liege"]']
    matches = {(m.column, m.written, m.matched) for m in survey.quality("Wave 1").label_matches}
    assert matches == {
        ("round", "wave1", "Wave 1"),
        ("town", "Liège", "Liege"),
        ("town", "LIEGE", "Liege"),
    }


def test_how_the_population_table_was_read_is_noted(bench):
    bench.configure(strata=["town"], population="town,sex,count | Gent,f,5 | Gent,m,7")
    [note] = bench.load("town,pool_size,result | Gent,5,0").quality("all").notes
    assert note.startswith("Population table:") and "summed" in note


def test_a_stratum_that_the_population_lacks_gets_the_nearest(bench):
    bench.configure(strata=["town", "sex"], population="town,sex,count | Namur,f,5 | Gent,m,7")
    label, cell = bench.problems("Town,sex,pool_size,result | Namen,f,5,0 | Namur,m,5,0")
    assert (label.column, label.value) == ("Town", "Namen")
    assert "The nearest is 'Namur'" in label.problem
    assert "'Namur / m'. The nearest is 'Namur / f'" in cell.problem


def test_rows_that_are_not_kept_are_in_the_account_but_make_no_round(bench):
    bench.configure(input={"keep": {"virus": "WNV"}})
    survey = bench.load("round,virus,pool_size,result | 1,WNV,5,0 | 1,WNV,0,0 | 1,X,5,0 | 2,X,5,0")
    assert survey.rounds == ["1"]
    account = survey.quality("1").account
    assert (account.rows_read, account.excluded) == (3, {"not kept": 1, "size 0": 1})


def test_skip_file_keeps_a_file_whose_only_fault_is_to_differ_from_a_skipped_one(bench):
    bench.configure("skip_file")
    survey = bench.load(HEAD + "A,5,pos, | B,2.5,neg,", HEAD + "A,4,neg,", HEAD + "A,3,neg,")
    assert trees(survey.patterns("all")) == expect(node(4, 0))
    quality = survey.quality("all")
    assert (quality.account.rows_read, quality.account.excluded) == (4, {"file skipped": 3})
    assert [(p.file, p.action) for p in survey.problems] == [
        ("a.csv", "file skipped"),
        ("c.csv", "file skipped"),
    ]
