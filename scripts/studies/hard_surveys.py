"""Simulated surveys on which simpler intervals fail."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit
from studies.designed_surveys import DesignedSurvey, log_odds
from studies.simple_surveys import SimpleSurvey

from seropool import recommend_design


def _simple(pools, size, weight, prevalence, se=1.0, sp=1.0):
    pools, size, weight, prevalence = np.broadcast_arrays(pools, size, weight, prevalence)
    return SimpleSurvey(pools, size, weight / weight.sum(), prevalence, se, sp, False)


def _planned(prevalence):
    strata = [{"name": str(p), "population": 1, "prevalence": p} for p in prevalence]
    plan = recommend_design(strata=strata, budget=200, sensitivity=0.95, specificity=0.99)
    pools, size = np.array([(row.pools, row.pool_size) for row in plan.strata]).T
    return _simple(pools, size, 1, prevalence, 0.95, 0.99)


def _with_a_negative_mixed_pool(patterns):
    tree = json.dumps([4, "assay", 0, [], [[["g2"], 2], [["g3"], 2]]])
    return pd.concat([patterns, pd.DataFrame({"tree": [tree], "pools": 1})], ignore_index=True)


_UNCLUSTERED = {"clusters": 1, "clustered": False, "strata": ("group",), "names_regions": False}
_TWO_VILLAGES = DesignedSurvey(
    log_odds(0.2, np.add.outer(np.linspace(-0.5, 0.5, 12), [-0.3, 0, 0.3]), 0.7),
    2,
    60,
    0.7,
    population="table",
)
_WEIGHTED_MEMBERS = DesignedSurvey(
    ((-1.0,),),
    people=1000,
    class_weight=9,
    class_odds=-2,
    size=4,
    mix_classes=True,
    retests=True,
    **_UNCLUSTERED,
)

HARD = {
    "30 villages, each giving every age and sex": (
        DesignedSurvey(
            log_odds(0.2, [np.linspace(-0.4, 0.4, 8)], 0.8),
            30,
            48,
            0.8,
            strata=("group",),
            population="table",
        ),
        {},
    ),
    "12 regions × 2 villages, reported by region and age": (_TWO_VILLAGES, {}),
    "The same, without `sampling.strata`": (replace(_TWO_VILLAGES, names_regions=False), {}),
    "Weighted sample by vaccination, no population table": (
        DesignedSurvey(((-2.2, 2.2),), people=1000, class_weight=3, **_UNCLUSTERED),
        {},
    ),
    "1,500 adults at 97% and 25 children at 90%, weighted 3:1": (
        _simple([1500, 25], 1, [3, 1], [0.97, 0.9]),
        {},
    ),
    "Members of a pool weighted 1:9, all retested": (_WEIGHTED_MEMBERS, {}),
    "Members of a pool weighted 1:2, all retested": (
        replace(_WEIGHTED_MEMBERS, class_weight=2),
        {},
    ),
    "One pool a household, retested": (
        DesignedSurvey(
            log_odds(0.1, [[0]], 2.3),
            300,
            4,
            2.3,
            size=4,
            retests=True,
            strata=("group",),
            equal_clusters=True,
        ),
        {},
    ),
    "The recommended plan for strata at 1, 2, 5 and 10%": (_planned([0.01, 0.02, 0.05, 0.1]), {}),
    "Two equal strata at 32%, near saturation": (_simple([100, 100], 6, 1, 0.32, 0.95, 0.99), {}),
    "Four strata, and one negative pool that mixes two": (
        DesignedSurvey(
            (tuple(logit([0.05, 0.15, 0.3, 0.4])),),
            people=1600,
            size=5,
            se=0.95,
            sp=0.99,
            population="table",
            **_UNCLUSTERED,
        ),
        {"change": _with_a_negative_mixed_pool},
    ),
    "Sera that cross-react, by the robust limits": (
        DesignedSurvey(
            ((logit(0.02),),),
            people=5000,
            size=5,
            retests=True,
            se=0.95,
            sp=0.98,
            cross_reactive=1,
            **_UNCLUSTERED,
        ),
        {
            "robust": {
                "sensitivity": [0.95, 0.95],
                "specificity": [0.98, 0.98],
                "cross_reactive": [0, 1],
            }
        },
    ),
}
