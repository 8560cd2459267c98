"""Coverage, width and bias of the default estimator on simulated surveys.

    python scripts/studies/interval_coverage.py [--replicates 2000] [--grid FILE] [--jobs 2]

Prints the table of docs/validation.md. The surveys are drawn here, from binomials, so that the
study shares no code with the estimator. Every fourth replicate (--extras-every) also gets the Wald
interval, and an earlier round with the same validation panel, for the change.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from seropool.config import parse_config
from seropool.estimate.change import change_with_limits, errors
from seropool.estimate.round import round_estimator

GRID = Path(__file__).parents[2] / "tests" / "reference" / "coverage_grid.csv"
SEED = 20210611
EARLIER = 0.7  # the prevalence of the earlier round, as a share of the setting's
COLUMNS = {
    "coverage": "Coverage",
    "too_high": "Above truth",
    "width": "Width",
    "bias_to_rmse": "Bias/RMSE",
    "wald_coverage": "Wald coverage",
    "wald_width": "Wald width",
    "stratum_coverage": "Strata",
    "change_coverage": "Change",
    "stratum_change_coverage": "Stratum change",
}
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@cache
def tree_text(size, positive, found):
    retests = [] if found < 0 else [(size - found, 0), (found, 1)]
    children = [[n, [1, "assay", result, [], []]] for n, result in retests if n]
    return json.dumps([size, "assay", positive, children, []])


def cluster_intercepts(prevalence, sd):
    """Logits around which clusters vary, such that their mean prevalence is the stratum's."""

    def excess(intercept, p):
        return expit(intercept + sd * NODES) @ NODE_WEIGHTS / NODE_WEIGHTS.sum() - p

    return np.array([brentq(excess, logit(p) - 10, logit(p) + 10, args=(p,)) for p in prevalence])


class Truth:
    def __init__(self, setting, prevalence):
        self.setting, self.prevalence = setting, prevalence
        self.clusters = int(setting["clusters_per_stratum"] or 0)
        if self.clusters:
            self.intercepts = cluster_intercepts(prevalence, setting["cluster_sd"])

    def draw(self, rng):
        s = self.setting
        strata, pools = len(self.prevalence), s["pools_per_stratum"]
        stratum = np.repeat(np.arange(strata), pools)
        smallest, _, largest = str(s["pool_size"]).partition("-")
        size = rng.integers(int(smallest), int(largest or smallest) + 1, len(stratum))
        cluster = np.tile(np.arange(pools) % (self.clusters or 1), strata)
        p = self.prevalence[stratum]
        if self.clusters:
            effects = rng.normal(0, s["cluster_sd"], (strata, self.clusters))
            p = expit(self.intercepts[stratum] + effects[stratum, cluster])
        cases = rng.binomial(size, p)
        positive = rng.random(len(p)) < np.where(cases > 0, s["se"], 1 - s["sp"])
        found = rng.binomial(cases, s["se"]) + rng.binomial(size - cases, 1 - s["sp"])
        found = np.where(positive & (size > 1) & (s["retests"] == "yes"), found + 1, 0)
        columns = np.array([stratum, cluster, size, positive, found])
        shape = columns.max(1) + 1
        keys, counts = np.unique(np.ravel_multi_index(columns, shape), return_counts=True)
        stratum, cluster, size, positive, found = np.unravel_index(keys, shape)
        return pd.DataFrame(
            {
                "stratum": [f'["{index}"]' for index in stratum],
                "cluster": cluster if self.clusters else None,
                "tree": list(
                    map(tree_text, size.tolist(), positive.tolist(), (found - 1).tolist())
                ),
                "pools": counts,
                "weight": None,
            }
        )


def validated(rng, accuracy, panel):
    return f"{rng.binomial(int(panel), accuracy)}/{int(panel)}" if panel else accuracy


