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
        "target": "20× faster than the baseline, about 0.1 s",
        "baseline": "a SciPy root-finding loop",
        "baseline_seconds": quickest(lambda: by_loop(frame), 2),
    }


def dorfman(_):
    rows = seropool.simulate_survey(0.05, pools=10_000, strata=1, retest=True).rows
    seconds = quickest(lambda: seropool.estimate_prevalence(rows, {"assays": ASSAY}))
    return {"seconds": seconds, "target": "0.1 s"}


def bias_bounds(_):
    survey = seropool.simulate_survey(0.03, pools=50_000, strata=1000, retest=True)
    config = {"strata": survey.config.strata, "assays": ASSAY, "bias": {}}
    seconds = quickest(lambda: seropool.estimate_prevalence(survey.rows, config), 2)
    return {"seconds": seconds, "target": "3 s"}


def help_text(_):
    command = [sys.executable, "-m", "seropool", "--help"]
    seconds = quickest(lambda: subprocess.run(command, check=True, capture_output=True))
    return {"seconds": seconds, "target": "0.3 s"}


CASES = {
    "1,000 strata × 50 pools of 1–50, frame to Firth and skew-score": many_strata,
    "10,000 Dorfman pools with retests, frame to estimate and interval": dorfman,
    "Bias bounds for 1,000 strata with retests, from a frame": bias_bounds,
    "seropool --help": help_text,
}
