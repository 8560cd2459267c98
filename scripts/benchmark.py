"""Time every benchmark case on simulated data, beside its baseline.

    python scripts/benchmark.py [WORD ...]

With words, only the cases whose names hold one of them run. Each case runs in a fresh process.
Prints the table of docs/benchmarks.md.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

AREAS = ("estimate", "design", "mixed", "multilevel", "regression", "store", "workflow", "series")


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        return worker.submit(function, *arguments).result()


def case_names(area):
    return list(import_module(f"benchmarks.{area}").CASES)


def run_case(area, name):
    with TemporaryDirectory() as scratch:
        figures = import_module(f"benchmarks.{area}").CASES[name](Path(scratch))
    peaks = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    unit = 2**20 if sys.platform == "darwin" else 2**10
    known = {"name": name, "peak_mb": max(usage.ru_maxrss for usage in peaks) / unit}
    return [known | one for one in (figures if isinstance(figures, list) else [figures])]


def table_row(found):
    seconds, against = found["seconds"], ["", ""]
    if baseline := found.get("baseline_seconds"):
        against = [f"{found['baseline']}: {baseline:.3g} s", f"{seconds / baseline:.3g}"]
    name = found["name"] + (f" ({found['note']})" if "note" in found else "")
    cells = [name, f"{seconds:.3g}", f"{found['peak_mb']:.0f}", *against]
    return f"| {' | '.join(cells)} |"


def main():
    words = [word.casefold() for word in sys.argv[1:]]
    print("| Case | Time, s | Peak memory, MB | Baseline | Time ÷ baseline |")
    print("|---|--:|--:|---|--:|")
    for area in AREAS:
        for name in in_fresh_process(case_names, area):
            if words and not any(word in name.casefold() for word in words):
                continue
            for found in in_fresh_process(run_case, area, name):
                print(table_row(found), flush=True)


if __name__ == "__main__":
    main()
