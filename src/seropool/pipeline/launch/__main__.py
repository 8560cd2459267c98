"""`python -m snakemake`, with the garbage collector kept out of its imports."""

import gc
import runpy

from seropool.common.allocation import collect_rarely

collect_rarely()
try:
    runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
finally:
    gc.freeze()
