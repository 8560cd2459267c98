"""Which column is read as what, and what happens to the others."""

import pytest


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Pool Size,Test result", "tests"),
        ("Tamaño del pool,Resultado", "tests"),
        ("pool_size,pool_result", None),
        ("Pool #,Pool result", "specimens"),
        ("size,No. of pools,Positives", "counts"),
        ("pool_size,pools,result", None),
        ("pool_size,n_pools,result", None),
        ("pool_size,pools,% positive", None),
    ],
)
def test_layouts_are_told_apart(read, header, layout):
    assert read(f"{header}\n" + ",".join("1" * len(header.split(",")))).layout == layout


def test_a_synonym_is_reported_and_can_be_unmapped(read):
    content = "wave,pool_size,result\n3,5,pos\n"
    delivery = read(content)
    assert delivery.rows["round"].tolist() == ["3"]
    assert "'wave' was read as round" in delivery.notes[0]
    assert read(content, columns={"round": None}).rows["round"].tolist() == ["all"]


def test_two_candidates_are_an_error_that_a_mapping_settles(column, refusal):
    content = "pool_size,outcome,Test result\n5,pos,neg\n"
    assert "input: {columns: {result: outcome}}" in refusal(content)
    assert column("result", content, columns={"result": "test_result"}) == ["negative"]
    assert "Rename" in refusal("pool_size,result,result\n5,pos,neg\n")


def test_a_mapping_beats_our_own_name(column):
    content = "pool_size,result,final\n5,pos,neg\n"
    assert column("result", content, columns={"result": "final"}) == ["negative"]


def test_a_mapped_header_is_not_read_under_its_own_name_too(read):
    rows = read(
        "weight,status\n5,Confirmed\n", columns={"pool_size": "weight", "result": "status"}
    ).rows
    assert rows["weight"].isna().all()
    assert rows["result"].tolist() == ["positive"]


def test_a_stratum_is_not_guessed_to_be_something_else(column):
    assert column("round", "wave,pool_size,result\n2,5,pos\n", strata=["wave"]) == ["all"]


def test_a_stratum_may_also_be_the_cluster(read):
    rows = read(
        "site,pool_size,result\nA,5,pos\n", strata=["site"], columns={"cluster": "site"}
    ).rows
    assert rows[["stratum_0", "cluster"]].to_numpy().tolist() == [["A", "A"]]


def test_a_mapped_column_that_is_missing_is_an_error(refusal):
    assert "no column 'visit'" in refusal("pool_size,result\n5,pos\n", columns={"round": "visit"})
    assert "Did you mean 'round'" in refusal("v,pool_size,result\n1,5,+\n", columns={"ruond": "v"})


def test_a_mapping_the_wrong_way_round_is_an_error(refusal):
    said = refusal("visit,pool_size,result\n1,5,+\n", columns={"visit": "round"})
    assert "input: {columns: {round: visit}}" in said


def test_a_missing_column_lists_the_headers_there_are(refusal):
    assert "headers are 'pool_size', 'positive'" in refusal("Title\npool_size,positive\n5,1\n")


def test_a_near_miss_of_an_optional_column_is_noted(read):
    assert "If it is parent_id" in read("pool_size,result,parnt_id\n5,pos,\n").notes[0]


def test_constants_stand_in_only_for_absent_columns(column, refusal):
    one = {"constants": {"pool_size": 1}}
    assert column("pool_size", "result\npos\nneg\n", **one) == [1, 1]
    assert column("pool_size", "pool_size,result\n5,pos\n", **one) == [5]
    assert "missing" in refusal("pool_size,result\n,pos\n", **one)
    assert "Say which" in refusal("size,result\n5,pos\n", **one)


def test_a_result_that_spells_its_header_is_not_a_repeated_header(column):
    settings = {"columns": {"result": "Detected"}, "constants": {"pool_size": 1}}
    assert len(column("result", "Detected\ndetected\nnot detected\n", **settings)) == 2
    assert len(column("result", "id,Detected\n1,detected\n2,no\n", **settings)) == 2


def test_a_list_of_pools_is_not_read_as_specimens(column, refusal):
    content = "pool_id,pool_size,pool_result\nA,5,pos\nB,5,neg\n"
    assert "input: {columns: {result: pool_result}}" in refusal(content)
    assert column("pool_size", content, columns={"result": "pool_result"}) == [5, 5]


def test_a_file_of_retests_needs_no_round_or_strata(column):
    content = "pool_id,parent_id,pool_size,result\nA1,A,1,pos\n"
    assert column("round", content, strata=["region"], columns={"round": "visit"}) == [None]


def test_a_file_with_pools_beside_its_retests_needs_them(refusal):
    content = "pool_id,parent_id,pool_size,result\nA,NA,2,pos\nA1,A,1,pos\n"
    assert "no column for region" in refusal(content, strata=["region"])
    assert "no column 'village'" in refusal(content, columns={"cluster": "village"})


def test_a_column_called_weight_or_date_holds_no_surprise(read, column, refusal):
    content = "pool_size,result,weight,date,status\n5,pos,12 g,spring,final\n"
    assert "input: {columns: {weight: null}}" in refusal(content)
    assert column("date", content, columns={"weight": None}) == [None]
    assert "sampling weight" in read("pool_size,result,weight\n5,pos,12\n").notes[0]


def test_an_unmapped_column_can_still_be_used_by_keep(read):
    content = "pool_size,result,weight\n5,pos,heavy\n5,pos,light\n"
    delivery = read(content, columns={"weight": None}, keep={"weight": "light"})
    assert (delivery.problems, delivery.rows["line"].tolist()) == ([], [3])


@pytest.mark.parametrize(
    "content",
    [
        "name,region,pool_size,result\nSecret,A,x,y\n",
        "name,region,pool_size,result\nSmith,Secret,A,5,pos\n",
        "region,pool_size,result,name\nA,5,Secret\n",
        "Secret,A,5,pos\nOther,B,5,neg\n",
        "Secret,A,five,perhaps\nOther,A,five,perhaps\n",
        "Sent by Secret\nname,size of it,what\nSecret,5,pos\n",
        'region,pool_size,result,name\nA,5,"pos,Secret\nA,5,neg,Secret\n',
        'region,pool_size,result,name\nA,5,neg,B\nA,5,"pos,Secret\n',
    ],
)
def test_unmapped_values_reach_nothing(read, content):
    delivery = read(content, strata=["region"])
    assert delivery.problems
    said = [delivery.problems, delivery.notes, delivery.excluded, delivery.unread_headers]
    assert "Secret" not in f"{said} {delivery.rows.to_csv()} {delivery.rejected.to_csv()}"