def run_setting(numbered, replicates, extras_every=1):
    number, setting = numbered
    rng = np.random.default_rng([SEED, number])
    weights = rng.lognormal(0, 0.5, setting["strata"])
    weights /= weights.sum()
    prevalence = rng.lognormal(0, 0.6, setting["strata"])
    prevalence = np.minimum(prevalence * setting["prevalence"] / (weights @ prevalence), 0.99)
    population = pd.DataFrame({"stratum": map(str, range(len(weights))), "count": weights})
    now, earlier = Truth(setting, prevalence), Truth(setting, EARLIER * prevalence)
    truth = np.array([weights @ prevalence, *prevalence])

    def fit(patterns, assay, **estimate):
        config = {"strata": ["stratum"], "assays": {"assay": assay}, "estimate": estimate}
        return round_estimator("round", patterns, parse_config(config), population).estimates

    def covers(lower, upper, value):
        return (lower <= value) & (value <= upper)

    records = []
    for replicate in range(replicates):
        assay = {
            "sensitivity": validated(rng, setting["se"], setting["positives"]),
            "specificity": validated(rng, setting["sp"], setting["negatives"]),
        }
        patterns = now.draw(rng)
        found = fit(patterns, assay)
        covered = covers(found.lower, found.upper, truth)
        record = {
            "coverage": covered[0],
            "too_high": found.lower[0] > truth[0],
            "width": found.upper[0] - found.lower[0],
            "error": found.estimate[0] - truth[0],
            "stratum_coverage": covered[1:].mean(),
        }
        if replicate % extras_every == 0:
            wald = fit(patterns, assay, interval="wald")
            _, *change = change_with_limits(errors(fit(earlier.draw(rng), assay)), errors(found))
            changed = covers(*change, (1 - EARLIER) * truth)
            record |= {
                "wald_coverage": covers(wald.lower[0], wald.upper[0], truth[0]),
                "wald_width": wald.upper[0] - wald.lower[0],
                "change_coverage": changed[0],
                "stratum_change_coverage": changed[1:].mean(),
            }
        records.append(record)
    records = pd.DataFrame(records).astype(float)
    return {
        **records.mean(),
        "bias_to_rmse": records["error"].mean() / (records["error"] ** 2).mean() ** 0.5,
    }


def read_grid(path=GRID):
    settings = pd.read_csv(path, dtype={"pool_size": str}).fillna(0)
    return list(enumerate(settings.to_dict("records")))


def describe(s):
    notes = [
        "retests" * (s["retests"] == "yes"),
        f"validated on {s['positives']:g} + {s['negatives']:g}" * bool(s["positives"]),
        f"{s['clusters_per_stratum']:g} clusters, SD {s['cluster_sd']:g}" * bool(s["cluster_sd"]),
    ]
    design = f"{s['strata']} × {s['pools_per_stratum']} × {s['pool_size']}"
    cells = [design, f"{100 * s['prevalence']:g}", f"{s['se']:g}, {s['sp']:g}"]
    return " | ".join([*cells, "; ".join(filter(None, notes))])


def figures(result):
    formats = {"width": "{:.2%}", "wald_width": "{:.2%}", "bias_to_rmse": "{:+.2f}"}
    cells = (formats.get(name, "{:.1%}").format(result[name]) for name in COLUMNS)
    return " | ".join(cell.removesuffix("%") for cell in cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--grid", type=Path, default=GRID)
    parser.add_argument("--rows", type=lambda text: [int(row) for row in text.split(",")])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--extras-every", type=int, default=4, metavar="N")
    options = parser.parse_args()
    settings = [s for s in read_grid(options.grid) if not options.rows or s[0] in options.rows]
    header = ["Strata × pools × size", "p", "Se, Sp", "Design", *COLUMNS.values()]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    results = []
    with ProcessPoolExecutor(options.jobs) as workers:
        run = partial(run_setting, replicates=options.replicates, extras_every=options.extras_every)
        runs = workers.map(run, settings)
        for (_, setting), result in zip(settings, runs, strict=True):
            results.append(result)
            print(f"| {describe(setting)} | {figures(result)} |", flush=True)
    print(f"| **Mean** | | | | {figures(pd.DataFrame(results).mean())} |")


if __name__ == "__main__":
    main()
