"""One job of the workflow. Its standard error is its log."""

import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from resource import RUSAGE_SELF, getrusage

from seropool.common.folder import SurveyFolder
from seropool.errors import SeropoolError
from seropool.pipeline.jobs.build import STEPS, build
from seropool.pipeline.jobs.ingest import ingest_and_plan
from seropool.pipeline.jobs.install import install_outputs
from seropool.pipeline.lock import refuse_if_run_is_over
from seropool.pipeline.status import Failure, failure_path
from seropool.pipeline.workspace import write_json

JOBS: dict[str, Callable[[SurveyFolder, Path, Path], None]] = {
    "ingest": ingest_and_plan,
    **dict.fromkeys(STEPS, build),
    "publish": install_outputs,
}
"""By the step that a rule names. Each takes the survey, the rule's input and its output."""


def run_job(survey: str, step: str, source: str, target: str) -> int:
    """Run one job, and return its exit code. A failure is also written down for the launcher."""
    folder, started = SurveyFolder(Path(survey)), time.monotonic()
    note = failure_path(folder, Path(target))
    try:
        refuse_if_run_is_over(folder)
        note.unlink(missing_ok=True)  # of an earlier attempt
        JOBS[step](folder, Path(source), Path(target))
    except Exception as error:
        failure = Failure.of(error)
        # The disk may be full, and a note from a run that is over would be taken for the next's.
        with suppress(OSError, SeropoolError):
            refuse_if_run_is_over(folder)
            write_json(note, failure)
        if not isinstance(error, SeropoolError):
            traceback.print_exc()
        print(f"Error: {failure.message}", file=sys.stderr)
        return failure.exit_code
    peak_mb = getrusage(RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"Done in {time.monotonic() - started:.1f} s, using {peak_mb:.0f} MB.", file=sys.stderr)
    return 0
