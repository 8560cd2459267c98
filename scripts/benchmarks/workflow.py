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

from seropool.pipeline.launch.runner import workflow_directory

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


def many_rows(scratch: Path, rows: int, target: str, strata: int = 1000) -> dict:
    survey = simulate(scratch, pools=round(rows / ROWS_PER_POOL), strata=strata)
    return run(survey) | empty_run(scratch) | {"target": target}


def many_files(scratch: Path, files: int = 1000) -> dict:
    survey = simulate(scratch, pools=20 * files, strata=files, labs=files)
    assert len(list(survey.glob("data/inbox/*"))) == files
    return run(survey) | empty_run(scratch) | {"target": "60 s"}


def many_rounds(scratch: Path, rounds: int = 50) -> list[dict]:
    """Four measurements of one survey, since its first run takes minutes."""
    survey = simulate(scratch, rounds + 1, pools=600, strata=12)
    [last] = survey.glob(f"data/inbox/{rounds + 1}-*")
    held_back = shutil.move(last, scratch)
    empty, first = empty_run(scratch), run(survey)
    results = [first | empty | {"name": f"{rounds} rounds from nothing", "target": "120 s"}]

    snakemake = [*SNAKEMAKE, "--snakefile", workflow_directory() / "Snakefile"]
    for name, command in (("seropool run", [*SEROPOOL, "run"]), ("snakemake", snakemake)):
        idle = measure(command, survey) | empty
        assert "Nothing to be done" in (survey / "benchmark.log").read_text()
        results.append(idle | {"name": f"Nothing changed, {name}", "target": "2× the baseline"})

    shutil.move(held_back, last)
    logs = {path: path.stat().st_mtime_ns for path in survey.glob("logs/estimate/*")}
    added = run(survey)
    status = json.loads((survey / "results/status.json").read_text())
    assert status["changed_rounds"] == [str(rounds + 1)]
    assert len(logs) == rounds and all(path.stat().st_mtime_ns == logs[path] for path in logs)
    added |= {"name": f"One new round added to {rounds}", "target": "no earlier round recomputed"}
    return [*results, added | empty]


CASES: dict[str, Callable[[Path], dict | list[dict]]] = {
    "Whole workflow, 1 million test rows, 1,000 strata": partial(
        many_rows, rows=10**6, target="15× the baseline"
    ),
    "Whole workflow, 10 million test rows, 1,000 strata": partial(
        many_rows, rows=10**7, target="10× the time of 1 million, under 2 GB"
    ),
    "Whole workflow, 1,000 small lab files": many_files,
    "Whole workflow, 50 rounds": many_rounds,
}
