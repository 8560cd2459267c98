"""Estimate, plan, draw the next round, repeat: against every fixed pool size at equal cost.

    python scripts/studies/closed_loop.py [--replicates 40] [--seed 1]

All data are simulated. Prints the figures of docs/design.md.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from seropool import recommend_design
from seropool.config import parse_config
from seropool.design.next_round import plan_round
from seropool.estimate.round import analyse_round, estimate_round
from seropool.model.assay import Assay
from seropool.model.closed_forms import Pooling

sys.path.insert(0, str(Path(__file__).parents[1]))
from studies.simple_surveys import SimpleSurvey, draw_counts, estimate_replicates, pattern_table

PATH = np.array([0.5, 0.5, 1, 2, 4, 8, 16, 16, 8, 4, 2, 2]) / 100
SHARE = np.array([0.4, 0.3, 0.2, 0.1])
RELATIVE_RISK = np.array([0.5, 1.0, 1.5, 2.0])
POPULATION = pd.DataFrame({"region": ["0", "1", "2", "3"], "count": SHARE})
DESIGN = {"budget": 20_000, "cost_per_test": 40, "cost_per_specimen": 3, "max_pool_size": 40}
SE, SP = 0.95, 0.99
FIXED_SIZES = np.arange(1, 41)


def expected_cost(size, pools, p, retests):
    tests = Pooling(Assay(SE, SP), retests).tests(size, p)
    return (DESIGN["cost_per_test"] * tests + DESIGN["cost_per_specimen"] * size) @ pools


def fixed_design(size, p, retests, money):
    """Pools in proportion to population."""
    sizes = np.full(len(SHARE), size)
    return sizes, SHARE * money / expected_cost(sizes, SHARE, p, retests)


def standard_error(size, pools, p, retests):
    return (SHARE**2 @ (Pooling(Assay(SE, SP), retests).variance(size, p) / pools)) ** 0.5


def follow_plans(retests, rng, path=PATH):
    """One run of the loop, a row for each planned round. The first round uses pools of 5."""
    assays = {"assay": {"sensitivity": SE, "specificity": SP}}
    design = DESIGN | {"retests": retests}
    config = parse_config({"strata": ["region"], "assays": assays, "design": design})
    size, pools = fixed_design(5, path[0] * RELATIVE_RISK, retests, DESIGN["budget"])
    history, summary, rows = {}, None, []
    for number, overall in enumerate(path):
        p = overall * RELATIVE_RISK
        survey = SimpleSurvey(
            np.rint(pools).astype(int), size.astype(int), SHARE, p, SE, SP, retests
        )
        patterns = pattern_table(survey, draw_counts(survey, 1, rng), lambda _, at: [str(at)])
        history[str(number)] = patterns
        summary = summary or analyse_round("r", patterns, config, POPULATION).summary
        table, _ = estimate_round("r", patterns, config, POPULATION)
        if number:
            spent = table[["tests", "specimens"]].iloc[0] @ [
                DESIGN["cost_per_test"],
                DESIGN["cost_per_specimen"],
            ]
            money = expected_cost(size, pools, p, retests)
            others = {
                k: standard_error(*fixed_design(k, p, retests, money), p, retests)
                for k in FIXED_SIZES
            }
            own = {
                "plan": standard_error(size, pools, p, retests),
                "spent": spent / DESIGN["budget"],
            }
            rows.append({"round": number, **own, **others})
        plan = plan_round(table, summary, history, config, POPULATION)
        size, pools = plan.table[["pool_size", "pools"]].to_numpy(float).T
    return pd.DataFrame(rows)


def against_fixed_sizes(retests, replicates, seed, path=PATH):
    """The best fixed size, its error over the plan's, and how the budget held."""
    rng = np.random.default_rng([seed, retests])
    rounds = pd.concat(follow_plans(retests, rng, path) for _ in range(replicates))
    errors = (rounds[["plan", *FIXED_SIZES]] ** 2).groupby(rounds["round"]).mean() ** 0.5
    ratios = np.exp(np.log(errors[FIXED_SIZES].div(errors["plan"], axis=0)).mean())
    return {
        "best fixed size": ratios.idxmin(),
        "its error over the plan's": ratios.min(),
        "rounds within budget": (rounds["spent"] <= 1).mean(),
        "mean share spent": rounds["spent"].mean(),
        "greatest share spent": rounds["spent"].max(),
    }


def realised_over_promised(seed, replicates=100):
    """The mean width of a random stratified plan's overall interval, over the plan's promise; and
    whether the plan warned that it may be wider."""
    rng = np.random.default_rng(seed)
    count, retests = rng.choice([2, 4, 10, 30]), bool(rng.integers(2))
    weight, mean = rng.lognormal(0, 0.7, count), np.exp(rng.uniform(np.log(0.003), np.log(0.3)))
    p = np.minimum(mean * rng.lognormal(0, rng.choice([0.2, 0.7]), count), 0.7)
    se, sp = rng.choice([(1, 1), (0.95, 0.99), (0.85, 0.98)]).tolist()
    strata = pd.DataFrame({"name": range(count), "population": weight, "prevalence": p})
    design = DESIGN | {"budget": rng.choice([10_000, 40_000, 150_000]), "max_pool_size": 20}
    plan = recommend_design(
        strata=strata, sensitivity=se, specificity=sp, retests=retests, **design
    )
    pools, size = np.array([(row.pools, row.pool_size) for row in plan.strata]).T
    survey = SimpleSurvey(pools, size, weight / weight.sum(), p, se, sp, retests)
    _, _, lower, upper, _ = estimate_replicates(survey, draw_counts(survey, replicates, rng))
    warned = any("much wider than expected" in note for note in plan.notes)
    return np.mean(upper[:, 0] - lower[:, 0]) / plan.expected_width, warned


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--seed", type=int, default=2027)
    options = parser.parse_args()
    ratios, warned = np.array([realised_over_promised(options.seed + at) for at in range(50)]).T
    for name, some in {"warned": ratios[warned > 0], "not warned": ratios[warned == 0]}.items():
        within = (abs(some - 1) <= 0.15).sum()
        print(f"Realised over promised width, {name}: {within} of {len(some)} within 15%")
        print(np.sort(some).round(2), flush=True)
    for retests in (False, True):
        found = against_fixed_sizes(retests, options.replicates, options.seed)
        print(
            "Retests" if retests else "No retests",
            {k: round(float(v), 3) for k, v in found.items()},
        )


if __name__ == "__main__":
    main()
