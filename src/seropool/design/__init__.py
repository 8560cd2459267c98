"""Pool sizes for estimating and for screening, and the split of a budget across strata."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seropool.design.next_round import RoundPlan
    from seropool.design.results import Plan, Screening, SizeAdvice

# Loaded on first use: `seropool design` must start without pandas.
_HOMES = {
    "RoundPlan": "next_round",
    "Plan": "results",
    "Screening": "results",
    "SizeAdvice": "results",
}
__all__ = ["Plan", "RoundPlan", "Screening", "SizeAdvice"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
