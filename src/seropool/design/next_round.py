"""From one round's estimates to the plan for the next."""

from dataclasses import dataclass

import pandas as pd

from seropool.design.results import Plan


@dataclass(frozen=True)
class RoundPlan:
    table: pd.DataFrame
    """`design.csv`: one `stratum` row each, or one `overall` row when there are no strata."""
    detail: Plan
    """`design.json`."""
