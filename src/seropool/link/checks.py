"""Checks that a round's pools suit the survey, and that follow-ups fit the pools they split."""

from functools import cache

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.link.canonical_labels import Spellings
from seropool.link.codes import first_of, group, index_by, where
from seropool.link.disposition import ARRAY_TESTING, Audit
from seropool.link.rows import POSITIVE
from seropool.link.trees import PoolTrees


def refuse_ambiguous_rounds(audit: Audit) -> None:
    audit.refuse(
        where(audit.rows.ambiguous),
        lambda *_: (
            "parent_id",
            "More than one round has a pool with this id, and this row does not say which.",
            "Give the row its pool's round, in a column or with `input.from_path`.",
        ),
    )


def check_population(audit: Audit, spellings: Spellings) -> None:
    rows = audit.rows
    if spellings.strata is None:
        return
    absent = np.array([None not in s and s not in spellings.strata for s in rows.strata], bool)
    explain = cache(spellings.explain_absence)
    at = where(absent[rows.stratum] & (rows.parent_id < 0) & (audit.live | rows.rejected))
    audit.refuse(at, lambda row, _: explain(rows.strata[rows.stratum[row]]))


def check_all_or_none(audit: Audit, column: str, given: Mask) -> None:
    """Weights and clusters mean nothing unless every first-stage pool of the round has one."""
    rows = audit.rows
    first_stage = audit.live & (rows.parent_id < 0)
    if not len(having := where(first_stage & given)):
        return
    lacking = where(first_stage & ~given)
    audit.refuse(
        lacking,
        lambda _, other: (
            column,
            f"This row has no {column}, but {rows.place(other)}, in the same round, has one.",
            f"Give every row one, or ignore them all: input: {{columns: {{{column}: null}}}}",
        ),
        np.full(len(lacking), having[0]),
    )


def check_follow_ups(audit: Audit, forest: PoolTrees) -> Ints:
    """Refuse those that do not fit. Returns the rows whose `positive_retests` add tests."""
    _check_sizes(audit, forest)
    _check_strata(audit, forest)
    forest.drop_refused(audit)
    # A pool and its repeats are the same material, and all their parts must fit in it together.
    repeat = (forest.size == forest.size[forest.parent]) & ~forest.member
    material = forest.top(repeat)
    nodes = forest.follow_ups()
    counted = where(audit.live & (audit.rows.retests > 0))
    nodes = nodes[forest.informative(counted)[nodes] & ~repeat[nodes]]
    parts, members = nodes[~forest.member[nodes]], nodes[forest.member[nodes]]
    _check_members_known(audit, forest, material, parts, members, counted)
    _check_fit(audit, forest, material[forest.parent[parts]], parts)
    counted = _check_counted_retests(audit, forest, material, parts, counted)
    forest.drop_refused(audit)
    return counted[audit.live[counted]]


def _check_sizes(audit: Audit, forest: PoolTrees) -> None:
    rows, nodes = audit.rows, forest.follow_ups()
    larger = nodes[forest.size[nodes] > forest.size[forest.parent[nodes]]]
    audit.refuse(
        larger,
        lambda row, other: (
            "pool_size",
            f"This is larger than the pool it follows up, which has "
            f"{forest.size[forest.parent[row]]} ({rows.place(other)}).",
            "Correct one of the sizes, or the parent_id.",
        ),
        forest.row[forest.parent[larger]],
    )


