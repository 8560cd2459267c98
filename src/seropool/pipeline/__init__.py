"""What the Snakemake rules run, and the run around them. It holds no statistics.

Jobs build in the survey's hidden workspace, and a last job publishes what they made. Every job
starts a new Python, so these modules import a stage only inside the step that needs it.
"""

from typing import TYPE_CHECKING

from seropool.lazy import exports

if TYPE_CHECKING:
    from seropool.pipeline.freshness import fresh_results
    from seropool.pipeline.runner import run_workflow, workflow_directory
    from seropool.pipeline.scaffold import init_survey
    from seropool.pipeline.status import RunStatus

__all__ = ["RunStatus", "fresh_results", "init_survey", "run_workflow", "workflow_directory"]
__getattr__ = exports(
    __name__,
    {
        "RunStatus": "status",
        "fresh_results": "freshness",
        "init_survey": "scaffold",
        "run_workflow": "runner",
        "workflow_directory": "runner",
    },
)
