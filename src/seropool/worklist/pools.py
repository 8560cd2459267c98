"""Dealing specimens into pools."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from seropool.common.files import digest
from seropool.common.folder import natural_key
from seropool.common.labels import label_key, list_names
from seropool.errors import DataError
from seropool.results.plan import PLAN_COLUMNS
from seropool.worklist.specimens import ID

log = logging.getLogger("seropool")

NEVER_MIXED = ("round", "lab", "assay", "cluster")
"""The members of a pool must agree on these."""
ROWS, COLUMNS = "ABCDEFGH", 12
WELLS = len(ROWS) * COLUMNS
_TAG_LENGTH = 5

SizeOf = Callable[[Mapping[str, str]], int]


def plan_strata(plan: pd.DataFrame) -> list[str]:
    """List the strata columns of a `design.csv`."""
    if not {"round", "pool_size", "specimens"} <= set(plan) or plan.empty:
        raise DataError("This is no plan. Give a round's design.csv, from results/.")
    return [str(name) for name in plan if name not in ("round", "scope", *PLAN_COLUMNS)]


def planned_sizes(plan: pd.DataFrame, specimens: pd.DataFrame) -> SizeOf:
    """Take each stratum's size from the plan's last round. Log how far the list falls short."""
    strata, made_from = plan_strata(plan), plan["round"].iloc[-1]
    plan = plan[plan["round"] == made_from]

    def key(labels: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(label_key(str(labels[name])) for name in strata)

    def records(table: pd.DataFrame) -> list[dict[str, str]]:
        return [dict(zip(map(str, table), row, strict=True)) for row in table.to_numpy().tolist()]

    rows = {key(row): row for row in records(plan)}
    if plan["pool_size"].isna().any() or len(rows) < len(plan):
        raise DataError("The plan must give each stratum one pool size. Use results/design.csv.")
    listed = Counter(map(key, records(specimens)))
    if unknown := [" / ".join(labels) for labels in listed if labels not in rows]:
        raise DataError(
            f"The plan has no stratum {list_names(unknown)}. Correct the labels, or pool those "
            "specimens with --pool-size."
        )
    short = sum(listed[labels] < int(row["specimens"]) for labels, row in rows.items())
    log.info(
        "The plan made from round %s asks for %s specimens. The list has %s, and falls short in "
        "%s of %s strata.",
        *(made_from, plan["specimens"].sum(), len(specimens), short, len(rows)),
    )
    return lambda labels: int(rows[key(labels)]["pool_size"])


def deal(specimens: pd.DataFrame, by: Sequence[str], size_of: SizeOf, seed: int) -> pd.DataFrame:
    """Pool at random within groups, like weights together.

    A group of n gets ⌈n/k⌉ pools whose sizes differ by one at most, so that none is over k.
    The order of the list has no effect.
    """
    rng = np.random.default_rng(seed)
    keys = list(dict.fromkeys([*(name for name in NEVER_MIXED if name in specimens), *by]))
    groups = specimens.groupby([specimens[name].map(label_key) for name in keys] or (lambda _: 0))
    pools = []
    for _, group in sorted(groups, key=lambda each: natural_key(str(each[0]))):
        shuffled = group.sort_values(ID).sample(frac=1, random_state=rng)
        if "weight" in group:
            shuffled = shuffled.sort_values("weight", kind="stable")
        size = size_of({name: group[name].iloc[0] for name in by})
        pools += np.array_split(shuffled.index.to_numpy(), -(-len(group) // size))
    sheet = specimens.loc[np.concatenate(pools)].reset_index(drop=True)
    number = np.repeat(np.arange(len(pools)), [len(pool) for pool in pools])
    # Two lists of one round must not give their pools the same ids.
    tag = digest([sheet[ID].tolist(), number.tolist()])[:_TAG_LENGTH].upper()
    ids = [f"P{tag}-{n + 1:0{len(str(len(pools)))}}" for n in number]
    front = pd.DataFrame({**positions(number), "pool_id": ids, ID: sheet.pop(ID)})
    return pd.concat([front.assign(pool_result="", result=""), sheet], axis=1).assign(seed=seed)


def positions(number: np.ndarray) -> dict[str, list[int] | list[str]]:
    """Place tests, numbered from 0, on 96-well plates: A1, B1 and so on down each column."""
    plate, well = np.divmod(number, WELLS)
    wells = [f"{ROWS[at % len(ROWS)]}{at // len(ROWS) + 1}" for at in well]
    return {"plate": (plate + 1).tolist(), "well": wells}
