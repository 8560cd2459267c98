"""The whole workflow on simulated surveys, beside a Snakemake run with nothing in it."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import psutil

SEROPOOL = [sys.executable, "-m", "seropool"]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
# A pool of 5 at a prevalence of 0.05, and the retests of its members if it is positive.
ROWS_PER_POOL = 2.09


def measure(command: list[str | Path], folder: Path) -> dict:
    """Wall time, and the most memory that all of the command's processes held at once."""
    began, peak = time.perf_counter(), 0
    with (folder / "benchmark.log").open("w+") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log)
        while True:
            peak = max(peak, _memory(process))
            try:
                code = process.wait(0.1)
                break
            except psutil.TimeoutExpired:
                continue
        if code:
            log.seek(0)
            raise RuntimeError(f"{command} failed:\n{log.read()}")
    return {"seconds": time.perf_counter() - began, "peak_mb": peak / 2**20}


def _memory(process: psutil.Process) -> int:
    try:
        return sum(one.memory_info().rss for one in [process, *process.children(recursive=True)])
    except psutil.Error:  # a job has just ended
        return 0


def run(survey: Path) -> dict:
    return measure([*SEROPOOL, "run", "--cores", "2"], survey)


def empty_run(scratch: Path) -> dict:
    folder = scratch / "empty"
    folder.mkdir()
    (folder / "Snakefile").write_text("rule all:\n    input: []\n")
    seconds = min(measure(SNAKEMAKE, folder)["seconds"] for _ in range(3))
    return {"baseline": "an empty Snakemake run", "baseline_seconds": seconds}


def simulate(scratch: Path, rounds: int = 1, **design: int) -> Path:
    """In another process, so that its memory is given back before anything is measured."""
    with ProcessPoolExecutor(1, get_context("fork")) as worker:
        worker.submit(_write_survey, scratch / "survey", rounds, design).result()
    return scratch / "survey"


def _write_survey(folder: Path, rounds: int, design: dict[str, int]) -> None:
    from seropool.simulate.draw import simulate_survey

    simulate_survey([0.05] * rounds, retest=True, **design).write(folder)


def many_rows(scratch: Path, rows: int, strata: int = 1000) -> dict:
    survey = simulate(scratch, pools=round(rows / ROWS_PER_POOL), strata=strata)
    return run(survey) | empty_run(scratch)


def many_files(scratch: Path, files: int = 1000) -> dict:
    survey = simulate(scratch, pools=20 * files, strata=files, labs=files)
    assert len(list(survey.glob("data/inbox/*"))) == files
    return run(survey) | empty_run(scratch)


def example(scratch: Path) -> dict:
    measure([*SEROPOOL, "init", "survey", "--example"], scratch)
    return run(scratch / "survey") | empty_run(scratch)


CASES: dict[str, Callable[[Path], dict | list[dict]]] = {
    "The example, from nothing": example,
    "Whole workflow, 1 million test rows, 1,000 strata": partial(many_rows, rows=10**6),
    "Whole workflow, 10 million test rows, 1,000 strata": partial(many_rows, rows=10**7),
    "Whole workflow, 1,000 small lab files": many_files,
}
