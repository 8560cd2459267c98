"""Members' own weights inside pools."""

import numpy as np
import pandas as pd
import pytest
from enumeration import enumerated_likelihood
from trees import dorfman

from seropool import estimate_prevalence
from seropool.model.assay import Assay
from seropool.model.dilution import Load
from seropool.model.likelihood import Likelihood


@pytest.mark.parametrize("assay", [Assay(0.9, 0.95), Assay(0.9, 0.95, Load("poisson", 3.0))])
def test_a_members_part_of_the_score_is_its_own_derivative(assay):
    tree, p, assays = dorfman(4, 1, "a"), np.array([0.1]), {"a": assay}
    for part, times in tree.parts:
        alike = [(node._replace(members=((("other",), 1),)), n) for node, n in tree.parts]
        named = [(node, n - (node.results == part.results)) for node, n in alike]
        parts = (*(each for each in named if each[1]), (part._replace(members=((("own",), 1),)), 1))
        low, high = (
            enumerated_likelihood(
                tree._replace(parts=parts), assays, {("own",): x, ("other",): 0.1}
            )
            for x in (0.1 - 1e-6, 0.1 + 1e-6)
        )
        found = Likelihood(assays, p, 1 - p).member_score(tree, part)
        assert found.item() == pytest.approx(np.log(high / low) / 2e-6, rel=1e-6), times


def pairs(retested):
    """50 pairs, each a positive of weight 1 and a negative of weight 9; and 50 negative pairs."""
    result = np.append(np.tile([1, 0], 50), np.full(100, np.nan))
    columns = {"pool_id": np.repeat(range(100), 2), "weight": np.tile([1, 9], 100)}
    frame = pd.DataFrame(columns | {"pool_result": np.repeat([1, 0], 100), "result": result})
    return frame if retested else frame.drop(columns="result")


@pytest.mark.parametrize(
    "options", [{}, {"method": "mle"}, {"method": "moment"}, {"interval": "likelihood"}]
)
def test_retested_members_count_at_their_own_weights(options, caplog):
    row = estimate_prevalence(pairs(retested=True), **options).iloc[0]
    assert row["estimate"] == pytest.approx(0.05)
    assert row["crude_weighted"] == pytest.approx(0.05)
    assert 0.01 < row["lower"] < 0.05 < row["upper"] < 0.12
    assert "like weights" not in caplog.text


def test_without_retests_unequal_weights_in_a_pool_are_a_serious_warning(caplog):
    estimate_prevalence(pairs(retested=False))
    assert "Warning, round all: Members of one pool have very different" in caplog.text


def test_weights_that_differ_only_between_strata_need_no_warning(caplog):
    estimate_prevalence(pairs(retested=False).assign(age=np.tile(["young", "old"], 100)), by="age")
    assert "like weights" not in caplog.text


def test_pools_that_mix_strata_also_weight_each_member():
    rng, count = np.random.default_rng(2), 1200
    people = pd.DataFrame(
        {"sex": rng.choice(["F", "M"], count), "weight": rng.choice([1, 6], count)}
    )
    people["weight"] *= np.where(people["sex"] == "F", 3, 1)
    people["result"] = (rng.random(count) < np.where(people["weight"] < 4, 0.3, 0.05)) * 1
    pooled = people.assign(pool_id=people.index // 4)
    pooled["pool_result"] = pooled.groupby("pool_id")["result"].transform("max")
    pooled["result"] = pooled["result"].where(pooled["pool_result"] == 1)
    singly, found = (estimate_prevalence(d, by="sex") for d in (people.assign(pool_size=1), pooled))
    assert found["method"][0] == "joint-firth"
    assert found["crude"].tolist() == pytest.approx(singly["crude"].tolist())
    by_hand = np.average(people["result"], weights=people["weight"])
    assert found["crude_weighted"][0] == pytest.approx(by_hand)
    assert found["crude_weighted"].tolist() == pytest.approx(singly["crude_weighted"].tolist())
    unsplit = estimate_prevalence(pooled.drop(columns="result"), by="sex")
    assert unsplit["crude_weighted"].isna().all()
    assert found["estimate"].tolist() == pytest.approx(singly["estimate"].tolist(), rel=0.005)
    assert found["standard_error"].tolist() == pytest.approx(
        singly["standard_error"].tolist(), rel=0.1
    )
