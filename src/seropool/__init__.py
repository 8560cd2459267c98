"""Prevalence from recurring pooled-testing surveys.

The names in `__all__` are the public API, which every later release keeps working. Modules below
this one are internal. Names are imported on first use, so that the command starts quickly.
"""

from typing import TYPE_CHECKING

from seropool import lazy

if TYPE_CHECKING:
    from seropool.analysis import read_results as read_results
    from seropool.api.checking import check_data as check_data
    from seropool.api.estimates import analyse_rounds as analyse_rounds
    from seropool.api.estimates import estimate_change as estimate_change
    from seropool.api.estimates import estimate_multilevel as estimate_multilevel
    from seropool.api.estimates import estimate_prevalence as estimate_prevalence
    from seropool.api.record import delivery_history as delivery_history
    from seropool.api.record import rebuild_store as rebuild_store
    from seropool.api.record import withdraw_delivery as withdraw_delivery
    from seropool.config import Config as Config
    from seropool.config import load_config as load_config
    from seropool.design import Plan as Plan
    from seropool.design import Screening as Screening
    from seropool.design import SizeAdvice as SizeAdvice
    from seropool.design import recommend_design as recommend_design
    from seropool.design import recommend_screening as recommend_screening
    from seropool.design.simulation import SimulatedSurvey as SimulatedSurvey
    from seropool.design.simulation import simulate_survey as simulate_survey
    from seropool.errors import BusyError as BusyError
    from seropool.errors import ConfigError as ConfigError
    from seropool.errors import DataError as DataError
    from seropool.errors import IntegrityError as IntegrityError
    from seropool.errors import SeropoolError as SeropoolError
    from seropool.estimate import RoundEstimate as RoundEstimate
    from seropool.estimate.multilevel import MultilevelFit as MultilevelFit
    from seropool.pipeline import RunStatus as RunStatus
    from seropool.pipeline import init_survey as init_survey
    from seropool.pipeline import run_workflow as run_workflow
    from seropool.pipeline import workflow_directory as workflow_directory
    from seropool.release import Released as Released
    from seropool.release import Verification as Verification
    from seropool.release import make_release as make_release
    from seropool.release import verify_bundle as verify_bundle
    from seropool.release import verify_survey as verify_survey

__version__ = "1.0.0"

_PUBLIC = {
    "analysis": ("read_results",),
    "api.checking": ("check_data",),
    "api.estimates": (
        "analyse_rounds",
        "estimate_change",
        "estimate_multilevel",
        "estimate_prevalence",
    ),
    "api.record": ("delivery_history", "rebuild_store", "withdraw_delivery"),
    "config": ("Config", "load_config"),
    "design": ("Plan", "Screening", "SizeAdvice", "recommend_design", "recommend_screening"),
    "design.simulation": ("SimulatedSurvey", "simulate_survey"),
    "errors": ("BusyError", "ConfigError", "DataError", "IntegrityError", "SeropoolError"),
    "estimate": ("RoundEstimate",),
    "estimate.multilevel": ("MultilevelFit",),
    "pipeline": ("RunStatus", "init_survey", "run_workflow", "workflow_directory"),
    "release": ("Released", "Verification", "make_release", "verify_bundle", "verify_survey"),
}
_HOMES = {name: home for home, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)
__getattr__ = lazy.exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
