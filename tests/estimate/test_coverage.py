"""Short runs of the coverage study, on the surveys where simpler methods fail."""

import numpy as np
import pandas as pd
import pytest
from patterns import configured
from studies import simple_surveys
from studies.hard_surveys import HARD
from studies.interval_coverage import run_setting

from seropool.estimate.round import estimate_round

REPLICATES = 40


def test_the_hard_surveys_are_covered():
    coverage = [run_setting("hard", REPLICATES, None, seed)["overall"] for seed in range(len(HARD))]
    # Each limit is about three standard errors of this short run from 95%.
    assert min(coverage) >= 0.85
    assert 0.925 < np.mean(coverage) < 0.99


def test_replicates_fitted_together_get_what_each_gets_alone():
    survey = simple_surveys.random_survey(1)
    counts = simple_surveys.draw_counts(survey, 3, np.random.default_rng(1))
    _, *together, _ = simple_surveys.estimate_replicates(survey, counts)[:, 2, 0]
    patterns = simple_surveys.pattern_table(survey, [c[2:] for c in counts], lambda _, h: [str(h)])
    assays = {"assay": {"sensitivity": survey.se, "specificity": survey.sp}}
    config = configured(config={"strata": ["site"], "assays": assays})
    population = pd.DataFrame({"site": map(str, range(len(counts))), "count": survey.weight})
    alone = estimate_round("r", patterns, config, population)[0].iloc[0]
    assert together == pytest.approx(alone[["estimate", "lower", "upper"]].tolist(), rel=1e-6)
