"""Stratum, margin and overall estimates, with their intervals and bias bounds."""

from typing import TYPE_CHECKING

from seropool import lazy

if TYPE_CHECKING:
    from seropool.estimate.analyse import RoundEstimate, analyse_round, estimate_round

__all__ = ["RoundEstimate", "analyse_round", "estimate_round"]
__getattr__ = lazy.exports(__name__, dict.fromkeys(__all__, "analyse"))
