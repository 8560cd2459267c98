"""Surveys with clusters, sampling strata, weights, validation counts and mixed pools.

People are simulated one by one, with no code shared with the estimator.
"""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from seropool.config import parse_config

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True)
class DesignedSurvey:
    """Regions are sampling strata. Each cluster has people of every group, and of two classes
    that differ in weight and risk but are not reported."""

    odds: tuple[tuple[float, ...], ...]
    """Log odds by region and group."""
    clusters: int
    """In each region."""
    people: int
    """In each cluster, on average."""
    cluster_sd: float = 0.0
    clustered: bool = True
    """Whether the data name the clusters."""
    region_weights: tuple[float, ...] | None = None
    cluster_weight_sd: float = 0.0
    class_weight: float = 1.0
    class_odds: float = 0.0
    """Of the second class, against the first."""
    size: int = 1
    mix_groups: bool = False
    mix_classes: bool = False
    retests: bool = False
    se: float = 1.0
    sp: float = 1.0
    cross_reactive: float = 0.0
    validation: tuple[int, int] | None = None
    """The known positives and negatives, tested anew in each replicate."""
    strata: tuple[str, ...] = ("region", "group")
    population: str | None = None
    """`table`, `margins` or none."""
    names_regions: bool = True
    """Whether `sampling.strata` is set."""
    equal_clusters: bool = False

    def __str__(self):
        regions, groups = np.shape(self.odds)
        drawn = f"{regions} × {self.clusters} clusters of {self.people}, SD {self.cluster_sd:g}"
        parts = [
            drawn if self.clustered else f"{regions * self.clusters * self.people} people",
            f"{groups} groups by {'+'.join(self.strata)}",
            f"{self.truth[()]:.1%}",
            f"pools of {self.size}{' mixed' * self.mix_groups}{' retested' * self.retests}",
            f"Se {self.se:g}, Sp {self.sp:g}{' validated' * bool(self.validation)}",
            f"weights 1:{self.class_weight:g}{' in pools' * self.mix_classes}"
            * (self.class_weight > 1),
            self.population,
        ]
        return ", ".join(filter(None, parts))

    @cached_property
    def _region_weights(self):
        return np.array(self.region_weights or np.ones(len(self.odds)))

    @cached_property
    def cells(self):
        """Region, group, count and true prevalence."""
        odds = np.array(self.odds)[..., None] + self.cluster_sd * _NODES
        first, second = (expit(odds + x) @ _MASSES / _MASSES.sum() for x in (0, self.class_odds))
        p = (first + self.class_weight * second) / (1 + self.class_weight)
        rows = [
            (f"r{r}", f"g{g}", self._region_weights[r], p[r, g]) for r, g in np.ndindex(p.shape)
        ]
        return pd.DataFrame(rows, columns=["region", "group", "count", "prevalence"])

    @cached_property
    def truth(self):
        """By the labels of the overall row, (), and of each level of each strata column."""
        cells = self.cells
        parts = {(): cells} | {
            key: part for name in self.strata for key, part in cells.groupby([name])
        }
        return {key: np.average(p["prevalence"], weights=p["count"]) for key, p in parts.items()}

    @cached_property
    def population_table(self):
        by = {"table": [list(self.strata)], "margins": [[name] for name in self.strata], None: []}
        tables = [
            self.cells.groupby(key, as_index=False)["count"].sum() for key in by[self.population]
        ]
        return pd.concat(tables) if tables else None

    def config(self, rng, **sections):
        accuracy = [self.se, self.sp]
        if self.validation:
            accuracy = [
                f"{rng.binomial(n, x)}/{n}" for n, x in zip(self.validation, accuracy, strict=True)
            ]
        assay = dict(zip(("sensitivity", "specificity"), accuracy, strict=True))
        return parse_config({"strata": list(self.strata), "assays": {"assay": assay}, **sections})

    def draw(self, rng, effects=None):
        """One round's pattern table. `effects` are the clusters' own, in standard deviations."""
        regions, groups = np.shape(self.odds)
        count = regions * self.clusters
        sizes = (
            np.full(count, self.people)
            if self.equal_clusters
            else 1 + rng.poisson(self.people - 1, count)
        )
        cluster = np.repeat(np.arange(count), sizes)
        region, people = cluster // self.clusters, len(cluster)
        group, second = rng.integers(groups, size=people), rng.integers(2, size=people)
        effects = rng.normal(size=count) if effects is None else effects
        odds = np.array(self.odds)[region, group] + self.class_odds * second
        positive = rng.random(people) < expit(odds + self.cluster_sd * effects[cluster])
        persistent = self.cross_reactive * (1 - self.sp)
        reacts = positive | (rng.random(people) < persistent)
        by_chance = 1 - (self.sp - persistent * (1 - self.se)) / (1 - persistent)

        apart = second * (self.class_weight > 1 and not self.mix_classes)
        bench = (cluster * groups + group * (not self.mix_groups)) * 2 + apart
        order = np.argsort(bench, kind="stable")
        seat = np.arange(people) - np.searchsorted(bench[order], bench[order])
        starts = np.flatnonzero(seat % self.size == 0)
        found = np.maximum.reduceat(reacts[order], starts)
        results = rng.random(len(starts)) < np.where(found, self.se, by_chance)
        own = rng.random(people) < np.where(reacts[order], self.se, by_chance)
        members = np.diff(starts, append=people)
        retested = np.repeat(results & (members > 1) & self.retests, members)
        kind = (group[order] * 2 + second[order]) * 3 + np.where(retested, own, 2)
        pools = Counter(
            (int(where), int(result), tuple(sorted(kinds.tolist())))
            for where, result, kinds in zip(
                cluster[order][starts], results, np.split(kind, starts[1:]), strict=True
            )
        )
        return self._patterns(pools, rng.lognormal(0, self.cluster_weight_sd, count))

    def _patterns(self, pools, cluster_weights):
        rows = []
        for (cluster, result, kinds), times in pools.items():
            region = cluster // self.clusters
            labels = tuple(f"r{region}" if name == "region" else None for name in self.strata)
            stratum, tree, mean, spread, members = _pool(labels, result, kinds, self.class_weight)
            weight = self._region_weights[region] * cluster_weights[cluster]
            sums = times * np.array([weight * mean, (weight * mean) ** 2, weight**2 * spread])
            name = f"c{cluster}" if self.clustered else None
            drawn_in = f'["r{region}"]' if self.names_regions else None
            rows.append((stratum, name, tree, times, *sums, drawn_in, members))
        weights = ["weight", "weight_squares", "weight_spread"]
        columns = [
            "stratum",
            "cluster",
            "tree",
            "pools",
            *weights,
            "sampling_stratum",
            "member_weights",
        ]
        table = pd.DataFrame(rows, columns=columns)
        weighted = self.region_weights or self.cluster_weight_sd or self.class_weight > 1
        return table if weighted else table.drop(columns=weights)


