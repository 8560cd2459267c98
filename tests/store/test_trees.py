"""Rows become the trees they describe, and trees that cannot exist are refused."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from store.bench import expect, node, text, trees

from seropool.config import parse_config
from seropool.link import codes
from seropool.link.inherit import MAX_RETEST_DEPTH
from seropool.store.in_memory import load_frame

HEAD = "pool_id,parent_id,pool_size,result | "
ASSAYS = {name: {"sensitivity": 0.9, "specificity": 0.9} for name in ("elisa", "blot")}
YES, NO = node(1, 1), node(1, 0)


def test_dorfman_rows_and_the_short_form_give_the_same_tree(bench):
    rows = bench.load(HEAD + "A,,3,pos | 1,A,1,pos | 2,A,1,neg | 3,A,1,neg | B,,3,neg")
    short = bench.load("pool_size,result,positive_retests | 3,pos,1 | 3,neg,")
    wanted = expect(node(3, 1, YES, (2, NO)), node(3, 0))
    assert trees(rows.patterns("all")) == trees(short.patterns("all")) == wanted


def test_zero_positive_retests_of_a_negative_pool_invents_no_tests(bench):
    survey = bench.load("pool_size,result,positive_retests | 3,neg,0")
    assert trees(survey.patterns("all")) == expect(node(3, 0))


def test_counts_merge_with_single_pools(bench):
    survey = bench.load("pool_size,pools,positive_pools | 5,10,2 | 4,3,3", "pool_size,result | 5,1")
    wanted = expect((8, node(5, 0)), (3, node(5, 1)), (3, node(4, 1)))
    assert trees(survey.patterns("all")) == wanted
    assert len(survey.patterns("all")) == 3
    assert survey.quality("all").account.specimens_used == 67


def test_unusable_results_are_counted_out_unless_they_have_usable_follow_ups(bench):
    survey = bench.load(
        HEAD + "A,,4,inconclusive | a,A,1,pos | b,A,1,invalid | B,,5,pending | C,,2,neg"
    )
    assert trees(survey.patterns("all")) == expect(node(4, None, YES), node(2, 0))
    account = survey.quality("all").account
    assert account.excluded == {"unusable result": 2, "pending result": 1}
    assert (account.specimens_used, account.specimens_excluded) == (6, {"pending result": 5})


def test_a_failed_retest_may_be_made_again(bench):
    survey = bench.load(HEAD + "A,,2,pos | a,A,1,invalid | a2,A,1,pos | b,A,1,neg")
    assert trees(survey.patterns("all")) == expect(node(2, 1, YES, NO))


def test_retests_given_both_ways_count_once(bench):
    head = "pool_id,parent_id,pool_size,result,positive_retests | "
    survey = bench.load(head + "A,,2,pos,1 | a,A,1,pos, | b,A,1,neg,")
    assert trees(survey.patterns("all")) == expect(node(2, 1, YES, NO))
    problems = bench.problems(head + "A,,2,pos,2 | a,A,1,pos, | b,A,1,neg,")
    assert "do not match its 2 positive of 2" in problems[0].problem


@pytest.mark.parametrize(
    ("rows", "lines", "column", "words"),
    [
        ("A,,2,pos | a,Z,1,pos", [3], "parent_id", "No pool has this id"),
        ("A,B,2,pos | B,A,2,pos | c,A,1,pos", [2, 3], "parent_id", "cycle"),
        ("A,,2,pos | a,A,3,pos", [3], "pool_size", "larger than the pool"),
        ("A,,3,pos | a,A,2,pos | b,A,2,neg", [3, 4], "parent_id", "array testing"),
        ("A,,2,pos | A2,A,2,pos | a,A,1,1 | b,A2,1,0 | c,A2,1,0", [4, 5, 6], "parent_id", "hold 3"),
        ("R,,2,pos | C,,2,pos | x,R,1,pos | x,C,1,pos", [5], "pool_id", "array testing"),
        ("R,,2,pos | C,,2,pos | x,R+C,1,pos", [4], "parent_id", "array testing"),
        ("A,,2,pos | A,,2,neg", [3], "pool_id", "'negative' here and 'positive' in a.csv, line 2"),
    ],
)
def test_impossible_trees_are_refused_with_line_and_column(bench, rows, lines, column, words):
    problems = bench.problems(HEAD + rows)
    assert [problem.line for problem in problems] == lines
    assert all(p.column == column and words in p.problem and p.remedy for p in problems)


def test_the_depth_limit(bench):
    chain = ["0,,1,pos", *(f"{i},{i - 1},1,pos" for i in range(1, 500))]
    bench.load(HEAD + " | ".join(chain[: MAX_RETEST_DEPTH + 1]))
    [problem] = bench.problems(HEAD + " | ".join(chain))
    assert problem.line == MAX_RETEST_DEPTH + 3
    assert f"more than {MAX_RETEST_DEPTH} follow-ups" in problem.problem


def test_a_retest_inherits_round_lab_and_stratum(bench):
    bench.configure(strata=["site"])
    survey = bench.load(
        "round,lab,site,pool_id,parent_id,pool_size,result | 1,x,N,A,,4,pos | ,,,S,A,2,pos"
        " | 2,y,S,B,,2,pos",
        HEAD + "s1,S,1,pos | b1,B,1,neg | b1c,b1,1,neg",
    )
    assert trees(survey.patterns("1")) == expect(node(4, 1, node(2, 1, YES)))
    assert trees(survey.patterns("2")) == expect(node(2, 1, node(1, 0, NO)))
    assert [survey.quality(label).account.rows_read for label in survey.rounds] == [3, 3]


def test_a_retest_is_not_guessed_into_one_of_two_rounds(bench):
    pools = "round,pool_id,pool_size,result | 1,A,2,pos | 2,A,2,pos"
    [problem] = bench.problems(pools, HEAD + "a,A,1,pos")
    assert (problem.file, problem.line) == ("b.csv", 2)
    assert "More than one round" in problem.problem


def test_a_retest_dated_in_the_next_round_stays_with_its_pool(bench):
    bench.configure(input={"round_from_date": "month"})
    survey = bench.load(
        "date,pool_id,parent_id,pool_size,result | 2024-01-31,A,,2,pos | 2024-02-01,a,A,1,pos"
        " | 2024-01-05,B,,3,pos | 2024-02-05,B,,4,pos | 2024-02-06,b,B,1,neg"
    )
    assert trees(survey.patterns("2024-01")) == expect(node(2, 1, YES), node(3, 1))
    assert trees(survey.patterns("2024-02")) == expect(node(4, 1, NO))


def test_a_retest_in_another_stratum_than_its_pool_is_refused(bench):
    bench.configure(strata=["site"])
    [problem] = bench.problems("site," + HEAD + "N,A,,2,pos | n,a,A,1,pos | S,b,A,1,neg")
    assert (problem.line, problem.column, problem.value) == (4, "site", "S")


def test_skip_rows_leaves_out_what_follows_an_invalid_row_but_not_what_precedes_it(bench):
    bench.configure("skip_rows")
    survey = bench.load(HEAD + "A,,2.5,pos | a,A,1,pos | aa,a,1,pos | B,,2,pos | b,B,3,pos")
    assert trees(survey.patterns("all")) == expect(node(2, 1))
    assert survey.quality("all").account.excluded == {
        "invalid": 2,
        "same pool as an invalid row": 2,
    }
    assert [(p.line, p.action) for p in survey.problems] == [
        (2, "row left out"),
        (6, "row left out"),
    ]


def test_weights_and_clusters(bench):
    survey = bench.load(
        "cluster,weight,pool_size,result | a,2,5,0 | A,3,5,0 | b,4,5,0",
        "cluster,weight,pool_size,pools,positive_pools | b,0.5,5,4,0",
    )
    table = survey.patterns("all")[["cluster", "pools", "weight", "weight_squares"]]
    assert table.to_numpy().tolist() == [["A", 2, 5, 13], ["b", 5, 6, 17]]
    [problem] = bench.problems("weight,pool_size,result | 2,5,0", "pool_size,result | 5,0")
    assert (problem.file, problem.column) == ("b.csv", "weight")


@st.composite
def random_tests(draw, size, depth=0):
    """(size, assay, result, children); the children fit in it, and at most one is a repeat."""
    children, room = [], size
    while depth < 3 and room and draw(st.integers(0, 2)):
        children.append(draw(random_tests(draw(st.integers(1, room)), depth + 1)))
        room -= children[-1][0]
    return size, draw(st.sampled_from(list(ASSAYS))), draw(st.sampled_from([0, 1, None])), children


def pruned(test):
    size, assay, result, children = test
    kept = {text(tree): tree for tree in map(pruned, children) if tree}
    times = Counter(text(tree) for tree in map(pruned, children) if tree)
    pairs = [(times[key], tree) for key, tree in kept.items()]
    return node(size, result, *pairs, assay=assay) if pairs or result is not None else None


@given(st.lists(st.integers(1, 6).flatmap(random_tests), min_size=1, max_size=12), st.randoms())
def test_any_forest_in_any_row_order_gives_the_trees_that_recursion_gives(forest, random):
    rows = []

    def write(test, parent):
        size, assay, result, children = test
        name = f"t{len(rows)}"
        rows.append((name, parent, size, assay, {0: "neg", 1: "pos", None: "invalid"}[result]))
        for child in children:
            write(child, name)

    for test in [*forest, (9, "elisa", 0, [])]:
        write(test, None)
    random.shuffle(rows)
    frame = pd.DataFrame(rows, columns=["pool_id", "parent_id", "pool_size", "assay", "result"])
    survey = load_frame(frame, parse_config({"assays": ASSAYS}))
    wanted = Counter(text(tree) for tree in map(pruned, [*forest, (9, "elisa", 0, [])]) if tree)
    assert trees(survey.patterns("all")) == wanted
    assert survey.patterns("all")["tree"].tolist() == sorted(wanted)
    assert survey.quality("all").account.rows_used == (frame["result"] != "invalid").sum()


def test_ids_hashed_in_parts_match_as_when_hashed_at_once(monkeypatch):
    numbers = np.random.default_rng(1).integers(0, 300, (2, 1000))
    ids = [[f"é{n:x}{chr(65 + n % 40)}" if n else None for n in column] for column in numbers]
    table = codes.pa.table({"pool_id": ids[0], "parent_id": ids[1]})
    monkeypatch.setattr(codes, "_IDS_AT_ONCE", 10)
    found = np.concatenate(codes.id_codes(table, ("pool_id", "parent_id")))
    assert np.array_equal(found == -1, numbers.ravel() == 0)
    assert np.array_equal(pd.factorize(found)[0], pd.factorize(numbers.ravel())[0])