def _check_strata(audit: Audit, forest: PoolTrees) -> None:
    rows, nodes = audit.rows, forest.follow_ups()
    source = forest.top(~forest.member)[nodes]
    stated = np.array([any(stratum) for stratum in rows.strata], bool)[rows.stratum[nodes]]
    suspect = stated & ~forest.mixed[source]
    nodes, source = nodes[suspect], forest.row[source[suspect]]
    suspect = rows.stratum[nodes] != rows.stratum[source]
    nodes, source = nodes[suspect], source[suspect]

    def odd_column(row: int, other: int) -> str:
        own, theirs = rows.strata[rows.stratum[row]], rows.strata[rows.stratum[other]]
        labels = zip(rows.stratum_names, own, theirs, strict=True)
        return next((column for column, a, b in labels if a is not None and a != b), "")

    pair = group(rows.stratum[nodes], rows.stratum[source])
    odd = np.array([bool(odd_column(nodes[i], source[i])) for i in first_of(pair)], bool)[pair]
    audit.refuse(
        nodes[odd],
        lambda row, other: (
            odd_column(row, other),
            f"The pool that this test follows up has '{rows.shown(odd_column(row, other), other)}' "
            f"({rows.place(other)}).",
            "Leave it empty to inherit the pool's. For pools that mix strata use the specimen "
            "layout, with a row for each member.",
        ),
        source[odd],
    )


def _check_members_known(
    audit: Audit, forest: PoolTrees, material: Ints, parts: Ints, members: Ints, counted: Ints
) -> None:
    """Where a pool's members differ, a part of it must say which of them it holds."""
    rows = audit.rows
    distinct = forest.mixed.copy()
    distinct[forest.parent[members]] = True
    if not distinct.any():
        return
    nodes = np.union1d(
        parts[distinct[material[forest.parent[parts]]]], counted[distinct[material[counted]]]
    )
    audit.refuse(
        nodes,
        lambda _, other: (
            "parent_id",
            "This does not say which members were retested, and the pool mixes strata or has "
            f"members with retests of their own ({rows.place(other)}).",
            "Give the specimen's id as this row's pool_id or parent_id, or put the retest in the "
            "member's `result`.",
        ),
        forest.row[forest.top()[nodes]],
    )


def _check_fit(audit: Audit, forest: PoolTrees, whole: Ints, parts: Ints) -> None:
    rows = audit.rows
    total = np.zeros(len(forest.row), np.int64)
    np.add.at(total, whole, forest.size[parts].astype(np.int64))
    over = (total > forest.size)[whole] & audit.live[parts]
    whole_of = dict(zip(parts[over].tolist(), whole[over].tolist(), strict=True))
    audit.refuse(
        parts[over],
        lambda row, other: (
            "parent_id",
            f"The follow-ups of this pool hold {total[whole_of[row]]} specimens, but it has "
            f"{forest.size[whole_of[row]]} ({rows.place(other)}). {ARRAY_TESTING}",
            "Give each retest once, with an id if files repeat it. As parent_id, a repeat names "
            "the test it repeats, and a retest the smallest pool it was in.",
        ),
        forest.row[whole[over]],
    )


def _check_counted_retests(
    audit: Audit, forest: PoolTrees, material: Ints, parts: Ints, counted: Ints
) -> Ints:
    """Retests given both as `positive_retests` and as rows count once, and must agree."""
    rows, count = audit.rows, len(forest.row)
    if not len(counted):
        return counted
    counter = index_by(material, counted, count)
    again = counted[counter[material[counted]] != counted]
    audit.refuse(
        again,
        lambda _, other: (
            "positive_retests",
            f"The retests of this pool are also counted in {rows.place(other)}.",
            "Count them on one row.",
        ),
        counter[material[again]],
    )
    parts = parts[audit.live[parts]]
    counter = counter[material[forest.parent[parts]]]
    parts, counter = parts[counter >= 0], counter[counter >= 0]
    single = forest.size[parts] == 1
    positive = single & (forest.result[parts] == POSITIVE)
    agrees = (
        (np.bincount(counter, minlength=count)[counter] == rows.retests[counter])
        & (np.bincount(counter[single], minlength=count)[counter] == rows.retests[counter])
        & (
            np.bincount(counter[positive], minlength=count)[counter]
            == rows.positive_retests[counter]
        )
    )
    audit.refuse(
        parts[~agrees],
        lambda _, other: (
            "parent_id",
            f"The rows that follow up this pool do not match its {rows.positive_retests[other]} "
            f"positive of {rows.retests[other]} retests ({rows.place(other)}).",
            "Give the retests either as rows or as positive_retests, or make the two agree.",
        ),
        counter[~agrees],
    )
    return np.setdiff1d(counted, counter[agrees])
