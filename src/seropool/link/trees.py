"""A round's tests as trees: each first-stage pool with its retests."""

import re
from dataclasses import dataclass

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.codes import MISSING, lookup_table, positions
from seropool.link.disposition import ARRAY_TESTING, Disposition, RowDispositions
from seropool.link.inherit import MAX_RETEST_DEPTH
from seropool.link.rows import NEGATIVE, POSITIVE, SPECIMENS, TESTS, UNUSABLE
from seropool.link.specimens import PoolMembers

NO_SUCH_POOL = "No pool has this id in this row's round and lab."
_POOL_OR_SPECIMEN = (
    "parent_id",
    "Both a pool and a specimen of another pool have this id.",
    "Give the specimen's id as pool_id, and its pool's as parent_id.",
)


@dataclass
class PoolTrees:
    """Node i is row i; after the rows comes a node for each pool of the specimen layout."""

    row: Ints
    parent: Ints
    size: Ints
    result: Ints
    member: Mask
    """The node is a specimen's row."""
    mixed: Mask
    """The node is a pool that mixes strata."""
    stages: list[Ints]
    """The included nodes: first-stage pools, their retests, the retests of those…"""

    def usable(self) -> Mask:
        return (self.result == NEGATIVE) | (self.result == POSITIVE)

    def informative(self, counted: Ints) -> Mask:
        """Mark the nodes with a usable result, their own or a retest's, or `counted` retests."""
        informative = self.usable()
        informative[counted] = True
        for nodes in reversed(self.stages[1:]):
            informative[self.parent[nodes[informative[nodes]]]] = True
        return informative

    def top(self, joined: Mask | None = None) -> Ints:
        """Each node's furthest ancestor, going up only from the nodes that are `joined`."""
        top = np.arange(len(self.row), dtype=np.int32)
        for nodes in self.stages[1:]:
            nodes = nodes if joined is None else nodes[joined[nodes]]
            top[nodes] = top[self.parent[nodes]]
        return top

    def retests(self) -> Ints:
        """List the included nodes below the first stage."""
        return np.concatenate([np.empty(0, np.int32), *self.stages[1:]])

    def drop_rejected(self, dispositions: RowDispositions) -> None:
        """Take out the nodes whose rows are no longer included, and all their retests."""
        included = dispositions.included[self.row]
        for stage, nodes in enumerate(self.stages):
            if stage:
                orphaned = nodes[included[nodes] & ~included[self.parent[nodes]]]
                dispositions.by_row[orphaned] = Disposition.WITH_INVALID
                included[orphaned] = False
            self.stages[stage] = nodes[included[nodes]]


def build_trees(dispositions: RowDispositions, pools: PoolMembers) -> PoolTrees:
    """Join each retest to its parent, and reject those with none or in a cycle."""
    rows = dispositions.rows
    count, extra = len(rows), len(pools.first)
    member = np.append(rows.layout == SPECIMENS, np.zeros(extra, bool))
    trees = PoolTrees(
        row=np.append(np.arange(count, dtype=np.int32), pools.first),
        parent=np.append(_parents(dispositions, pools), np.full(extra, MISSING, np.int32)),
        size=np.where(member, np.int32(1), np.append(rows.size, pools.size)),
        result=np.append(rows.result, pools.result),
        member=member,
        mixed=np.append(np.zeros(count, bool), pools.mixed),
        stages=[],
    )
    _sort_into_stages(dispositions, trees)
    trees.drop_rejected(dispositions)
    return trees


