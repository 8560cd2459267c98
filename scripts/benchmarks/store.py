"""Ingesting simulated surveys, and linking frames in memory."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from seropool.common.folder import SurveyFolder
from seropool.intake.delivery import read_frame
from seropool.simulate.draw import simulate_survey
from seropool.store.in_memory import load_frame

SIMULATE = """
from seropool.simulate.draw import simulate_survey
simulate_survey(0.05, retest=True, pools={pools}, strata=1000, labs={files}).write(Path())
"""
INGEST = """
from seropool.common.allocation import return_freed_memory
return_freed_memory()
from seropool import config
from seropool.common import folder
from seropool.store.ingest import ingest
survey = folder.SurveyFolder(Path())
ingest(survey, config.load_config(survey.config))
"""
READ_CSV = """
import duckdb
duckdb.connect("bare.duckdb").execute("CREATE TABLE t AS FROM read_csv('data/inbox/*.csv')")
"""


def timed(code: str, folder: Path) -> tuple[float, float]:
    """Seconds, imports included, and peak megabytes, in a process of its own."""
    peak = f"import resource; print(resource.getrusage({resource.RUSAGE_SELF}).ru_maxrss / 1024)"
    command = [sys.executable, "-c", f"from pathlib import Path{code}{peak}"]
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return time.perf_counter() - began, float(done.stdout.split()[-1])


def ingest(scratch: Path, pools: int, files: int) -> dict:
    timed(SIMULATE.format(pools=pools, files=files), scratch)
    seconds, peak_mb = timed(INGEST, scratch)
    return {
        "seconds": seconds,
        "peak_mb": peak_mb,
        "baseline": "DuckDB's bare read_csv into a table",
        "baseline_seconds": timed(READ_CSV, scratch)[0],
    }


def joined(scratch: Path, rows: int) -> dict:
    """CPU time of ingesting individual results with a register, and the two as one file."""
    rng = np.random.default_rng(1)
    register = pd.DataFrame(
        {
            "pool_id": [f"S{number:07}" for number in range(rows)],
            "region": rng.integers(1, 21, rows),
            "sex": rng.choice(["F", "M"], rows),
            "age": rng.integers(0, 95, rows),
        }
    )
    whole = register.assign(result=rng.choice(["neg", "pos"], rows, p=[0.9, 0.1]))
    whole = whole.sample(frac=1, random_state=1)
    bands = {"age_group": {"column": "age", "edges": [0, 18, 65]}}
    reading = {"constants": {"pool_size": 1}, "bands": bands}
    surveys = {
        "one": (reading, {"all.csv": whole}),
        "two": (
            reading | {"join": [{"files": "field.csv", "by": "pool_id"}]},
            {"lab.csv": whole[["pool_id", "result"]], "field.csv": register},
        ),
    }
    measured = {}
    for name, (settings, files) in surveys.items():
        folder = SurveyFolder(scratch / name)
        folder.inbox.mkdir(parents=True)
        folder.config.parent.mkdir()
        strata = ["region", "sex", "age_group"]
        folder.config.write_text(json.dumps({"strata": strata, "input": settings}))
        for file, table in files.items():
            table.to_csv(folder.inbox / file, index=False)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        _, peak_mb = timed(INGEST, folder.root)
        measured[name] = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak_mb
    return {
        "seconds": measured["two"][0],
        "peak_mb": measured["two"][1],
        "baseline": "the two joined beforehand",
        "baseline_seconds": measured["one"][0],
    }


def quickest(work: Callable[[], object]) -> float:
    times = []
    for _ in range(7):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def link_frame(_: Path, **design: int) -> dict:
    survey = simulate_survey(0.05, **design)
    return {
        "seconds": quickest(lambda: load_frame(survey.rows, survey.config).patterns("1")),
        "baseline": "reading and validating the frame",
        "baseline_seconds": quickest(lambda: read_frame(survey.rows, survey.config)),
    }


CASES: dict[str, Callable[[Path], dict]] = {
    "Frame to patterns, 10,000 Dorfman pools": partial(link_frame, pools=10_000, retest=True),
    "Frame to patterns, 50,000 pools in 1,000 strata": partial(
        link_frame, pools=50_000, strata=1000
    ),
    "Ingest, a million results joined to a million-row register, CPU time": partial(
        joined, rows=1_000_000
    ),
    # A pool of 5 at this prevalence makes 2.09 rows, with its retests.
    "Ingest, 10 million test rows": partial(ingest, pools=4_785_000, files=1),
}
