"""Coverage of a regression's intervals, in settings drawn at random. All data are simulated.

    python scripts/studies/regression.py [FIRST_SEED [SETTINGS [REPLICATES]]]

Specimens are drawn here, so the study shares no code with the estimator. Each survey is a frame in
the specimens layout, and has validation counts of its own.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr

from seropool.config import parse_config
from seropool.regression.round import regress_round
from seropool.store.in_memory import load_frame

RISK = {"logit": expit, "log": np.exp, "cloglog": lambda x: -np.expm1(-np.exp(x))}
TERMS = ["age", "exposed", "area"]
ENOUGH = 200
"""Intervals without a warning, for a setting's own coverage to be judged."""


class RegressionSetting(NamedTuple):
    specimens: int
    size: int
    prevalence: float
    link: str
    effects: tuple[float, ...]
    """Of a standard deviation of age, of exposure, and of areas B and C."""
    se: float
    sp: float
    validated: tuple[int, int] | None
    retests: bool
    alike: bool
    """Pools are formed in order of exposure and age, and not at random."""
    clusters: int
    correlation: float
    """Of the normal variable that decides who is positive, within a cluster."""
    weight_spread: float

    def __str__(self):
        parts = [
            f"{self.specimens} at {self.prevalence:.1%}, {self.link}, Se {self.se}, Sp {self.sp}",
            self.size > 1 and f"{'like' if self.alike else 'random'} pools of {self.size}",
            self.retests and "retests",
            self.validated and "validated on {} and {}".format(*self.validated),
            self.clusters and f"{self.clusters} clusters at {self.correlation}",
            self.weight_spread and "weights",
        ]
        return ", ".join(filter(None, parts))


def random_setting(seed):
    rng = np.random.default_rng(seed)
    link = str(rng.choice(list(RISK)))
    prevalence = np.exp(rng.uniform(np.log(0.015), np.log(0.12 if link == "log" else 0.3)))
    size = int(np.clip(rng.uniform(0.15, 0.9) / prevalence, 2, 20)) if rng.random() < 0.8 else 1
    clusters = int(rng.choice([0, 0, 15, 30, 60, 120]))
    block = size * (clusters or 3)
    wanted = np.clip(np.exp(rng.uniform(np.log(50), np.log(400))) / prevalence, 600, 5000)
    se, sp = rng.choice([(1, 1), (0.95, 0.995), (0.9, 0.99), (0.85, 0.98)]).tolist()
    counts = int(rng.choice([60, 200])), int(rng.choice([300, 1000]))
    return RegressionSetting(
        specimens=block * max(round(wanted / block), 2),
        size=size,
        prevalence=prevalence,
        link=link,
        effects=tuple(rng.uniform(-1, 1, 4) * [0.4, 0.9, 0.6, 0.6]),
        se=se,
        sp=sp,
        validated=counts if se < 1 and rng.random() < 0.6 else None,
        retests=size > 1 and rng.random() < 0.5,
        alike=rng.random() < 0.5,
        clusters=clusters,
        correlation=float(rng.choice([0.02, 0.06, 0.15])) if clusters else 0.0,
        weight_spread=float(rng.choice([0, 0, 0.5])),
    )


def true_coefficients(setting):
    """In the order of regression.csv. The intercept gives the setting's prevalence."""
    age, exposed, *areas = setting.effects
    slopes = np.array([age / 20, exposed, *areas])
    rows = _rows(_people(setting._replace(specimens=3600, clusters=0), np.random.default_rng(0)))
    risk = RISK[setting.link]
    return np.append(
        brentq(lambda a: risk(a + rows @ slopes).mean() - setting.prevalence, -20, 5), slopes
    )


def _people(setting, rng):
    """Area is that of a cluster, and exposure is commoner in some clusters and in the old."""
    n, groups = setting.specimens, setting.clusters or 3
    group, age = np.arange(n) * groups // n, rng.integers(10, 80, n)
    odds = -0.6 + (age - 45) / 40 + rng.normal(0, 0.5 * bool(setting.clusters), groups)[group]
    exposed = (rng.random(n) < expit(odds)).astype(int)
    order = np.lexsort((age, exposed, group)) if setting.alike else np.arange(n)
    return {"cluster": group, "age": age[order], "exposed": exposed[order], "area": group % 3}


