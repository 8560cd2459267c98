"""Checks that a round's pools suit the survey, and that retests fit the pools they split."""

from functools import cache, partial

import numpy as np

from seropool.common.arrays import Ints, Mask
from seropool.intake.canonical import COVARIATE
from seropool.intake.problems import in_yaml
from seropool.link.canonical_labels import CanonicalLabels, Stratum
from seropool.link.codes import first_position, group_codes, lookup_table, positions
from seropool.link.disposition import ARRAY_TESTING, RowDispositions
from seropool.link.rows import POSITIVE
from seropool.link.trees import PoolTrees


def reject_ambiguous_rounds(dispositions: RowDispositions) -> None:
    """Reject retests whose parent's id is in more than one round."""
    dispositions.reject(
        positions(dispositions.rows.ambiguous),
        lambda *_: (
            "parent_id",
            "More than one round has a pool with this id, and this row does not say which.",
            "Give the row its pool's round, in a column or with `input.from_path`.",
        ),
    )


def check_population(dispositions: RowDispositions, canonical: CanonicalLabels) -> None:
    """Reject first-stage pools of a stratum that the population table lacks."""
    rows = dispositions.rows
    if not canonical.counted:
        return
    absent = np.array([None not in s and canonical.lacks(s) for s in rows.strata], bool)
    explain = cache(canonical.explain_absence)
    at = positions(
        absent[rows.stratum] & (rows.parent_id < 0) & (dispositions.included | rows.rejected)
    )
    dispositions.reject(at, lambda row, _: explain(rows.strata[rows.stratum[row]]))


def check_all_or_none(dispositions: RowDispositions, column: str, given: Mask) -> None:
    """Reject first-stage pools that lack a weight or cluster, if another of the round has one."""
    rows = dispositions.rows
    first_stage = dispositions.included & (rows.parent_id < 0)
    if not len(having := positions(first_stage & given)):
        return
    lacking = positions(first_stage & ~given)
    dispositions.reject(
        lacking,
        lambda _, other: (
            column,
            f"This row has no {column}, but {rows.place(other)}, in the same round, has one.",
            f"Give every row one, or ignore them all: input: {{columns: {{{column}: null}}}}",
        ),
        np.full(len(lacking), having[0]),
    )


def check_covariates(dispositions: RowDispositions) -> None:
    """Reject text in a term that is mostly numbers: a slope and levels would both be guesses."""
    for term in dispositions.rows.covariates:
        at = np.array(list(term.stray), np.int32)
        name = in_yaml(term.name)
        explanation = (
            COVARIATE + term.name,
            f"This is not a number, and most values of {term.name} in its round are.",
            f'For a slope, correct it, or: input: {{recode: {{{name}: {{TEXT: NUMBER}}}}}} with "" '
            f"for a missing one. For categories: regression: {{reference: {{{name}: LEVEL}}}}",
        )
        dispositions.reject(at[dispositions.included[at]], partial(_always, explanation))


def _always(explanation: tuple[str, str, str], *_: int) -> tuple[str, str, str]:
    return explanation


def warn_of_retests_covariates(dispositions: RowDispositions, trees: PoolTrees) -> None:
    """Only positive pools have retests, so their covariates cannot stand for their pools'."""
    rows = dispositions.rows
    if not rows.covariates:
        return
    nodes = trees.retests()
    nodes = nodes[~trees.member[nodes]]
    source = trees.top(~trees.member)[nodes]
    nodes, source = nodes[source < len(rows)], source[source < len(rows)]
    for term in rows.covariates:
        if len(odd := nodes[(term.codes[nodes] >= 0) & (term.codes[nodes] != term.codes[source])]):
            dispositions.warn(
                "unused-covariates",
                f"{len(odd):,} retest(s) have a value of {term.name} that differs from their "
                f"pool's or specimen's and was not used, the first at {rows.place(odd.min())}. To "
                "give each member its own, use the specimen layout.",
            )


def check_retests(dispositions: RowDispositions, trees: PoolTrees) -> Ints:
    """Reject retests that do not fit. Returns the rows whose `positive_retests` add tests."""
    _check_sizes(dispositions, trees)
    rows = dispositions.rows
    _check_strata(dispositions, trees, rows.stratum, rows.strata, list(rows.stratum_names))
    if names := list(rows.sampling_names):
        trees.drop_rejected(dispositions)
        _check_strata(dispositions, trees, rows.sampling_stratum, rows.sampling_strata, names, True)
    trees.drop_rejected(dispositions)
    # A pool and its repeats are one pool, and all their parts must fit in it together.
    repeat = (trees.size == trees.size[trees.parent]) & ~trees.member
    pool = trees.top(repeat)
    nodes = trees.retests()
    counted = positions(dispositions.included & (dispositions.rows.retests > 0))
    nodes = nodes[trees.informative(counted)[nodes] & ~repeat[nodes]]
    parts, members = nodes[~trees.member[nodes]], nodes[trees.member[nodes]]
    _check_members_known(dispositions, trees, pool, parts, members, counted)
    _check_fit(dispositions, trees, pool[trees.parent[parts]], parts)
    counted = _check_counted_retests(dispositions, trees, pool, parts, counted)
    trees.drop_rejected(dispositions)
    return counted[dispositions.included[counted]]


