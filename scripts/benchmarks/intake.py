"""Reading simulated lab files into the canonical table, beside DuckDB's bare `read_csv`."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import pandas as pd

from seropool.config import load_config
from seropool.design.simulation import simulate_survey
from seropool.folder import SurveyFolder
from seropool.intake import read_delivery, read_frame

# A pool of 5 at a prevalence of 0.05, and the retests of its members if it is positive.
POOLS_IN_10_MILLION_ROWS = 4_800_000


def _write(root: Path, design: dict) -> None:
    simulate_survey(0.05, retest=True, **design).write(root)


def _survey(scratch: Path, **design: int) -> tuple[list[Path], object]:
    """Simulated in another process, which takes its memory with it."""
    folder = SurveyFolder(scratch / "survey")
    with ProcessPoolExecutor(1, get_context("spawn")) as other:
        other.submit(_write, folder.root, design).result()
    return sorted(folder.inbox.rglob("*.csv")), load_config(folder.config)


def _seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def _read_all(files: list[Path], config) -> None:
    for path in files:
        if problems := read_delivery(path, path.name, config).problems:
            raise RuntimeError(problems[0])


def large_file(scratch: Path) -> dict:
    files, config = _survey(scratch, pools=POOLS_IN_10_MILLION_ROWS, strata=1000)
    load = "CREATE TEMP TABLE t AS FROM read_csv(?)"
    return {
        "seconds": _seconds(lambda: _read_all(files, config)),
        "target": "5× the baseline",
        "baseline": "DuckDB's read_csv into a table",
        "baseline_seconds": _seconds(lambda: duckdb.execute(load, [str(files[0])])),
    }


def small_files(scratch: Path) -> dict:
    files, config = _survey(scratch, pools=100_000, strata=12, labs=1000)
    return {"seconds": _seconds(lambda: _read_all(files, config)), "target": "20 s"}


def dorfman_frame(scratch: Path) -> dict:
    files, config = _survey(scratch, pools=10_000)
    frame = pd.read_csv(files[0])
    _read_all(files, config)
    return {"seconds": _seconds(lambda: read_frame(frame, config), 5), "target": "0.025 s"}


CASES = {
    "Read and validate 10 million rows": large_file,
    "Read and validate 1,000 small files": small_files,
    "Read and validate a frame of 10,000 Dorfman pools": dorfman_frame,
}