def _rows(people):
    return np.column_stack([people["age"], people["exposed"], *np.eye(3)[people["area"]].T[1:]])


def draw_survey(setting, truth, rng):
    """A normal copula makes clusters alike, and leaves each specimen's own risk as modelled."""
    people, n, size = _people(setting, rng), setting.specimens, setting.size
    group, pool = people["cluster"], np.arange(n) // size
    shared, rho = rng.normal(size=group[-1] + 1)[group], setting.correlation
    chance = ndtr(rho**0.5 * shared + (1 - rho) ** 0.5 * rng.normal(size=n))
    positive = chance < RISK[setting.link](truth[0] + _rows(people) @ truth[1:])

    def tested(truly):
        return rng.random(len(truly)) < np.where(truly, setting.se, 1 - setting.sp)

    pool_result = tested(np.bincount(pool, positive) > 0)[pool]
    frame = pd.DataFrame(people).assign(
        area=np.array(list("ABC"))[people["area"]], pool_id=pool, pool_result=pool_result * 1
    )
    if setting.retests:
        frame["result"] = pd.Series(tested(positive) * 1, dtype="Int64").where(pool_result)
    if spread := setting.weight_spread:
        frame["weight"] = rng.lognormal(0, spread, pool[-1] + 1)[pool] * rng.lognormal(0, 0.15, n)
    return frame if setting.clusters else frame.drop(columns="cluster")


def config_of(setting, rng):
    accuracy = [setting.se, setting.sp]
    if setting.validated:
        pairs = zip(setting.validated, accuracy, strict=True)
        accuracy = [f"{rng.binomial(n, p)}/{n}" for n, p in pairs]
    return parse_config(
        {
            "assays": {"assay": dict(zip(("sensitivity", "specificity"), accuracy, strict=True))},
            "regression": {"terms": TERMS, "link": setting.link},
            "estimate": {"clusters": "shared"},
        }
    )


def intervals(seed, replicates):
    """One row for each replicate and coefficient of the seed's setting."""
    setting, rng = random_setting(seed), np.random.default_rng([seed, 1])
    truth, tables = true_coefficients(setting), []
    frames = [draw_survey(setting, truth, rng).assign(round=r) for r in range(replicates)]
    survey = load_frame(pd.concat(frames, ignore_index=True), config_of(setting, rng))
    for label in survey.rounds:
        patterns, config = survey.stored_patterns(label), config_of(setting, rng)
        table, summary = regress_round(label, patterns, config, None, bias=False)
        flags = set(";".join(table["flags"]).split(";"))
        general = any(c.serious and c.code not in flags for c in summary.cautions)
        tables.append(table.assign(truth=truth, warned=general | (table["flags"] != "")))
    found = pd.concat(tables, ignore_index=True)
    ratio = np.exp(found["truth"])
    covered = (found["lower"] <= ratio) & ~(found["upper"] < ratio)
    return found.assign(seed=seed, covered=covered, given=found["ratio"].notna())


def main(first=52000, settings=60, replicates=150):
    parts = []
    for seed in range(first, first + settings):
        parts.append(found := intervals(seed, replicates))
        given, quiet = found[found["given"]], found[~found["warned"]]
        print(
            f"{seed} {given['covered'].mean():.1%} of {len(given)}; unwarned "
            f"{quiet['covered'].mean():.1%} of {len(quiet)}: {random_setting(seed)}",
            flush=True,
        )
    found = pd.concat(parts, ignore_index=True)
    given, quiet = found[found["given"]], found[~found["warned"]]
    by_setting = quiet.groupby("seed")["covered"].agg(["mean", "size"]).query("size >= @ENOUGH")
    print(f"Given: {found['given'].mean():.1%}. They cover {given['covered'].mean():.1%}.")
    print(f"Unwarned: {len(quiet) / len(found):.1%}. They cover {quiet['covered'].mean():.1%},")
    print(f"and {by_setting['mean'].min():.1%} in the worst of {len(by_setting)} settings.")
    for by in ("term", "flags"):
        print(given.groupby(by)["covered"].agg(["mean", "size"]).round(3))
    return found


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
