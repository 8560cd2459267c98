"""Record the figures that this method version gives for a few simulated surveys.

    python scripts/method_fingerprint.py

A test compares them with what the code gives now. A published version is never recorded again:
raise METHOD_VERSION in seropool/results/software.py first.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from seropool import estimate_change, estimate_prevalence
from seropool.results.software import METHOD_VERSION
from seropool.results.tables import FIGURES

RECORD = Path(__file__).parents[1] / "tests" / "fixtures" / f"method-{METHOD_VERSION}.json"
POOLS, SIZE = 72, 4
ASSAYS = {"assays": {"elisa": {"sensitivity": 0.95, "specificity": 0.99}}}
VALIDATED = {"assays": {"elisa": {"sensitivity": "95/100", "specificity": "198/200"}}}


def specimens(prevalence: float) -> pd.DataFrame:
    """Two rounds, a row a specimen. RandomState's stream is the same in every NumPy."""
    rng = np.random.RandomState(1)
    pool = np.arange(2 * POOLS * SIZE) // SIZE
    rows = pd.DataFrame({"round": 1 + pool // POOLS, "pool_id": pool, "site": pool % 3})
    rows["cluster"] = pool % 12
    rows["weight"] = rng.randint(1, 4, len(rows))
    rows["sex"] = rng.choice(["f", "m"], len(rows))
    rows["result"] = (rng.rand(len(rows)) < prevalence * (0.4 + rows["cluster"] / 9)).astype(int)
    rows["pool_result"] = rows.groupby("pool_id")["result"].transform("max")
    rows["result"] = rows["result"].astype("Int64").where(rows["pool_result"] == 1)
    return rows.assign(specimen_id=rows.index)


def fingerprint() -> dict[str, list[float | None]]:
    """List every estimate, limit and change of each survey, by survey and column."""
    rows = specimens(0.08)
    plain = ["round", "specimen_id", "pool_id", "pool_result", "site"]
    by_site = ASSAYS | {"strata": ["site"]}
    surveys = {
        "one stratum": (rows[plain], ASSAYS),
        "strata": (rows[plain], by_site),
        "saturated": (specimens(0.7)[plain], by_site),
        "retests and validation counts": (rows[[*plain, "result"]], by_site | VALIDATED),
        "clusters": (rows[[*plain, "cluster"]], by_site),
        "weights": (rows[[*plain, "weight", "result"]], by_site),
        "mixed pools": (rows[[*plain, "sex"]], ASSAYS | {"strata": ["sex"]}),
    }
    figures = {}
    for name, (data, settings) in surveys.items():
        tables = {
            "prevalence": estimate_prevalence(data, settings | {"bias": {}})[list(FIGURES)],
            "change": estimate_change(data, settings)[["change", "lower", "upper"]],
        }
        for kind, table in tables.items():
            for column, values in table.items():
                rounded = [None if pd.isna(value) else round(value, 9) for value in values]
                figures[f"{name}: {kind}: {column}"] = rounded
    return figures


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(row)}" for name, row in fingerprint().items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
