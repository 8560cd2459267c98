"""The plans for each week of Emilia-Romagna's West Nile surveillance, against carrying on.

    python scripts/studies/weekly_plans.py mosquito_data.csv

docs/recipes.md gives the file's source. Each design is scored by the variance that it would have
had at the next week's pooled prevalence.
"""

import sys

import numpy as np
import pandas as pd

from seropool.config import parse_config
from seropool.design.next_round import plan_round
from seropool.estimate.round import analyse_round
from seropool.store.in_memory import load_files

CONFIG = parse_config(
    {
        "input": {"columns": {"round": "week", "trap": "trap_code", "result": "WNV.test"}},
        "strata": ["trap"],
        "assays": {"pcr": {"sensitivity": 1, "specificity": 1}},
    }
)


def variance(size, pools, weight, p):
    """Of Σ weight × estimate, for a perfect test."""
    return weight**2 @ (np.expm1(-size * np.log1p(-p)) * (1 - p) ** 2 / size**2 / pools)


def weekly_plans(path, weeks=slice(None)):
    survey, rows = load_files([path], CONFIG), []
    labels = survey.rounds[weeks]
    found = {label: analyse_round(label, survey.patterns(label), CONFIG) for label in labels}
    for at, label in enumerate(labels):
        history = {each: survey.patterns(each) for each in labels[max(at - 3, 0) : at + 1]}
        table, summary = found[label].table, found[label].summary
        plan = plan_round(table, summary, history, CONFIG)
        row = {"week": label, "form": plan.detail.form, "largest": plan.table["pool_size"].max()}
        row |= {
            "sizes": plan.table["pool_size"].nunique(),
            "planned": plan.detail.planning_prevalence,
        }
        row["specimens"] = plan.detail.specimens / table["specimens"][0]
        if at + 1 < len(labels):
            row["next"] = p = max(found[labels[at + 1]].table["crude"][0], 1e-9)
            specimens, pools = table[["specimens", "pools"]][1:].to_numpy(float).T
            weight, planned = specimens / specimens.sum(), plan.table[["pool_size", "pools"]]
            again = variance(np.floor(specimens / pools), pools, weight, p)
            row["ratio"] = variance(*planned.to_numpy(float).T, weight, p) / again
            row["unpooled"] = variance(1, specimens, weight, p) / again
        rows.append(row)
    return pd.DataFrame(rows)


def main():
    plans = weekly_plans(sys.argv[1])
    print(plans["form"].value_counts().to_string())
    print("Weeks told to test individually:", (plans["largest"] == 1).sum(), "of", len(plans))
    print(f"Plans with at least half of the specimens: {(plans['specimens'] >= 0.5).mean():.1%}")
    print("Variance over that of carrying on:", plans["ratio"].describe().round(3).to_dict())
    print(f"Were every specimen tested alone: {plans['unpooled'].mean():.3f}")
    return plans


if __name__ == "__main__":
    main()
