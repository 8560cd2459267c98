# What the rules share.
#
# Outputs lie in the survey's .seropool/ folder, and their paths hold a hash of the data, settings
# and code that decide them. So a job runs when its content would change, whatever the mtimes say.

import shlex
import sys
from pathlib import Path

from snakemake.settings.types import DeploymentMethod
from snakemake_interface_executor_plugins.settings import ExecMode

from seropool.pipeline.jobs.dag import SurveyDag
from seropool.pipeline.workspace import (
    PLAN,
    PUBLISHED,
    REQUEST,
    RUN_BENCHMARK,
    RUN_LOG,
    TASK_BENCHMARK,
    TASK_LOG,
    TASK_OUTPUTS,
)


def is_forced():
    """Only work that is missing gets a job, so Snakemake alone would find nothing to force."""
    settings = workflow.dag_settings
    rules = ("estimate_round", "fit_multilevel", "report_round", "report_series")
    return bool(settings) and (
        settings.forceall
        or any(str(name).endswith(rules) for name in settings.forcerun)
    )


survey = SurveyDag(
    config, leads=workflow.exec_mode == ExecMode.DEFAULT, is_forced=is_forced
)


def pipeline(wildcards):
    """A job's command, up to its step. A function, so that no brace in a path is a wildcard."""
    # This interpreter need not be on PATH. -P keeps the survey's own files from being imported.
    python = ["exec", sys.executable, "-P", "-m", "seropool.pipeline"]
    return shlex.join([*python, str(survey.folder.root)])


def environment(wildcards):
    """Jobs run in Snakemake's own Python. With `--sdm conda` its environment is activated too."""
    wanted = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
    return sys.prefix if wanted and Path(sys.prefix, "conda-meta").is_dir() else None


def published(wildcards):
    return survey.target


def planned_jobs(wildcards):
    plan = checkpoints.ingest.get(run=wildcards.run).output.plan
    return survey.job_outputs(plan)


def job_inputs(step):
    return unpack(lambda wildcards: survey.inputs(step, wildcards))


def description(step):
    return lambda wildcards: survey.job(step, wildcards).description


def growing(step, base, per_mb=0, per_round=0):
    """A resource that grows with a job's data, and doubles with each retry."""

    def amount(wildcards, attempt):
        job = survey.job(step, wildcards)
        first = base + per_mb * job.pattern_mb + per_round * len(job.tasks[-1].rounds)
        return round(first * 2 ** (attempt - 1))

    return amount


def growing_with_deliveries(base, per_mb):
    def amount(wildcards, attempt):
        return round((base + per_mb * survey.delivered_mb) * 2 ** (attempt - 1))

    return amount
