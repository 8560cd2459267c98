"""The slope across rounds, against least squares and the Cochran–Armitage test."""

import numpy as np
import pandas as pd
import pytest

from seropool import DataError, estimate_trend

PERFECT = {"assays": {"test": {"sensitivity": 1, "specificity": 1}}}


def series(positive, pools, **columns):
    counts = {"pool_size": 1, "pools": pools, "positive_pools": positive}
    return pd.DataFrame({"round": np.arange(len(positive)) + 1, **counts, **columns})


def test_the_slope_and_its_error_are_cochran_and_armitages():
    positive, pools = np.array([90, 230, 70, 300]), np.array([1000, 2200, 600, 2400])
    row = estimate_trend(series(positive, pools), PERFECT).iloc[0]
    time = np.arange(4) - np.average(np.arange(4), weights=pools)
    slope = np.polyfit(time, positive / pools, 1, w=pools**0.5)[0]
    p = positive.sum() / pools.sum()
    margin = 1.96 * np.sqrt(p * (1 - p) / (pools @ time**2))
    assert row["slope"] == pytest.approx(slope)
    assert [row["lower"], row["upper"]] == pytest.approx(
        [slope - margin, slope + margin], abs=margin / 25
    )
    assert row[["verdict", "robust_verdict", "flags"]].tolist() == ["rising", "rising", ""]


def test_many_sparse_rounds_do_not_widen_the_interval():
    positive = np.random.default_rng(1).binomial(100, 0.01, 24)
    row = estimate_trend(series(positive, 100), PERFECT).iloc[0]
    p = positive.mean() / 100
    width = 2 * 1.96 * np.sqrt(p * (1 - p) / (2400 * np.arange(24).var()))
    assert row["upper"] - row["lower"] == pytest.approx(width, rel=0.25)


def test_clusters_that_every_round_visits_cancel():
    villages = np.array([2, 4, 7, 11, 15, 20, 25, 30, 36, 42, 50, 55])
    data = pd.concat([series([x, x + 4, x + 8], 100, cluster=f"V{x}") for x in villages])
    same = estimate_trend(data, PERFECT).iloc[0]
    assert (same["verdict"], same["flags"]) == ("rising", "paired")
    new = estimate_trend(data.assign(cluster=data["cluster"] + data["round"].astype(str)), PERFECT)
    error = (villages / 100).std(ddof=1) / 12**0.5 / 2**0.5
    assert new["upper"][0] - new["lower"][0] == pytest.approx(2 * 2.07 * error, rel=0.06)


def test_validation_counts_scale_the_slope_and_bias_ranges_bound_it():
    data = series([10_000, 20_000, 30_000], 100_000)
    assay = {"assays": {"a": {"sensitivity": "16/20", "specificity": 1}}}
    row = estimate_trend(data, assay | {"bias": {"sensitivity": [0.5, 1], "specificity": [1, 1]}})
    # Jeffreys limits for 16 of 20 are 0.592 and 0.928.
    figures = row.loc[0, ["slope", "lower", "upper", "robust_lower", "robust_upper"]].tolist()
    assert figures == pytest.approx(0.1 / np.array([0.8, 0.928, 0.592, 1, 0.5]), rel=0.025)


def test_a_season_and_a_panel_are_flagged(caplog):
    assert estimate_trend(series([5, 60, 150, 70, 9], 1000), PERFECT)["flags"][0] == "not_linear"
    people = [(r, f"P{i}", int(i < 20 + r)) for r in (1, 2, 3) for i in range(100)]
    panel = pd.DataFrame(people, columns=["round", "specimen_id", "pool_result"])
    panel["pool_id"] = panel["specimen_id"] + "-" + panel["round"].astype(str)
    assert estimate_trend(panel, PERFECT)["flags"][0] == "same_people"
    assert "does not allow for that" in caplog.text


def test_a_level_keeps_its_place_in_time_when_it_misses_a_round():
    both = [series([10, 20, 30, 40], 100, sex=sex) for sex in "FM"]
    data = pd.concat([both[0], both[1].drop(index=1)])
    table = estimate_trend(data, PERFECT | {"strata": ["sex"], "compare": {"sex": "F"}})
    assert table["slope"].tolist() == pytest.approx([0.1] * 3)
    assert table["rounds"].tolist() == [4, 4, 3] and table["flags"][0] == "strata_differ"


def test_two_rounds_are_no_trend():
    with pytest.raises(DataError, match="three rounds"):
        estimate_trend(series([1, 2], 100), PERFECT)
