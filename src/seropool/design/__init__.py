"""Pool sizes for estimating and for screening, and the split of a budget across strata."""

from typing import TYPE_CHECKING

from seropool import lazy

if TYPE_CHECKING:
    from seropool.design.next_round import RoundPlan, plan_round
    from seropool.design.recommend import recommend_design, recommend_screening
    from seropool.design.results import Plan, Screening, SizeAdvice

# Loaded on first use: `seropool design` must start without pandas.
_HOMES = {
    "RoundPlan": "next_round",
    "plan_round": "next_round",
    "recommend_design": "recommend",
    "recommend_screening": "recommend",
    "Plan": "results",
    "Screening": "results",
    "SizeAdvice": "results",
}
__all__ = [
    "Plan",
    "RoundPlan",
    "Screening",
    "SizeAdvice",
    "plan_round",
    "recommend_design",
    "recommend_screening",
]
__getattr__ = lazy.exports(__name__, _HOMES)
