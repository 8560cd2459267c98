"""The specimen layout."""

import pytest
from store.bench import expect, node, trees

from seropool.config import parse_config
from seropool.store.in_memory import load_files

HEAD = "specimen_id,pool_id,pool_result,result | "
TESTS = "pool_id,parent_id,pool_size,result | "
YES, NO = node(1, 1), node(1, 0)


def test_members_make_the_pool_and_their_own_results_its_retests(bench):
    survey = bench.load(HEAD + "1,A,pos,pos | 2,A,pos,neg | 3,A,pos, | 4,B,neg, | 5,B,neg,")
    assert trees(survey.patterns("all")) == expect(node(3, 1, YES, NO), node(2, 0))
    assert survey.quality("all").account.rows_used == 5


def test_a_pool_that_mixes_strata_lists_its_members(bench):
    bench.configure(strata=["sex"])
    survey = bench.load(
        "sex,weight," + HEAD + "f,1,1,A,pos,pos | m,2,2,A,pos, | m,2,3,A,pos,invalid"
        " | f,7,4,A,pos, | f,5,5,B,neg, | f,5,6,B,neg,"
    )
    table = survey.patterns("all")
    mixed = node(4, 1, node(1, 1, members=[("f", 1)]), members=[("f", 1), ("m", 2)])
    assert trees(table) == expect(mixed, node(2, 0))
    assert table["stratum"].fillna("mixed").tolist() == ['["f"]', "mixed"]
    assert table["weight"].tolist() == [5, 3]


def test_members_may_span_files(bench):
    survey = bench.load(HEAD + "1,A,pending, | 2,A,pending,", HEAD + "2,A,pos,pos | 3,A,pos,neg")
    assert trees(survey.patterns("all")) == expect(node(3, 1, YES, NO))
    assert survey.quality("all").account.excluded == {"replaced by a final result": 1}


def test_a_later_export_fills_in_the_retests(bench):
    for head, ids in ((HEAD, "123"), ("other," + HEAD[12:], "xxx")):
        early = " | ".join(f"{i},A,pos," for i in ids)
        late = " | ".join(f"{i},A,pos,{r}" for i, r in zip(ids, "010", strict=True))
        survey = bench.load(head + early, head + late)
        assert trees(survey.patterns("all")) == expect(node(3, 1, YES, (2, NO)))


def test_without_specimen_ids_a_pool_in_two_files_is_counted_once_or_refused(bench):
    head = "pool_id,pool_result | "
    survey = bench.load(head + "A,0 | A,0", head + "A,0 | A,0 | B,1 | B,1 | B,1")
    assert trees(survey.patterns("all")) == expect(node(2, 0), node(3, 1))
    for other in (head + "A,0", HEAD + "1,A,0, | 2,A,0,"):
        assert "specimen_id" in bench.problems(head + "A,0 | A,0", other)[0].remedy


def test_test_rows_may_follow_up_a_pool_or_a_member(bench):
    bench.configure(strata=["sex"])
    members = "sex," + HEAD + "f,1,A,pos,pos | m,2,A,pos, | f,3,B,pos, | f,4,B,pos,"
    survey = bench.load(members, TESTS + "c,1,1,neg | 2,A,1,neg | A2,A,2,pos | b,B,1,pos")
    first = node(1, 1, NO, members=[("f", 1)])
    second = node(1, None, NO, members=[("m", 1)])
    wanted = expect(node(2, 1, first, second, node(2, 1)), node(2, 1, YES))
    assert trees(survey.patterns("all")) == wanted
    [problem] = bench.problems(members, TESTS + "x,A,1,neg")
    assert "which members" in problem.problem


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ([HEAD + "1,A,pos, | 2,A,neg,"], "disagree"),
        ([HEAD + "1,R,pos, | 2,R,pos, | 1,C,pos, | 3,C,pos,"], "array testing"),
        (["pool_size," + HEAD + "3,1,A,pos, | 3,2,A,pos,"], "has 2 member(s)"),
        (["cluster," + HEAD + "x,1,A,pos, | y,2,A,pos,"], "disagree"),
        ([HEAD + "1,A,pos, | 2,A,pos,", TESTS + "A,,2,pos"], "also listed by its members"),
        ([HEAD + "1,A,pos, | 2,A,pos,", TESTS + "1,,1,pos"], "is a member of a pool"),
        ([HEAD + "1,A,pos,pos | 2,A,pos,", TESTS + "1,A,1,pos"], "also given"),
        ([HEAD + "1,2,pos, | 2,1,pos, | 3,2,pos,", TESTS + "x,2,1,pos"], "Both a pool and"),
    ],
)
def test_pools_that_cannot_be_are_refused(bench, files, words):
    assert words in bench.problems(*files)[0].problem


@pytest.mark.parametrize(
    "member", ["1,2,A,maybe,", "1,2,A,pos,maybe", "1,2,A,neg,", "1,3,A,pos,", ",2,A,pos,"]
)
def test_skip_rows_never_makes_a_pool_smaller(bench, member):
    bench.configure("skip_rows")
    survey = bench.load(f"round,{HEAD}1,3,B,neg, | 1,1,A,pos, | {member} | 2,1,A,neg,")
    assert trees(survey.patterns("1")) == expect(node(1, 0))
    assert trees(survey.patterns("2")) == expect(node(1, 0)) or member.startswith(",")
    assert survey.quality("1").account.excluded["same pool as an invalid row"] == 1


def test_kenya(real):
    columns = {"pool_id": "gnum", "pool_result": "groupres", "result": "HIV", "date": None}
    config = parse_config({"input": {"columns": columns}, "strata": ["EDUC."]})
    survey = load_files([real / "kenya" / "hivsurv.csv"], config)
    table = survey.patterns("all")
    assert table["pools"].sum() == 86
    assert table["pools"][table["tree"].str.match(r'\[\d,"",1')].sum() == 31
    assert table["stratum"].isna().any()
    assert survey.quality("all").account.specimens_used == 428
