"""Prevalence from recurring pooled-testing surveys.

The names in `__all__` are the public API, which every later release keeps working. Modules below
this one are internal. Names are imported on first use, so that the command starts quickly.
"""

from typing import TYPE_CHECKING

from seropool import lazy

if TYPE_CHECKING:
    from seropool.api import (
        analyse_rounds,
        estimate_change,
        estimate_multilevel,
        estimate_prevalence,
    )

__version__ = "1.0.0"

_HOMES = dict.fromkeys(
    ["analyse_rounds", "estimate_change", "estimate_multilevel", "estimate_prevalence"], "api"
)
__all__ = ["analyse_rounds", "estimate_change", "estimate_multilevel", "estimate_prevalence"]
__getattr__ = lazy.exports(__name__, _HOMES)
