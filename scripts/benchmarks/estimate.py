"""Library calls from a frame to estimates, and the command's start-up."""

import subprocess
import sys
import timeit

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import seropool

ASSAY = {"elisa": {"sensitivity": 0.95, "specificity": 0.99}}
Z = 1.959963984540054


def quickest(work, repeats=5):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def firth_and_skew_score(size, positive):
    """The baseline: one stratum by SciPy root finding, from the formulas of the methods page."""
    total = size.sum()
    if not positive.any():
        return 0, 0, Z**2 / (total + Z**2)

    def moments(p):
        q, t = 1 - p, 1 - (1 - p) ** size
        v = size**2 * q ** (size - 2) / t
        return ((size * positive / t).sum() - total) / q, v.sum(), v, t

    def firth(p):
        score, information, v, _ = moments(p)
        return score - ((size - 1) * v).sum() / (2 * (1 - p) * information)

    def statistic(p, level):
        score, information, v, t = moments(p)
        skew = (v * size * (1 - 2 * t) / ((1 - p) * t)).sum()
        return score / information**0.5 - skew / information**1.5 * (Z**2 - 1) / 6 - level

    estimate = brentq(firth, 1e-9, 0.5)
    return (
        estimate,
        brentq(statistic, 1e-9, estimate, (Z,)),
        brentq(statistic, estimate, 0.2, (-Z,)),
    )


def mixed_sizes():
    rng = np.random.default_rng(1)
    size = rng.integers(1, 51, 50_000)
    frame = pd.DataFrame({"site": np.repeat(np.arange(1000), 50), "pool_size": size})
    return frame.assign(result=(rng.binomial(size, 0.01) > 0).astype(int))


def by_seropool(frame):
    chosen = {"method": "firth", "interval": "skew-score", "sensitivity": 1, "specificity": 1}
    table = seropool.estimate_prevalence(frame, by="site", **chosen)
    return table[["estimate", "lower", "upper"]][1:]


def by_loop(frame):
    return [
        firth_and_skew_score(pools["pool_size"].to_numpy(), pools["result"].to_numpy())
        for _, pools in frame.groupby("site")
    ]


def many_strata(_):
    frame = mixed_sizes()
    return {
        "seconds": quickest(lambda: by_seropool(frame)),
        "baseline": "a SciPy root-finding loop",
        "baseline_seconds": quickest(lambda: by_loop(frame), 2),
    }


def one_stratum(_):
    frame = mixed_sizes().query("site == 0").drop(columns="site")
    size, positive = frame["pool_size"].to_numpy(), frame["result"].to_numpy()
    perfect = {"sensitivity": 1, "specificity": 1}
    return {
        "seconds": quickest(lambda: seropool.estimate_prevalence(frame, **perfect), 30),
        "baseline": "SciPy root finding",
        "baseline_seconds": quickest(lambda: firth_and_skew_score(size, positive), 30),
    }


def national_survey(_):
    """50,000 people in 1,000 clusters of 20 regions, reported by region, age and sex."""
    rng, people = np.random.default_rng(1), 50_000
    cluster = np.arange(people) // 50
    frame = pd.DataFrame(
        {
            "region": cluster % 20,
            "age": rng.integers(5, size=people),
            "sex": rng.integers(2, size=people),
            "cluster": cluster,
            "weight": rng.lognormal(5, 0.4, people),
            "result": (rng.random(people) < rng.beta(4, 16, 1000)[cluster]).astype(int),
        }
    )
    margins = [
        pd.DataFrame({name: range(levels), "count": 10**7 * rng.dirichlet([20] * levels)})
        for name, levels in (("region", 20), ("age", 5), ("sex", 2))
    ]
    config = {
        "strata": ["region", "age", "sex"],
        "sampling": {"strata": ["region"]},
        "input": {"constants": {"pool_size": 1}},
        "assays": {"elisa": {"sensitivity": "188/200", "specificity": "795/800"}},
        "bias": {},
    }

    def estimate():
        table = seropool.estimate_prevalence(frame, config, population=margins)
        assert (table["scope"] == "stratum").sum() == 200
        assert table["degrees_of_freedom"][0] > 900 and table["robust_upper"].notna().all()

    def weighted_means():
        sums = (
            frame.assign(result=frame["result"] * frame["weight"]).groupby(config["strata"]).sum()
        )
        return sums["result"] / sums["weight"]

    return {
        "seconds": quickest(estimate, 3),
        "baseline": "weighted means in pandas",
        "baseline_seconds": quickest(weighted_means),
    }


def dorfman(_):
    rows = seropool.simulate_survey(0.05, pools=10_000, strata=1, retest=True).rows
    seconds = quickest(lambda: seropool.estimate_prevalence(rows, {"assays": ASSAY}))
    return {"seconds": seconds}


def bias_bounds(_):
    survey = seropool.simulate_survey(0.03, pools=50_000, strata=1000, retest=True)
    config = {"strata": survey.config.strata, "assays": ASSAY, "bias": {}}
    seconds = quickest(lambda: seropool.estimate_prevalence(survey.rows, config), 2)
    return {"seconds": seconds}


def help_text(_):
    command = [sys.executable, "-m", "seropool", "--help"]
    seconds = quickest(lambda: subprocess.run(command, check=True, capture_output=True))
    return {"seconds": seconds}


CASES = {
    "1,000 strata × 50 pools of 1–50, frame to Firth and skew-score": many_strata,
    "One stratum of 50 pools, frame to table": one_stratum,
    "50,000 people with weights, 1,000 clusters, raking, 200 strata and bias bounds": (
        national_survey
    ),
    "10,000 Dorfman pools with retests, frame to estimate and interval": dorfman,
    "Bias bounds for 1,000 strata with retests, from a frame": bias_bounds,
    "seropool --help": help_text,
}
