"""One job of the workflow. Its standard error is its log."""

import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from resource import RUSAGE_SELF, getrusage

from seropool.common.folder import SurveyFolder
from seropool.errors import SeropoolError
from seropool.pipeline.jobs.build import build
from seropool.pipeline.jobs.ingest import ingest_and_plan
from seropool.pipeline.jobs.install import install_outputs
from seropool.pipeline.status import Failure, failure_path
from seropool.pipeline.workspace import write_json

JOBS = {"ingest": ingest_and_plan, "build": build, "publish": install_outputs}


def run_job(job: str, survey: str, source: str, target: str) -> int:
    """Run one job, and return its exit code. A failure is also written down for the launcher."""
    folder, started = SurveyFolder(Path(survey)), time.monotonic()
    note = failure_path(folder, Path(target))
    note.unlink(missing_ok=True)  # of an earlier attempt
    try:
        JOBS[job](folder, Path(source), Path(target))
    except Exception as error:
        failure = Failure.of(error)
        with suppress(OSError):  # the disk may be full
            write_json(note, failure)
        if not isinstance(error, SeropoolError):
            traceback.print_exc()
        print(f"Error: {failure.message}", file=sys.stderr)
        return failure.exit_code
    peak_mb = getrusage(RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"Done in {time.monotonic() - started:.1f} s, using {peak_mb:.0f} MB.", file=sys.stderr)
    return 0