def _parents(dispositions: RowDispositions, pools: PoolMembers) -> Ints:
    rows = dispositions.rows
    parent = np.full(len(rows), MISSING, np.int32)
    parent[pools.members] = len(rows) + pools.pool
    # An invalid row's parent is looked for too, so that all its problems are listed at once.
    children = positions((rows.parent_id >= 0) & (dispositions.included | rows.rejected))
    if not len(children):
        return parent
    node_of = lookup_table(
        rows.pool_id, positions(dispositions.included & (rows.layout == TESTS)), rows.id_count
    )
    node_of[rows.pool_id[pools.first]] = len(rows) + np.arange(len(pools.first))
    sought = rows.parent_id[children]
    found = node_of[sought]
    if len(pools.members):
        member_of = lookup_table(rows.specimen_id, pools.members, rows.id_count)
        found = np.where(found >= 0, found, member_of[sought])
        # A retest that carries a member's id is a test of that member.
        named = member_of[rows.pool_id[children]]
        own = (named >= 0) & (rows.size[children] == 1) & (parent[named] == found)
        _reject_second_results(dispositions, children[own], named[own])
        either = (found >= len(rows)) & (member_of[sought] >= 0) & (rows.size[children] == 1)
        either &= ~own & (parent[member_of[sought]] != found) & dispositions.included[children]
        dispositions.reject(children[either], lambda *_: _POOL_OR_SPECIMEN)
        found = np.where(own, named, found)
    parent[children] = found
    _reject_orphans(dispositions, children[found < 0])
    return parent


def _reject_second_results(dispositions: RowDispositions, retests: Ints, members: Ints) -> None:
    rows = dispositions.rows
    given = (rows.result[members] >= 0) & (rows.result[members] < UNUSABLE)
    twice = given & (rows.assay[members] == rows.assay[retests]) & dispositions.included[retests]
    dispositions.reject(
        retests[twice],
        lambda _, other: (
            "pool_id",
            f"This specimen's retest is also given in {rows.place(other)}.",
            "Give it once. A repeat needs its own id, and the specimen's as its parent_id.",
        ),
        members[twice],
    )


def _reject_orphans(dispositions: RowDispositions, children: Ints) -> None:
    rows = dispositions.rows
    if not len(children):
        return
    exists = np.zeros(rows.id_count + 1, bool)
    exists[rows.pool_id] = exists[rows.specimen_id] = True
    invalid_parent = exists[rows.parent_id[children]]
    dispositions.by_row[children[invalid_parent & dispositions.included[children]]] = (
        Disposition.WITH_INVALID
    )

    def explain(row: int, _: int) -> tuple[str, str, str]:
        parts = re.split(r"\s*[;,|+&/ ]\s*", rows.id_text("parent_id", row))
        if len(parts) > 1 and rows.are_pool_ids(parts):
            cause = f"This test follows up more than one pool. {ARRAY_TESTING}"
            return "parent_id", cause, "Keep one set of pools that share no specimen."
        return (
            "parent_id",
            NO_SUCH_POOL,
            "Correct the id, or deliver the file that has the pool. A retest with an empty round "
            "and lab takes its pool's.",
        )

    dispositions.reject(children[~invalid_parent], explain)


def _sort_into_stages(dispositions: RowDispositions, trees: PoolTrees) -> None:
    """Excluded rows stand as roots, for `drop_rejected` to take out what follows them."""
    parent = trees.parent
    parent[~dispositions.included[trees.row]] = MISSING
    placed = parent < 0
    trees.stages.append(positions(placed))
    waiting = positions(~placed)
    while len(waiting) and len(trees.stages) <= MAX_RETEST_DEPTH:
        ready = placed[parent[waiting]]
        if not ready.any():
            break
        trees.stages.append(waiting[ready])
        placed[waiting[ready]] = True
        waiting = waiting[~ready]
    if not len(waiting):
        return
    dispositions.by_row[waiting] = Disposition.WITH_INVALID
    dispositions.reject(
        waiting[placed[parent[waiting]]],
        lambda *_: (
            "parent_id",
            f"This test is more than {MAX_RETEST_DEPTH} follow-ups away from its first pool.",
            "Check that parent_id names the pool that a test follows up, not the row before.",
        ),
    )
    # Going up for ever ends at a root or goes round a cycle.
    above = np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        above = above[above]
    dispositions.reject(
        np.unique(above[parent[above] >= 0]),
        lambda *_: (
            "parent_id",
            "Following parent_id from this row leads back to it, in a cycle.",
            "Leave parent_id empty for a first-stage pool.",
        ),
    )
