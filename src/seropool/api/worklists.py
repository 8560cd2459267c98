"""Worklists: the pools to make, and the specimens to retest."""

import logging
import secrets
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from seropool.common.labels import list_names
from seropool.errors import ConfigError, DataError
from seropool.results.tables import read_results
from seropool.worklist.pools import deal, plan_strata, planned_sizes, positions
from seropool.worklist.specimens import read_specimens

log = logging.getLogger("seropool")

_SEEDS = 10**6
_OWN_COLUMNS = ("plate", "well", "pool_id", "specimen_id", "pool_result", "result", "seed")
_POSITIVE_POOLS = """
    SELECT round, lab, assay, pool_number, pool_id, parent_id, specimen_id, pool_size, result,
        positive_retests, coalesce(pool_result, result) AS outcome, pool_result IS NULL AS a_test
    FROM used_rows {where}
    QUALIFY bool_or(outcome = 'positive' AND parent_id IS NULL)
        OVER (PARTITION BY round, pool_number)
    ORDER BY round, pool_number, file, line
"""


def make_worklist(
    specimens: pd.DataFrame | str | Path,
    *,
    pool_size: int | None = None,
    plan: pd.DataFrame | str | Path | None = None,
    by: Sequence[str] = (),
    keep: Sequence[str] = (),
    id_column: str | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Deal specimens into pools of `pool_size`, or of the sizes in `plan`, a `design.csv`.

    Pools are drawn at random within `by` and the plan's strata. The result is a lab file in the
    specimens layout with empty results, and has the columns in `keep` too.
    """
    by, keep = ([names] if isinstance(names, str) else list(names) for names in (by, keep))
    if (pool_size is None) == (plan is None):
        raise ConfigError("Give either a pool size or a plan: exactly one of the two.")
    if (pool_size is not None and pool_size < 1) or (seed is not None and seed < 0):
        raise ConfigError("The pool size must be 1 or more, and the seed 0 or more.")
    if taken := set(_OWN_COLUMNS) & {*by, *keep}:
        raise ConfigError(f"The worklist has its own column {min(taken)}. Rename the list's.")
    if isinstance(plan, str | Path):
        plan = _read_plan(Path(plan))
    by = by if plan is None else list(dict.fromkeys([*plan_strata(plan), *by]))
    source = specimens if isinstance(specimens, pd.DataFrame) else Path(specimens)
    table = read_specimens(source, id_column, by, keep)
    size_of = (lambda _: pool_size or 1) if plan is None else planned_sizes(plan, table)
    return deal(table, by, size_of, secrets.randbelow(_SEEDS) if seed is None else seed)


def retest_worklist(directory: str | Path = ".", *, target: str | None = None) -> pd.DataFrame:
    """List the specimens of positive pools that have no retest yet, as tests with empty results.

    A survey with targets needs `target`. The list is as confidential as the lab files.
    """
    from seropool.api.database import connect_survey

    with connect_survey(directory) as database:
        used = database.table("used_rows")
        names = [n for (n,) in used["target"].distinct().fetchall()] if "target" in used else [None]
        if target not in names:
            known = list_names(sorted(filter(None, names))) or "none"
            raise ConfigError(f"Name the target to retest for, if there are targets: {known}.")
        query = _POSITIVE_POOLS.format(where="WHERE target = ?" if target else "")
        rows = database.execute(query, [target] if target else []).df()
    wanted, unnamed = [], 0
    for _, pool in rows.groupby(["round", "pool_number"], sort=False):
        members, tests = pool[~pool["a_test"]], pool[pool["a_test"]]
        followed_up = tests["parent_id"].notna().any() or tests["positive_retests"].notna().any()
        if members.empty or members["specimen_id"].isna().any():
            begun = followed_up or members["result"].notna().any()
            unnamed += not begun and max(len(members), *tests["pool_size"], 0) > 1
        elif len(members) > 1:
            done = members["specimen_id"].isin([*tests["pool_id"], *tests["parent_id"]])
            lacking = members[members["result"].isna() & ~done]
            # Follow-ups that name no member may be of any of them.
            anonymous = ~tests[["pool_id", "parent_id"]].isin(set(members["specimen_id"])).any(
                axis=1
            )
            if anonymous.any():
                unnamed += int(tests["pool_size"][anonymous].sum() < len(lacking))
            else:
                wanted.append(lacking)
    if unnamed:
        log.warning("Positive pools that lack retests, of members without ids: %s.", unnamed)
    due = pd.concat([rows[:0], *wanted], ignore_index=True)
    sheet = pd.DataFrame(positions(np.arange(len(due)))).assign(
        pool_id=due["specimen_id"], parent_id=due["pool_id"], pool_size=1, result=""
    )
    labels = [name for name in ("round", "lab", "assay") if due[name].fillna("").ne("").any()]
    return sheet.join(due[labels])


def _read_plan(path: Path) -> pd.DataFrame:
    try:
        return read_results(path)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path} as a plan: {error}. Give a design.csv.") from None
