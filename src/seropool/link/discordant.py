"""Pools whose retests disagree with them. An imperfect assay explains it; a wrong id may too."""

import numpy as np
from pydantic import BaseModel

from seropool.link.codes import positions
from seropool.link.rows import NEGATIVE, POSITIVE, Rows
from seropool.link.trees import PoolTrees

MAX_KEPT = 200


class SplitNegative(BaseModel):
    """A negative pool that was followed up all the same."""

    id: str
    place: str
    doubtful: bool
    """One of its retests is positive, or is in another file."""


def split_negatives(rows: Rows, trees: PoolTrees) -> list[SplitNegative]:
    """List the negative first-stage pools whose parts were tested, the doubtful ones first."""
    nodes = np.concatenate([np.empty(0, np.int32), *trees.stages[1:2]])
    nodes = nodes[(trees.result[trees.parent[nodes]] == NEGATIVE) & trees.usable()[nodes]]
    pool = trees.parent[nodes]
    repeat = trees.size[nodes] == trees.size[pool]
    # A pool that was positive on repeating has every reason to be split.
    split = ~repeat & ~np.isin(pool, pool[repeat & (trees.result[nodes] == POSITIVE)])
    nodes, pool = nodes[split], pool[split]
    apart = (rows.file[nodes] != rows.file[trees.row[pool]]) & ~trees.member[nodes]
    doubtful = np.unique(pool[apart | (trees.result[nodes] == POSITIVE)])
    listed = trees.row[np.append(doubtful, np.setdiff1d(pool, doubtful))[:MAX_KEPT]]
    return [
        SplitNegative(
            id=rows.id_text("pool_id", row), place=rows.place(row), doubtful=at < len(doubtful)
        )
        for at, row in enumerate(listed)
    ]


def first_discordant(rows: Rows, trees: PoolTrees) -> str | None:
    """Name the first test that its retests would rule out, if the assay made no errors."""
    count, nodes = len(trees.row), trees.retests()
    counted = positions(rows.retests > 0)
    if not len(counted) and not len(nodes := nodes[trees.usable()[nodes]]):
        return None
    positive, negative = trees.result == POSITIVE, trees.result == NEGATIVE
    holds_positive, cleared = np.zeros(count, bool), np.zeros(count, np.int32)
    holds_positive[counted] = rows.positive_retests[counted] > 0
    cleared[counted] = rows.retests[counted] - rows.positive_retests[counted]
    for stage in reversed(trees.stages[1:]):
        holds_positive[trees.parent[stage[(positive | holds_positive)[stage]]]] = True
        clear = np.where(negative[stage], trees.size[stage], cleared[stage])
        np.add.at(cleared, trees.parent[stage], clear.astype(np.int32))
    odd = positions((negative & holds_positive) | (positive & (cleared >= trees.size)))
    if not len(odd):
        return None
    row = trees.row[odd].min()
    name = rows.id_text("pool_id", row)
    return f"pool '{name}' ({rows.place(row)})" if name else rows.place(row)