@cache
def _pool(labels, result, kinds, class_weight):
    """A pool's stratum, tree, mean weight, spread of weights, and weights by kind of member."""
    strata = [tuple(label or f"g{kind // 6}" for label in labels) for kind in kinds]
    weights = np.array([class_weight if kind // 3 % 2 else 1 for kind in kinds])
    mixed, by_kind, by_stratum = len(set(strata)) > 1, defaultdict(list), defaultdict(list)
    for stratum, kind, weight in zip(strata, kinds, weights, strict=True):
        by_kind[stratum, kind % 3].append(weight / weights.mean())
        by_stratum[stratum].append(weight)
    children, untested, totals = [], [], []
    for (stratum, own), shares in by_kind.items():
        node = None if own == 2 else [1, "assay", own, [], [[stratum, 1]] * mixed]
        totals.append([stratum if mixed else None, node, sum(shares)])
        if node:
            children.append([len(shares), node])
        elif mixed:
            untested.append([stratum, len(shares)])
    unequal = np.ptp([np.mean(shares) for shares in by_kind.values()]) > 1e-9
    return (
        None if mixed else json.dumps(strata[0]),
        json.dumps([len(kinds), "assay", result, children, untested]),
        weights.mean(),
        sum(len(w) * np.var(w) for w in by_stratum.values()),
        json.dumps(totals) if unequal else None,
    )


def log_odds(mean, effects, cluster_sd=0.0):
    """Shift effects by region and group until the mean prevalence over clusters is `mean`."""
    effects = np.array(effects, dtype=float)

    def excess(shift):
        return (
            expit(effects[..., None] + shift + cluster_sd * _NODES) @ _MASSES
        ).mean() - mean * _MASSES.sum()

    return tuple(map(tuple, effects + brentq(excess, -20, 20)))


def random_survey(seed):
    """1 to 12 sampling strata, 10 to 120 clusters or none, 1% to 98%, 500 to 3,000 people."""
    rng = np.random.default_rng(seed)
    regions, groups = int(rng.choice([1, 3, 6, 12])), int(rng.choice([2, 4, 6]))
    clusters = max(2, round(rng.choice([10, 30, 60, 120]) / regions))
    clustered = rng.random() < 0.85
    cluster_sd = float(rng.choice([0.3, 0.6, 1.0])) * clustered
    mean = np.exp(rng.uniform(np.log(0.01), np.log(0.5)))
    size = 1 if rng.random() < 0.3 else int(np.clip(np.rint(rng.uniform(0.1, 0.6) / mean), 2, 12))
    mean = 1 - mean if size == 1 and mean > 0.02 and rng.random() < 0.3 else mean
    effects = rng.normal(0, rng.choice([0, 0.4]), (regions, 1)) + rng.normal(
        0, rng.choice([0.2, 0.6]), groups
    )
    weighted, retests = rng.random() < 0.6, size > 1 and rng.random() < 0.5
    mix_groups = size > 1 and rng.random() < 0.4
    se, sp = rng.choice([(1, 1), (0.95, 0.99), (0.85, 0.98)]).tolist()
    by_region = regions > 1 and rng.random() < 0.5
    return DesignedSurvey(
        log_odds(mean, effects, cluster_sd),
        clusters,
        people=max(4, round(rng.choice([500, 1200, 3000]) / regions / clusters)),
        cluster_sd=cluster_sd,
        clustered=clustered,
        region_weights=tuple(rng.lognormal(0, 0.5, regions)) if weighted else None,
        cluster_weight_sd=0.3 * (weighted and clustered),
        class_weight=float(rng.choice([1, 2, 4])) if weighted else 1.0,
        class_odds=float(rng.choice([-0.7, 0, 0.7])),
        size=size,
        mix_groups=mix_groups,
        mix_classes=size > 1 and rng.random() < (0.8 if retests else 0.2),
        retests=retests,
        se=se,
        sp=sp,
        validation=(150, 500) if se < 1 and rng.random() < 0.4 else None,
        strata=("region", "group") if by_region else ("group",),
        population=rng.choice([None, "table", "margins" if by_region else "table"]),
    )
