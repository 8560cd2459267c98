"""Figures from papers and from the packages that agencies use today."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from benchmarks.estimate import by_loop, by_seropool, mixed_sizes
from patterns import expected_dorfman_counts, node, overall, pools, table

from seropool.estimate.bias.scenarios import individual_bias
from seropool.estimate.stratified.moment import called_positive
from seropool.model.assay import Assay

REFERENCE = Path(__file__).parents[1] / "reference"
PEERS = pd.read_csv(REFERENCE / "peer_estimates.csv")
CASES = pd.read_csv(REFERENCE / "peer_cases.csv")
HALF_A_DIGIT = 0.005 + 1e-9


@pytest.mark.parametrize(
    "peer", list(PEERS.itertuples()), ids=lambda p: f"{p.case}-{p.method}-{p.interval}"
)
def test_peer_packages(peer):
    case = CASES[CASES["case"] == peer.case]
    rows = [r for c in case.itertuples() for r in pools(c.pool_size, c.pools, c.positive_pools)]
    se, sp, level = case.iloc[0][["se", "sp", "level"]]
    interval = "auto" if pd.isna(peer.interval) else peer.interval
    found = overall(rows, se, sp, method=peer.method, interval=interval, level=level)
    assert found["estimate"] == pytest.approx(peer.estimate, rel=1e-5)
    if interval != "auto":
        assert found["interval"] == interval
        assert [found["lower"], found["upper"]] == pytest.approx([peer.lower, peer.upper], rel=1e-5)


def test_guha_table_2():
    for row in pd.read_csv(REFERENCE / "guha_table2.csv").itertuples():
        assay = Assay(row.se, row.sp)
        single = assay.positive_rate(1, row.prevalence)
        share = called_positive(4, assay, assay, row.prevalence)[0]
        assert single == pytest.approx(row.positive_individual, abs=HALF_A_DIGIT)
        if row.misprint:
            assert share == pytest.approx({0.05: 0.086, 0.1: 0.129}[row.prevalence], abs=5e-4)
        else:
            assert share == pytest.approx(row.positive_dorfman, abs=HALF_A_DIGIT)


def test_guha_table_3():
    printed = pd.read_csv(REFERENCE / "guha_table3.csv")
    for (se, sp), cells in printed.groupby(["se_assumed", "sp_assumed"]):
        truths = list(cells.itertuples())
        rows = [
            row
            for at, t in enumerate(truths)
            for row in expected_dorfman_counts(
                4, t.prevalence, t.se_true, t.sp_true, stratum=[str(at)]
            )
        ]
        # Validation counts let a perfect test meet results that contradict it.
        accuracy = ("1000/1000", "1000/1000") if se == sp == 1 else (se, sp)
        found = table(rows, *accuracy, method="moment", config={"strata": ["cell"]})["estimate"][1:]
        for t, estimate in zip(truths, found, strict=True):
            single = individual_bias(Assay(se, sp), Assay(t.se_true, t.sp_true), t.prevalence)
            for ours, theirs in (
                (single, t.bias_individual),
                (estimate - t.prevalence, t.bias_dorfman),
            ):
                assert np.isnan(theirs) or ours == pytest.approx(theirs, abs=HALF_A_DIGIT + 1e-6), t


def test_the_moment_variance_is_the_corrected_one():
    assay, rows = Assay(0.9, 0.9), expected_dorfman_counts(4, 0.05, 0.9, 0.9)
    found, pools = np.array([0, 1, 2, 3, 4, 0]), np.array([row["pools"] for row in rows])
    variance = np.cov(found, fweights=pools) / 4
    _, slope, c = called_positive(4, assay, assay, 0.05)
    assert c == pytest.approx(variance, rel=1e-4)
    assert c == pytest.approx(0.0794, abs=5e-5)
    wald = overall(rows, 0.9, 0.9, method="moment", interval="wald")
    assert wald["estimate"] == pytest.approx(0.05, rel=1e-4)
    assert wald["upper"] - wald["estimate"] == pytest.approx(
        1.959964 * np.sqrt(c / 4e7) / slope, 1e-4
    )


@pytest.mark.parametrize("interval", ["auto", "skew-score"])
def test_emilia_romagna_trap_weeks(real, interval):
    data = pd.read_csv(real / "emilia-romagna" / "mosquito_data.csv")
    theirs = pd.read_csv(real / "emilia-romagna" / "reference_IR_by_trap_week.csv")
    counts = data.value_counts(["week", "trap_code", "pool.size", "WNV.test"])
    rows = [{"stratum": key[:2], "tree": node(*key[2:]), "pools": n} for key, n in counts.items()]
    ours = table(rows, interval=interval, config={"strata": ["week", "trap"]})
    both = theirs.merge(ours, on=["week", "trap"])
    assert len(both) == 6481
    for column, reference in (("estimate", "IR"), ("lower", "IR_low"), ("upper", "IR_upp")):
        np.testing.assert_allclose(both[column], both[reference], rtol=1e-5)
    saturated = ours[(ours["scope"] == "stratum") & ours["flags"].str.contains("all_positive")]
    assert len(saturated) == 223
    assert (saturated["lower"] > 0).all() and (saturated["upper"] == 1).all()


def test_every_root_among_many_strata_is_converged():
    """Against closed forms: Burrows' estimate, and Wilson's limits for the share of pools."""
    cases = np.array([(k, n, x) for k in (1, 2, 7, 50) for n in range(2, 90) for x in range(1, n)])
    rows = [r for at, case in enumerate(cases.tolist()) for r in pools(*case, stratum=[str(at)])]
    found = table(rows, method="firth", interval="score", config={"strata": ["case"]})[1:]
    (k, n, x), z = cases.T, 1.959963984540054
    half = z * np.sqrt(x * (n - x) / n + z**2 / 4)
    shares = [
        x / (n + (k - 1) / (2 * k)),
        *((x + z**2 / 2 + s) / (n + z**2) for s in (-half, half)),
    ]
    expected = 1 - (1 - np.array(shares)) ** (1 / k)
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]].T, expected, rtol=1e-6)


def test_a_thousand_strata_of_mixed_sizes_match_scipy_root_finding():
    frame = mixed_sizes()
    np.testing.assert_allclose(by_seropool(frame), by_loop(frame), rtol=1e-6)
