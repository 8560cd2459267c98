"""The whole workflow on simulated surveys, beside a Snakemake run with nothing in it."""

import json
import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import psutil

from seropool.pipeline import workflow_directory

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
    from seropool.design.simulation import simulate_survey

    simulate_survey([0.05] * rounds, retest=True, **design).write(folder)


def many_rows(scratch: Path, rows: int, target: str, strata: int = 1000) -> dict:
    survey = simulate(scratch, pools=round(rows / ROWS_PER_POOL), strata=strata)
    return run(survey) | empty_run(scratch) | {"target": target}


def many_files(scratch: Path, files: int = 1000) -> dict:
    survey = simulate(scratch, pools=20 * files, strata=files, labs=files)
    assert len(list(survey.glob("data/inbox/*"))) == files
    return run(survey) | empty_run(scratch) | {"target": "60 s"}


def many_rounds(scratch: Path, rounds: int = 50) -> dict:
    survey = simulate(scratch, rounds, pools=600, strata=12)
    return run(survey) | empty_run(scratch) | {"target": "120 s"}


def one_more_round(scratch: Path, rounds: int = 50) -> dict:
    survey = simulate(scratch, rounds + 1, pools=600, strata=12)
    [last] = survey.glob(f"data/inbox/{rounds + 1}-*")
    held_back = shutil.move(last, scratch)
    first = run(survey)
    shutil.move(held_back, last)
    logs = {path: path.stat().st_mtime_ns for path in survey.glob("logs/estimate/*")}
    figures = run(survey)
    status = json.loads((survey / "results/status.json").read_text())
    assert status["changed_rounds"] == [str(rounds + 1)]
    assert len(logs) == rounds and all(path.stat().st_mtime_ns == logs[path] for path in logs)
    return figures | {
        "target": "earlier rounds are not recomputed",
        "baseline": f"the first {rounds} rounds",
        "baseline_seconds": first["seconds"],
    }


def nothing_changed(scratch: Path, plain_snakemake: bool, rounds: int = 50) -> dict:
    survey = simulate(scratch, rounds, pools=600, strata=12)
    run(survey)
    snakemake = [*SNAKEMAKE, "--snakefile", workflow_directory() / "Snakefile"]
    figures = measure(snakemake, survey) if plain_snakemake else run(survey)
    assert "Nothing to be done" in (survey / "benchmark.log").read_text()
    return figures | empty_run(scratch) | {"target": "2× the baseline"}


CASES: dict[str, Callable[[Path], dict]] = {
    "Whole workflow, 1 million test rows, 1,000 strata": partial(
        many_rows, rows=10**6, target="15× the baseline"
    ),
    "Whole workflow, 10 million test rows, 1,000 strata": partial(
        many_rows, rows=10**7, target="10× the time of 1 million, under 2 GB"
    ),
    "Whole workflow, 1,000 small lab files": many_files,
    "50 rounds from nothing": many_rounds,
    "One new round added to 50": one_more_round,
    "Nothing changed in 50 rounds, seropool run": partial(nothing_changed, plain_snakemake=False),
    "Nothing changed in 50 rounds, snakemake": partial(nothing_changed, plain_snakemake=True),
}
