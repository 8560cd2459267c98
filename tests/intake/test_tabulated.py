"""Counts as they are tabulated, and the advice that leads to them."""

import json
import re

import pytest
import yaml

from seropool.config import parse_config
from seropool.store.in_memory import load_files

SINGLY = {"constants": {"pool_size": 1}}
COUNTED = ["specimens", "pools", "positive_pools"]
TITRES = "titre,n\n10,90\n20,60\n40,30\n80,10\n160,5\n320,3\n640,2\n1280,0\n"
TRAPS = "site,num_pools,num_mosquitoes,num_pools_pos\nA,40,1200,4\nB,25,500,1\nC,60,2400,9\n"
MARGINS = """region,age,sex,n,x
North,young,F,100,9
North,young,M,80,5
North,young,Total,180,14
North,old,F,120,6
North,old,M,100,4
North,old,Total,220,10
North,Total,F,220,15
North,Total,M,180,9
North,Total,Total,400,24
"""
OF_PEOPLE = SINGLY | {"columns": {"pools": "n", "positive_pools": "x"}}


def first_advice(message):
    return yaml.safe_load(re.search(r"input: (\{.*?\}\})(?: [A-Z]|$)", message)[1])


def test_the_advice_for_a_frequency_table_gives_its_prevalence(refusal, estimate):
    settings = SINGLY | {"cutoff": {"positive": ">= 160"}}
    columns = {"result": "titre", "pools": "n"}
    message = refusal(TITRES, columns=columns, **settings)
    assert "\n" not in message
    columns |= first_advice(message)["columns"]
    row = estimate(TITRES, input=settings | {"columns": columns}).iloc[0]
    assert row[[*COUNTED, "estimate"]].tolist() == pytest.approx([200, 200, 10, 0.05])


def test_a_frequency_is_read_only_where_named(read):
    content = "pool_size,result,frequency\n5,pos,3\n5,neg,7\n5,invalid,2\n5,pos,0\n,Total,12\n"
    named = read(content, columns={"frequency": "frequency"})
    assert named.rows[["pools", "positive_pools"]].to_numpy().tolist() == [[3, 3], [7, 0]]
    assert set(named.excluded) == {"unusable result", "size 0", "totals row"}
    assert "2 test(s) with no usable result" in " ".join(named.notes)
    plain = read("pool_size,result,frequency\n5,pos,weekly\n")
    assert (plain.layout, plain.problems) == ("tests", [])
    assert "{frequency: frequency}" in plain.notes[0]


def test_a_stratum_may_be_called_frequency(column):
    settings = {"strata": ["frequency"], "columns": {"frequency": "f"}}
    assert column("stratum_0", "pool_size,result,f\n5,1,0\n5,0,x\n", **settings) == ["0", "x"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("pool_size,result,n\n5,1,2.5\n", "line 2.*whole number"),
        ("pool_size,result,n\n5,1,\n", "line 2.*missing"),
        ("pool_id,pool_size,result,n\nA,5,1,2\n", "cannot have pool_id"),
        ("pool_id,pool_result,n\nA,1,2\n", "belongs to the tests layout"),
    ],
)
def test_bad_frequencies(refusal, content, cause):
    assert re.search(cause, refusal(content, columns={"frequency": "n"}))


def test_the_advice_for_tested_and_positive_gives_their_ratio(refusal, estimate):
    content = "Code,Positive,Total\nA1,12,300\nA2,20,250\n"
    message = refusal(content)
    assert "The headers are 'Code', 'Positive', 'Total'" in message
    assert estimate(content, input=first_advice(message))["estimate"][0] == pytest.approx(32 / 550)


def test_that_advice_is_given_although_the_size_is_known(refusal):
    columns = first_advice(refusal("sex,tested,pos\nF,30,2\n", **SINGLY))["columns"]
    assert columns == {"pools": "tested", "positive_pools": "pos"}


def test_a_total_taken_for_a_pool_size_draws_the_advice_that_mends_it(read, estimate):
    positive = {"positive_pools": "num_pools_pos"}
    (warning,) = read(TRAPS, columns=positive | {"pool_size": "num_mosquitoes"}).warnings
    settings = {"columns": positive | first_advice(warning)["columns"]}
    row = estimate(TRAPS, input=settings, estimate={"method": "mle"}).iloc[0]
    assert row[COUNTED].tolist() == [4100, 125, 14]
    assert row["estimate"] == pytest.approx(0.003635, abs=1e-6)
    assert read("pool_size,pools,positive_pools\n50,10,1\n25,4,0\n100,9,2\n").warnings == []


def test_specimens_that_do_not_divide_evenly_are_all_counted(tmp_path, refusal):
    (path := tmp_path / "a.csv").write_text("pools,all,positive_pools\n10,103,4\n3,3,3\n0,0,0\n")
    columns = {"total_specimens": "all"}
    survey = load_files([path], parse_config({"input": {"columns": columns}}))
    patterns = survey.patterns("all")
    trees = [tuple(json.loads(tree)[:3:2]) for tree in patterns["tree"]]
    found = dict(zip(trees, patterns["pools"], strict=True))
    assert found == {(10, 0): 4, (10, 1): 3, (11, 0): 2, (11, 1): 1, (1, 1): 3}
    assert survey.quality("all").account.specimens_used == 106
    assert "from 1 to" in refusal("pools,all,positive_pools\n10,9,0\n", columns=columns)


def test_totals_in_unread_columns_are_left_out(estimate):
    row = estimate(MARGINS, input=OF_PEOPLE, strata=["region"]).iloc[0]
    assert row[COUNTED].tolist() == [400, 400, 24]


def test_totals_that_do_not_add_up_draw_a_warning(read):
    content = "sex,age,n,x\nF,a,10,1\nM,a,10,1\nTotal,a,23,2\nF,b,10,1\nM,b,10,1\n"
    (warning,) = read(content, **OF_PEOPLE).warnings
    assert read(content, **OF_PEOPLE, **first_advice(warning)).rows["pools"].sum() == 40
