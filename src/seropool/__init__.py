"""Prevalence from recurring pooled-testing surveys.

The names in `__all__` are the public API, which every later release keeps working. Modules below
this one are internal. Names are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seropool.api.checking import check_data as check_data
    from seropool.api.database import connect_survey as connect_survey
    from seropool.api.estimates import analyse_rounds as analyse_rounds
    from seropool.api.estimates import estimate_change as estimate_change
    from seropool.api.estimates import estimate_multilevel as estimate_multilevel
    from seropool.api.estimates import estimate_prevalence as estimate_prevalence
    from seropool.api.questions import estimate_comparisons as estimate_comparisons
    from seropool.api.questions import estimate_regression as estimate_regression
    from seropool.api.questions import estimate_trend as estimate_trend
    from seropool.api.questions import judge_threshold as judge_threshold
    from seropool.api.record import accept_warnings as accept_warnings
    from seropool.api.record import delivery_history as delivery_history
    from seropool.api.record import erase_delivery as erase_delivery
    from seropool.api.record import open_warnings as open_warnings
    from seropool.api.record import rebuild_store as rebuild_store
    from seropool.api.record import survey_status as survey_status
    from seropool.api.record import withdraw_delivery as withdraw_delivery
    from seropool.api.worklists import make_worklist as make_worklist
    from seropool.api.worklists import retest_worklist as retest_worklist
    from seropool.config import Config as Config
    from seropool.config import load_config as load_config
    from seropool.design.recommend import recommend_design as recommend_design
    from seropool.design.recommend import recommend_screening as recommend_screening
    from seropool.errors import BusyError as BusyError
    from seropool.errors import ConfigError as ConfigError
    from seropool.errors import DataError as DataError
    from seropool.errors import IntegrityError as IntegrityError
    from seropool.errors import OpenWarningError as OpenWarningError
    from seropool.errors import SeropoolError as SeropoolError
    from seropool.estimate.round import RoundEstimate as RoundEstimate
    from seropool.multilevel.round import MultilevelFit as MultilevelFit
    from seropool.pipeline.launch.runner import run_workflow as run_workflow
    from seropool.pipeline.launch.runner import workflow_directory as workflow_directory
    from seropool.pipeline.scaffold import init_survey as init_survey
    from seropool.pipeline.status import RunStatus as RunStatus
    from seropool.release.freeze import Released as Released
    from seropool.release.freeze import make_release as make_release
    from seropool.release.verify import Verification as Verification
    from seropool.release.verify import verify_bundle as verify_bundle
    from seropool.release.verify import verify_survey as verify_survey
    from seropool.results.plan import Plan as Plan
    from seropool.results.plan import Screening as Screening
    from seropool.results.plan import SizeAdvice as SizeAdvice
    from seropool.results.tables import read_results as read_results
    from seropool.simulate.draw import simulate_survey as simulate_survey
    from seropool.simulate.survey import SimulatedSurvey as SimulatedSurvey

__version__ = "1.1.0"

_PUBLIC = {
    "api.checking": ("check_data",),
    "api.database": ("connect_survey",),
    "api.estimates": (
        "analyse_rounds",
        "estimate_change",
        "estimate_multilevel",
        "estimate_prevalence",
    ),
    "api.questions": (
        "estimate_comparisons",
        "estimate_regression",
        "estimate_trend",
        "judge_threshold",
    ),
    "api.record": (
        "accept_warnings",
        "delivery_history",
        "erase_delivery",
        "open_warnings",
        "rebuild_store",
        "survey_status",
        "withdraw_delivery",
    ),
    "api.worklists": ("make_worklist", "retest_worklist"),
    "config": ("Config", "load_config"),
    "design.recommend": ("recommend_design", "recommend_screening"),
    "errors": (
        "BusyError",
        "ConfigError",
        "DataError",
        "IntegrityError",
        "OpenWarningError",
        "SeropoolError",
    ),
    "estimate.round": ("RoundEstimate",),
    "multilevel.round": ("MultilevelFit",),
    "pipeline.launch.runner": ("run_workflow", "workflow_directory"),
    "pipeline.scaffold": ("init_survey",),
    "pipeline.status": ("RunStatus",),
    "release.freeze": ("Released", "make_release"),
    "release.verify": ("Verification", "verify_bundle", "verify_survey"),
    "results.plan": ("Plan", "Screening", "SizeAdvice"),
    "results.tables": ("read_results",),
    "simulate.draw": ("simulate_survey",),
    "simulate.survey": ("SimulatedSurvey",),
}
_HOMES = {name: home for home, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