def _check_sizes(dispositions: RowDispositions, trees: PoolTrees) -> None:
    rows, nodes = dispositions.rows, trees.retests()
    larger = nodes[trees.size[nodes] > trees.size[trees.parent[nodes]]]
    dispositions.reject(
        larger,
        lambda row, other: (
            "pool_size",
            f"This is larger than the pool it follows up, which has "
            f"{trees.size[trees.parent[row]]} ({rows.place(other)}).",
            "Correct one of the sizes, or the parent_id.",
        ),
        trees.row[trees.parent[larger]],
    )


def _check_strata(
    dispositions: RowDispositions,
    trees: PoolTrees,
    stratum: Ints,
    strata: list[Stratum],
    columns: list[str],
    never_mixed: bool = False,
) -> None:
    """A retest that states strata, or sampling strata, must state those of what it follows up."""
    rows, nodes = dispositions.rows, trees.retests()
    source = trees.top(~trees.member)[nodes]
    stated = np.array([any(labels) for labels in strata], bool)[stratum[nodes]]
    suspect = stated & (never_mixed | ~trees.mixed[source])
    nodes, source = nodes[suspect], trees.row[source[suspect]]
    suspect = stratum[nodes] != stratum[source]
    nodes, source = nodes[suspect], source[suspect]

    def odd_column(row: int, other: int) -> str:
        labels = zip(columns, strata[stratum[row]], strata[stratum[other]], strict=True)
        return next((column for column, a, b in labels if a is not None and a != b), "")

    pair = group_codes(stratum[nodes], stratum[source])
    odd = np.array([bool(odd_column(nodes[i], source[i])) for i in first_position(pair)], bool)[
        pair
    ]
    dispositions.reject(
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
    dispositions: RowDispositions,
    trees: PoolTrees,
    pool: Ints,
    parts: Ints,
    members: Ints,
    counted: Ints,
) -> None:
    """Where a pool's members differ, a part of it must say which of them it holds."""
    rows = dispositions.rows
    distinct = trees.mixed.copy()
    distinct[trees.parent[members]] = True
    if not distinct.any():
        return
    nodes = np.union1d(parts[distinct[pool[trees.parent[parts]]]], counted[distinct[pool[counted]]])
    dispositions.reject(
        nodes,
        lambda _, other: (
            "parent_id",
            "This does not say which members were retested, and the pool mixes strata or has "
            f"members with retests of their own ({rows.place(other)}).",
            "Give the specimen's id as this row's pool_id or parent_id, or put the retest in the "
            "member's `result`.",
        ),
        trees.row[trees.top()[nodes]],
    )


def _check_fit(dispositions: RowDispositions, trees: PoolTrees, whole: Ints, parts: Ints) -> None:
    rows = dispositions.rows
    total = np.zeros(len(trees.row), np.int64)
    np.add.at(total, whole, trees.size[parts].astype(np.int64))
    over = (total > trees.size)[whole] & dispositions.included[parts]
    whole_of = dict(zip(parts[over].tolist(), whole[over].tolist(), strict=True))
    dispositions.reject(
        parts[over],
        lambda row, other: (
            "parent_id",
            f"The follow-ups of this pool hold {total[whole_of[row]]} specimens, but it has "
            f"{trees.size[whole_of[row]]} ({rows.place(other)}). {ARRAY_TESTING}",
            "Give each retest once, with an id if files repeat it. As parent_id, a repeat names "
            "the test it repeats, and a retest the smallest pool it was in.",
        ),
        trees.row[whole[over]],
    )


def _check_counted_retests(
    dispositions: RowDispositions, trees: PoolTrees, pool: Ints, parts: Ints, counted: Ints
) -> Ints:
    """Retests given both as `positive_retests` and as rows count once, and must agree."""
    rows, count = dispositions.rows, len(trees.row)
    if not len(counted):
        return counted
    counter = lookup_table(pool, counted, count)
    again = counted[counter[pool[counted]] != counted]
    dispositions.reject(
        again,
        lambda _, other: (
            "positive_retests",
            f"The retests of this pool are also counted in {rows.place(other)}.",
            "Count them on one row.",
        ),
        counter[pool[again]],
    )
    parts = parts[dispositions.included[parts]]
    counter = counter[pool[trees.parent[parts]]]
    parts, counter = parts[counter >= 0], counter[counter >= 0]
    single = trees.size[parts] == 1
    positive = single & (trees.result[parts] == POSITIVE)
    agrees = (
        (np.bincount(counter, minlength=count)[counter] == rows.retests[counter])
        & (np.bincount(counter[single], minlength=count)[counter] == rows.retests[counter])
        & (
            np.bincount(counter[positive], minlength=count)[counter]
            == rows.positive_retests[counter]
        )
    )
    dispositions.reject(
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
