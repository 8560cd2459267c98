import os
import secrets
import subprocess
import sys
from pathlib import Path

import pytest

from seropool.common.csv_io import read_csv
from seropool.common.folder import SurveyFolder
from seropool.pipeline import workspace
from seropool.pipeline.jobs.build import build
from seropool.pipeline.jobs.grouping import Job
from seropool.pipeline.jobs.ingest import Request, ingest_and_plan
from seropool.pipeline.jobs.install import RunPlan, install_outputs
from seropool.pipeline.workspace import read_json, write_json

CONFIG = "strata: [site]\nassays: {elisa: {sensitivity: 0.95, specificity: 0.99}}\n"


class Survey:
    """A small survey folder, and ways to run it."""

    def __init__(self, root):
        self.root = root
        self.folder = SurveyFolder(root)
        self.folder.inbox.mkdir(parents=True)
        self.folder.config.parent.mkdir()
        self.configure()

    def configure(self, extra=""):
        self.folder.config.write_text(CONFIG + extra)

    def deliver(self, label, positive=3, name=None):
        """Files keep one size and one old mtime, so only their content can tell them apart."""
        path = self.folder.inbox / (name or f"{label}.csv")
        rows = [f"{label},north,5,40,{positive}", f"{label},south,5,40,9"]
        path.write_text("\n".join(["round,site,pool_size,pools,positive_pools", *rows, ""]))
        os.utime(path, (1e9, 1e9))
        return path

    def advance(self):
        """Do the workflow's jobs in this process, which is far quicker; name those that built."""
        run = secrets.token_hex(6)
        request, plan, published = (
            self.root / template.format(run=run)
            for template in (workspace.REQUEST, workspace.PLAN, workspace.PUBLISHED)
        )
        write_json(request, Request(run=run, overrides={}))
        ingest_and_plan(self.folder, request, plan)
        jobs = read_json(plan, RunPlan).jobs
        for job in jobs:
            build(self.folder, self.root / job.file, self.root / job.outputs)
        install_outputs(self.folder, plan, published)
        self.jobs = [read_json(self.root / job.file, Job) for job in jobs]
        return {f"{task.step} {task.id.name}" for job in self.jobs for task in job.tasks}

    def python(self, *arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=self.root, capture_output=True, text=True, **options)

    def run(self, *arguments):
        return self.python("-m", "seropool", "run", "--cores", "2", *arguments)

    def published(self):
        """The content and mtime of each result and report, but for the records of the run."""
        paths = [*self.root.glob("results/**/*"), *self.root.glob("reports/**/*")]
        return {
            path.relative_to(self.root).as_posix(): (path.read_bytes(), path.stat().st_mtime_ns)
            for path in paths
            if path.is_file() and path.name not in ("status.json", "manifest.json", "problems.csv")
        }

    def positive_pools(self):
        table = read_csv(self.folder.results / "prevalence.csv", text=["round"])
        return dict(table.loc[table["scope"] == "overall", ["round", "positive_pools"]].to_numpy())


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path / "survey")


@pytest.fixture
def awkward_survey(tmp_path):
    return Survey(tmp_path / "{x} $x$ a'b `c` Liège")


@pytest.fixture
def two_rounds(survey):
    survey.deliver("2")
    survey.deliver("10")
    survey.advance()
    return survey


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parents[2]
