"""Sampling strata, and the clusters in their populations."""

import pytest
from store.bench import is_current

from seropool.config import parse_config
from seropool.errors import ConfigError

DESIGN = {"strata": ["region"], "population_clusters": "fpc"}
HEADER = "pool_id,parent_id,region,cluster,fpc,pool_size,result"


def test_the_design_reaches_patterns_and_views(bench):
    bench.configure(sampling=DESIGN, strata=["sex"], input={"constants": {"sex": "F"}})
    bench.put(
        "a.csv",
        f"{HEADER} | A,,North,1,40,2,pos | B,,North,1,40,2,neg | C,,NORTH,1,40,2,neg"
        " | D,,South,1,7,2,neg",
    )
    bench.put("b.csv", "pool_id,parent_id,pool_size,result | A1,A,1,pos")
    bench.ingest()
    columns = ["stratum", "sampling_stratum", "population_clusters", "pools"]
    assert bench.patterns()[columns].to_numpy().tolist() == [
        ['["F"]', '["North"]', 40, 2],
        ['["F"]', '["North"]', 40, 1],
        ['["F"]', '["South"]', 7, 1],
    ]
    assert bench.query("SELECT DISTINCT region, population_clusters FROM patterns ORDER BY 1") == [
        ("North", 40),
        ("South", 7),
    ]
    assert bench.query(
        "SELECT region, population_clusters FROM used_rows WHERE pool_id IN ('A1', 'C') ORDER BY 2"
    ) == [("North", 40), ("North", None)]
    bench.configure(strata=["sex"], input={"constants": {"sex": "F"}})
    assert not is_current(bench.folder, bench.config)
    bench.ingest()
    assert bench.patterns()[columns[1:3]].isna().all(axis=None)


def test_sampling_strata_are_mapped_like_strata_and_may_be_strata(bench):
    reading = {
        "columns": {"zone": "Area"},
        "recode": {"Area": {"1": "east"}},
        "constants": {"villages": 90},
        "bands": {"height": {"column": "metres", "edges": [0, 500]}},
    }
    sampling = {"strata": ["height", "zone"], "population_clusters": "villages"}
    bench.configure(strata=["zone"], sampling=sampling, input=reading)
    survey = bench.load("Area,metres,pool_size,pools,positive_pools | 1,700,5,9,0")
    row = survey.patterns("all").iloc[0]
    assert (row["stratum"], row["sampling_stratum"]) == ('["east"]', '["500+","east"]')
    assert row["population_clusters"] == 90


@pytest.mark.parametrize(
    ("rows", "line", "column", "words"),
    [
        ("A,,,1,9,2,neg", 2, "region", "has no region"),
        ("A,,N,1,,2,neg", 2, "fpc", "missing"),
        ("A,,N,1,0,2,neg", 2, "fpc", "above 0"),
        ("A,,N,1,9,2,neg | B,,N,2,8,2,neg", 3, "fpc", "'N' has 9 clusters"),
        ("A,,N,1,1,2,neg | B,,N,1,1,2,neg | C,,N,2,1,2,neg", 2, "fpc", "2 sampled clusters"),
        ("A,,N,,1,2,neg | B,,N,,1,2,neg", 2, "fpc", "2 sampled pools"),
        ("A,,N,1,9,2,pos | B,A,S,,,1,pos", 3, "region", "follows up has 'N'"),
        ("A,,N,1,9,2,neg | A,,S,1,9,2,neg", 3, "pool_id", "region 'S' here and 'N'"),
        ("A,,N,1,9,2,neg | A,,N,1,8,2,neg", 3, "pool_id", "fpc '8' here and '9'"),
    ],
)
def test_errors_name_their_line(bench, rows, line, column, words):
    bench.configure(sampling=DESIGN)
    problem = bench.problems(f"{HEADER} | {rows}")[0]
    assert (problem.line, problem.column) == (line, column)
    assert words in problem.problem


def test_members_of_a_pool_share_a_sampling_stratum(bench):
    bench.configure(sampling={"strata": ["region"]}, strata=["region"])
    (problem,) = bench.problems("pool_id,region,pool_result | A,N,neg | A,S,neg")
    assert (problem.line, problem.column, problem.value) == (3, "region", "S")
    assert "sampling.strata" in problem.remedy


def test_an_overfull_stratum_is_left_out_whole(bench):
    bench.configure("skip_rows", sampling=DESIGN)
    survey = bench.load(
        "pool_id,region,fpc,pool_result | A,N,1,neg | A,N,1,neg | B,N,1,neg | C,S,1,neg | C,S,1,neg"
    )
    assert survey.patterns("all")["sampling_stratum"].tolist() == ['["S"]']
    assert survey.quality("all").account.rows_used == 2


@pytest.mark.parametrize(
    "sampling",
    [{"strata": ["round"]}, {"strata": ["Sex"]}, {"population_clusters": "cluster"}],
)
def test_columns_with_another_meaning_are_refused(sampling):
    with pytest.raises(ConfigError, match="sampling"):
        parse_config({"strata": ["sex"], "sampling": sampling})
