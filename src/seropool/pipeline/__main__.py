"""What a rule runs: `python -m seropool.pipeline SURVEY STEP INPUT OUTPUT`."""

import gc
import sys

from seropool.common.allocation import collect_rarely, return_freed_memory, reuse_freed_memory
from seropool.pipeline.jobs.orphans import end_with_parent

end_with_parent()
collect_rarely()
if sys.argv[2] == "ingest":
    return_freed_memory()
else:
    reuse_freed_memory()

from seropool.pipeline.jobs.run_job import run_job  # noqa: E402

exit_code = run_job(*sys.argv[1:])
gc.freeze()
sys.exit(exit_code)
