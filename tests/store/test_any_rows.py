"""Whatever the rows, there is no crash, every row is accounted for and every tree is possible."""

import json
import random

import pytest

from seropool.model.tree import parse_tree

RESULTS = ["pos"] * 4 + ["neg"] * 4 + ["pending", "invalid", "what"]
SHARED = {"round": "1111112", "lab": "xxxxxy", "site": "NNNnSX", "status": [""] * 6 + ["corrected"]}
LAYOUTS = [
    {
        "pool_id": [*"ABCDab", ""],
        "parent_id": [*"AABCa"] + [""] * 5,
        "pool_size": "1112440",
        "result": RESULTS,
    },
    {"pool_id": "ABCD", "pool_size": "24", "result": RESULTS, "positive_retests": ["", "0", "1"]},
    {
        "pool_id": "CEF",
        "pool_result": ["pos"] * 9 + RESULTS,
        "result": ["", "", *RESULTS],
        "specimen_id": [*"abcdefgh", ""],
    },
    {"pool_id": "EF", "pool_result": ["pos"]},
    {"pool_size": "25", "pools": "013", "positive_pools": "012"},
]


def random_file(draw):
    columns = draw.choice(LAYOUTS) | SHARED
    rows = [{n: draw.choice(v) for n, v in columns.items()} for _ in range(draw.randint(1, 7))]
    for row in rows[1:]:  # the first gives the file a round, in which to count the others
        if row.get("parent_id") and draw.random() < 0.6:
            row.update(round="", lab="", site="")
    return [",".join(columns), *(",".join(row.values()) for row in rows)]


@pytest.mark.parametrize("seed", range(40))
def test_any_rows(bench, seed):
    draw = random.Random(seed)
    files = [random_file(draw) for _ in range(draw.randint(1, 4))]
    files.append(["round,site,pool_size,result", "1,N,9,neg", "2,N,9,neg"])
    policy = draw.choice(["skip_rows", "skip_rows", "skip_file"])
    bench.configure(policy, strata=["site"], population="site,count | N,1 | S,2")
    survey = bench.load(*map("\n".join, files))
    for label in survey.rounds:
        table, quality = survey.patterns(label), survey.quality(label)
        pools = [parse_tree(tree) for tree in table["tree"]]
        assert sum(table["pools"] * [pool.size for pool in pools]) == quality.account.specimens_used
        for pool, mixed in zip(pools, table["stratum"].isna(), strict=True):
            assert pool.tests and all(node.uncovered >= 0 for node, _ in pool.walk())
            members = sum(n * times for node, times in pool.walk() for _, n in node.members)
            assert members == (pool.size if mixed else 0)
        assert {json.loads(stratum)[0] for stratum in table["stratum"].dropna()} <= {"N", "S"}
    assert survey.rounds == ["1", "2"]
    read = sum(survey.quality(label).account.rows_read for label in survey.rounds)
    assert read == sum(len(file) - 1 for file in files)
    if seed % 4 == 0:
        assert [round.label for round in bench.ingest().rounds] == survey.rounds
        for label in survey.rounds:
            assert bench.patterns(label).equals(survey.patterns(label))
            assert bench.quality(label).account == survey.quality(label).account
