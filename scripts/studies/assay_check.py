"""How often the assay check fires, and the robust limits hold, on simulated Dorfman surveys.

    python scripts/studies/assay_check.py [--replicates 500]

The true specificity is the stated one, and then 3 points lower. Prints the table of
docs/validation.md.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from seropool.config import parse_config
from seropool.estimate.bias.assay_check import check_assay
from seropool.estimate.bias.bounds import bias_bounds
from seropool.estimate.round import round_estimator

sys.path.insert(0, str(Path(__file__).parents[1]))
from studies.simple_surveys import SimpleSurvey, draw_counts, pattern_table

SEED = 20210612
FIELDS = ("strata", "pools", "size", "prevalence", "se", "sp", "panel")
SETTINGS = [
    dict(zip(FIELDS, values, strict=True))
    for values in [
        (1, 2000, 5, 0.02, 0.95, 0.99, 0),
        (12, 100, 8, 0.02, 0.95, 0.99, 0),
        (12, 100, 8, 0.02, 0.95, 0.99, 400),
        (100, 10, 5, 0.005, 0.95, 0.98, 0),
        (4, 100, 4, 0.1, 0.9, 0.97, 0),
    ]
]


def validated(rng, accuracy, panel):
    return f"{rng.binomial(int(panel), accuracy)}/{int(panel)}" if panel else accuracy


def firing_rate(setting, drop, replicates):
    rng = np.random.default_rng([SEED, round(1000 * drop)])
    prevalence = rng.lognormal(0, 0.6, setting["strata"])
    prevalence *= setting["prevalence"] / prevalence.mean()
    se, sp, panel = setting["se"], setting["sp"], setting["panel"]
    equal = np.ones(setting["strata"], int)
    pools, size = setting["pools"] * equal, setting["size"] * equal
    survey = SimpleSurvey(pools, size, equal / len(equal), prevalence, se, sp - drop, True)
    population = pd.DataFrame({"stratum": map(str, range(len(equal))), "count": 1})
    ranges = {"sensitivity": [se - 0.05, se], "specificity": [sp - 0.04, sp]}
    records = []
    for _ in range(replicates):
        assay = {
            "sensitivity": validated(rng, se, 0.3 * panel),
            "specificity": validated(rng, sp, panel),
        }
        config = parse_config({"strata": ["stratum"], "assays": {"assay": assay}, "bias": ranges})
        patterns = pattern_table(survey, draw_counts(survey, 1, rng), lambda _, at: [str(at)])
        estimator = round_estimator("round", patterns, config, population)
        check, found, p = check_assay(estimator), estimator.estimates, setting["prevalence"]
        record = {"fires": check.fires, "interval": found.lower[0] <= p <= found.upper[0]}
        record["supported"] = check.specificity_lower <= sp - drop <= check.specificity_upper
        if drop:
            bounds = bias_bounds(estimator)
            record["robust"] = bounds.robust_lower[0] <= p <= bounds.robust_upper[0]
        records.append(record)
    return pd.DataFrame(records).astype(float).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=500)
    replicates = parser.parse_args().replicates
    print(
        "| Strata × pools × size | p | Se, Sp | Fires, as stated | Fires, Sp 3 lower "
        "| Limits for Sp cover | Interval covers | Robust limits cover |\n" + "|---" * 8 + "|"
    )
    for s in SETTINGS:
        stated, worse = (firing_rate(s, drop, replicates) for drop in (0, 0.03))
        rates = [stated["fires"], *worse[["fires", "supported", "interval", "robust"]]]
        accuracy = f"{s['se']}, {s['sp']}" + ", validated on 120 + 400" * bool(s["panel"])
        cells = [
            f"{s['strata']} × {s['pools']} × {s['size']}",
            f"{100 * s['prevalence']:g}",
            accuracy,
        ]
        print(f"| {' | '.join([*cells, *(f'{100 * rate:.1f}' for rate in rates)])} |", flush=True)


if __name__ == "__main__":
    main()
