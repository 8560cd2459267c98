"""What a rule runs: `python -m seropool.pipeline SURVEY STEP INPUT OUTPUT`."""

import gc
import sys

from seropool.pipeline.jobs.orphans import end_with_parent

ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000

end_with_parent()
# Most jobs are mostly imports, whose objects the collector would search again and again.
gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)

from seropool.pipeline.jobs.run_job import run_job  # noqa: E402

exit_code = run_job(*sys.argv[1:])
gc.freeze()
sys.exit(exit_code)
