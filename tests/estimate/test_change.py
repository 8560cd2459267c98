"""The change between rounds, against textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

from seropool import estimate_change, estimate_prevalence

FOUND = np.array([20, 90, 45, 30, 75, 40, 110, 55, 65, 25])
RISE = np.array([25, -10, 30, 5, 35, -15, 20, 30, -5, 25])


def counts(round_, found, tested, size=1, **labels):
    columns = {
        "round": round_,
        "pool_size": size,
        "pools": tested,
        "positive_pools": np.atleast_1d(found),
    }
    return pd.DataFrame(columns | labels)


def half_width(row, prefix=""):
    return (row[f"{prefix}upper"] - row[f"{prefix}lower"]) / 2


def test_the_shared_assay_cancels():
    data = pd.concat([counts(1, 100_000, 10**6), counts(2, 110_000, 10**6)])
    accuracy = {"sensitivity": 0.9, "specificity": "95/100"}
    change = estimate_change(data, **accuracy).iloc[0]
    assert change["change"] == pytest.approx(0.01 / 0.85)
    assert (
        half_width(change)
        < 0.0013
        < 0.04
        < half_width(estimate_prevalence(data, **accuracy).iloc[0])
    )


def test_where_the_strata_differ_the_change_is_also_given_over_the_common_ones():
    common = [counts(1, [5, 8], 50, 5, site=["a", "b"]), counts(2, [6, 4], 50, 5, site=["a", "b"])]
    change = estimate_change(pd.concat([*common, counts(2, 30, 50, 5, site="c")]), by="site")
    assert change["flags"].tolist() == ["strata_differ", "", ""]
    alone = estimate_change(pd.concat(common), by="site").iloc[0]
    for name in ("change", "lower", "upper"):
        assert change[f"common_{name}"][0] == pytest.approx(alone[name])
    assert change["common_change"][0] < 0 < change["change"][0]
    assert change["common_change"][1:].isna().all() and np.isnan(alone["common_change"])


def test_rounds_with_no_stratum_in_common_have_no_such_change():
    data = pd.concat([counts(1, 5, 50, site="a"), counts(2, 9, 50, site="b")])
    (row,) = estimate_change(data, by="site").itertuples()
    assert row.flags == "strata_differ" and np.isnan(row.common_change)


def test_clusters_sampled_twice_give_the_paired_t_interval():
    names = [f"v{at}" for at in range(10)]
    first = counts(1, 100 + FOUND, 400, cluster=names)
    paired, fresh = (
        estimate_change(pd.concat([first, counts(2, 100 + FOUND + RISE, 400, cluster=ids)])).iloc[0]
        for ids in (names, [f"w{at}" for at in range(10)])
    )
    expected = t.ppf(0.975, 9) * RISE.std(ddof=1) / 400 / np.sqrt(10)
    assert (paired["flags"], fresh["flags"]) == ("paired", "")
    assert half_width(paired) == pytest.approx(expected, rel=0.03)
    assert half_width(fresh) > 2 * expected


def test_a_panel_of_individual_tests_is_paired_by_their_ids():
    rng, people = np.random.default_rng(2), 2000
    before = rng.random(people) < 0.2
    after = before ^ (rng.random(people) < np.where(before, 0.1, 0.06))
    rounds = [
        pd.DataFrame({"round": at, "pool_id": range(people), "pool_size": 1, "result": found * 1})
        for at, found in enumerate([before, after], start=1)
    ]
    frame = pd.concat(rounds).sample(frac=1, random_state=1)
    change = estimate_change(frame).iloc[0]
    assert change["flags"] == "paired"
    mcnemar = (after * 1 - before).std() / np.sqrt(people)
    assert half_width(change) == pytest.approx(1.96 * mcnemar, rel=0.03)
    strangers = frame.assign(pool_id=frame["pool_id"] + people * frame["round"])
    assert estimate_change(strangers)["flags"].item() == ""
    numbered = frame.sort_values(["round", "result"]).assign(pool_id=[*range(people)] * 2)
    assert estimate_change(numbered)["flags"].item() == ""


@pytest.mark.parametrize("size", [1, 4])
def test_a_panel_gives_mcnemars_variance(size):
    rng, people = np.random.default_rng(1), 2000
    before = rng.random(people) < 0.2
    after = before ^ (rng.random(people) < np.where(before, 0.1, 0.06))

    def tested(round_, positive):
        frame = pd.DataFrame(
            {"round": round_, "specimen_id": range(people), "result": positive * 1}
        )
        frame["pool_id"] = [f"p{round_}-{at // size}" for at in rng.permutation(people)]
        frame["pool_result"] = frame.groupby("pool_id")["result"].transform("max")
        return frame.assign(result=frame["result"].where((frame["pool_result"] == 1) & (size > 1)))

    change = estimate_change(pd.concat([tested(1, before), tested(2, after)])).iloc[0]
    error = (after * 1 - before).std() / np.sqrt(people)
    assert change["flags"] == "paired"
    assert change["change"] == pytest.approx(after.mean() - before.mean())
    assert half_width(change) == pytest.approx(1.96 * error, rel=0.03 if size == 1 else 0.2)
