"""A short run of the coverage study, on the settings where simpler methods fail."""

import pandas as pd
from studies.interval_coverage import read_grid, run_setting

HARD = {7: "many small strata", 15: "saturated pools", 26: "sparse retests", 31: "clusters"}


def test_default_intervals_cover():
    grid = read_grid()
    results = pd.DataFrame(run_setting(grid[row], replicates=80) for row in HARD)
    # Each limit is three standard errors of this short run from the study's target.
    assert results["coverage"].min() > 0.87
    assert 0.91 < results["coverage"].mean() < 0.99
    assert results["change_coverage"].mean() > 0.91
    assert results["stratum_coverage"].mean() > 0.93
    assert results["bias_to_rmse"].abs().max() < 0.55
