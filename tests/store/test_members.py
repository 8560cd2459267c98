"""Members' own weights, and the lists of people that pair a panel's rounds."""

import json
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from store.bench import node, text

from seropool.config import parse_config
from seropool.store.in_memory import load_frame

RETESTS = "pool_id,parent_id,pool_size,result,weight"
BY_SEX = parse_config({"strata": ["sex"]})


def random_specimens(seed):
    rng = np.random.default_rng(seed)
    pool = rng.integers(0, 60, 200)
    return pd.DataFrame(
        {
            "specimen_id": [f"é{'x' * (i % 19)}{i}" for i in range(200)],
            "pool_id": pool,
            "sex": np.where(pool % 2, "F", rng.choice(["F", "M"], 200)),
            "pool_result": np.where(pool % 3, "neg", "pos"),
            "result": np.where(pool % 3, "", rng.choice(["pos", "neg", "", "invalid"], 200)),
            "weight": rng.choice([0.1, 0.7, 9.3], 200),
        }
    )


@pytest.mark.parametrize("seed", range(4))
def test_weights_equal_those_worked_out_pool_by_pool(seed):
    rows = random_specimens(seed)
    spread, expected = 0, Counter()
    for _, pool in rows.groupby("pool_id"):
        spread += ((pool["weight"] - pool.groupby("sex")["weight"].transform("mean")) ** 2).sum()
        mixed, kinds = pool["sex"].nunique() > 1, defaultdict(list)
        for sex, result, weight in pool[["sex", "result", "weight"]].to_numpy():
            own = node(1, int(result == "pos"), members=[(sex, 1)] * mixed)
            kind = [[sex] if mixed else None, own if result in ("pos", "neg") else None]
            kinds[text(kind)].append(weight / pool["weight"].mean())
        if np.ptp([np.mean(weights) for weights in kinds.values()]) > 1e-9:
            expected[frozenset((k, round(sum(w), 8)) for k, w in kinds.items())] += 1
    patterns = load_frame(rows, BY_SEX).patterns("all")
    found = Counter()
    for row in patterns.dropna(subset="member_weights").itertuples():
        kinds = json.loads(row.member_weights)
        found[frozenset((text(kind[:2]), round(kind[2], 8)) for kind in kinds)] += row.pools
        children = [child for _, child in json.loads(row.tree)[3]]
        assert sorted(text(own) for _, own, _ in kinds if own) == sorted(map(text, children))
    assert found == expected and len(expected) > 10
    assert patterns["weight_spread"].sum() == pytest.approx(spread)
    shuffled = load_frame(rows.sample(frac=1, random_state=1), BY_SEX).patterns("all")
    pd.testing.assert_frame_equal(shuffled, patterns, check_exact=True)


def test_negative_pools_of_one_stratum_stay_one_pattern(bench):
    survey = bench.load("pool_id,pool_result,weight | A,neg,1 | A,neg,9 | B,neg,2 | B,neg,4")
    (row,) = survey.patterns("all").itertuples()
    assert (row.pools, row.weight, row.weight_squares, row.weight_spread) == (2, 8, 34, 34)
    assert pd.isna(row.member_weights)


def test_retests_of_every_member_give_their_weights(bench):
    survey = bench.load(f"{RETESTS} | A,,2,pos,10 | A1,A,1,pos,1 | A2,A,1,neg,9")
    (row,) = survey.patterns("all").itertuples()
    assert json.loads(row.member_weights) == [[None, node(1, 0), 1.8], [None, node(1, 1), 0.2]]
    assert (row.weight, row.weight_spread) == (10, 128)
    assert not survey.quality("all").warnings


@pytest.mark.parametrize(("weight", "warned"), [("1", True), ("5", False), ("", False)])
def test_a_retest_weight_that_cannot_be_used_draws_a_warning(bench, weight, warned):
    survey = bench.load(f"{RETESTS} | A,,2,pos,5 | A1,A,1,pos,{weight} | A2,A,1,neg,")
    assert survey.patterns("all")["member_weights"].isna().all()
    warnings = survey.quality("all").warnings
    assert any("not used, the first at a.csv, line 3" in w for w in warnings) == warned


def test_people_are_listed_with_their_pools(bench):
    rows = random_specimens(0)
    bench.configure(strata=["sex"])
    bench.put("a.csv", rows.to_csv(index=False))
    bench.ingest()
    patterns = bench.patterns()
    pd.testing.assert_frame_equal(patterns, load_frame(rows, BY_SEX).patterns("all"))
    for row in patterns.itertuples():
        assert len(row.people) == row.pools * json.loads(row.tree)[0]
        weights = dict(zip(row.people_pools, row.people_weights, strict=True))
        assert (len(weights), sum(weights.values())) == (row.pools, pytest.approx(row.weight))
    assert len(set(np.concatenate(patterns["people"]))) == len(rows)
    assert len(set(np.concatenate(patterns["people_pools"]))) == rows["pool_id"].nunique()
    assert not bench.query(
        "FROM duckdb_columns() WHERE schema_name = 'main' AND column_name LIKE 'people%'"
    )


def test_a_person_has_one_hash_in_every_round_whatever_the_other_ids(bench):
    survey = bench.load(
        "round,lab,specimen_id,pool_id,pool_result | 1,x,S1,A,pos | 1,x,,A,pos"
        " | 2,y,S1,B,pos | 2,y,an-id-of-more-than-sixteen-bytes,C,neg | 2,z,S2,D,invalid"
        " | 3,x,S1,A,pos | 3,y,S1,A,pos"
    )
    first, second, third = map(survey.patterns, "123")
    assert first["people"][0].tolist() == second["people"][1].tolist()
    assert second["people"].map(len).tolist() == [1, 1]
    assert first["people_weights"].isna().all()
    assert len(set(third["people"][0])) == 2


def test_a_round_with_clusters_lists_nobody(bench):
    survey = bench.load("specimen_id,pool_id,cluster,pool_result | S1,A,1,pos")
    assert survey.patterns("all")[["people", "people_pools"]].isna().all(axis=None)
