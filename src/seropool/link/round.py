"""One round: from its rows to its pattern counts, with every row accounted for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from seropool.common.arrays import Ints
from seropool.link.canonical_labels import CanonicalLabels
from seropool.link.checks import (
    check_all_or_none,
    check_covariates,
    check_population,
    check_retests,
    reject_ambiguous_rounds,
    warn_of_retests_covariates,
)
from seropool.link.codes import MISSING, positions
from seropool.link.discordant import SplitNegative, first_discordant, split_negatives
from seropool.link.disposition import REASONS, Disposition, RowDispositions, RowProblem
from seropool.link.duplicates import deduplicate, warn_of_idle_corrections
from seropool.link.patterns.count import count_patterns
from seropool.link.patterns.people import hash_specimens
from seropool.link.rows import COUNTS, NO_DAY, PENDING, TESTS, UNUSABLE, Rows, RowSource, iso_date
from seropool.link.sampling import check_one_population_each, check_sample_fits_population
from seropool.link.specimens import deduplicate_specimens, gather_pools
from seropool.link.trees import PoolTrees, build_trees
from seropool.results.data_warning import DataWarning
from seropool.results.quality import LabelMatch


class LinkSummary(BaseModel):
    """All that linking found, but for the tables."""

    fates: dict[str, int]
    rows_by_file: dict[str, int]
    specimens_used: int
    specimens_excluded: dict[str, int]
    findings: list[RowProblem]
    notes: list[str]
    warnings: list[DataWarning]
    corrections: dict[str, int]
    label_matches: list[LabelMatch]
    labs: list[str]
    specimens_by_lab: dict[str, int]
    """For the labs that have a usable result."""
    assays: list[str]
    first_date: str | None
    last_date: str | None
    split_negatives: list[SplitNegative] = []
    discordant_pool: str | None = None


class LinkedRound(NamedTuple):
    summary: LinkSummary
    patterns: pa.Table
    dispositions: RowDispositions
    trees: PoolTrees


def link_round(
    rows: Rows, canonical: CanonicalLabels, inspect: Callable[[RowDispositions, PoolTrees], None]
) -> LinkedRound:
    """Deduplicate and check a round's rows, join retests to their pools, and count patterns.

    `inspect` may add warnings. It sees the linked rows while their ids' text is still there.
    """
    dispositions = RowDispositions(rows)
    reject_ambiguous_rounds(dispositions)
    named = positions(dispositions.included & (rows.layout == TESTS) & (rows.pool_id >= 0))
    deduplicate(dispositions, named, rows.pool_id[named])
    deduplicate_specimens(dispositions)
    warn_of_idle_corrections(dispositions)
    check_population(dispositions, canonical)
    check_all_or_none(dispositions, "weight", ~np.isnan(rows.weight))
    check_all_or_none(dispositions, "cluster", rows.cluster >= 0)
    check_one_population_each(dispositions)
    check_covariates(dispositions)
    pools = gather_pools(dispositions)
    trees = build_trees(dispositions, pools)
    check_sample_fits_population(dispositions, trees)
    counted = check_retests(dispositions, trees)
    warn_of_retests_covariates(dispositions, trees)
    inspect(dispositions, trees)
    split, discordant = split_negatives(rows, trees), first_discordant(rows, trees)
    people = hash_specimens(rows, trees)
    rows.forget_id_texts()
    patterns = count_patterns(dispositions, trees, pools, counted, people)
    used, excluded, by_lab = _leave_out_unusable(dispositions, trees, counted)
    summary = _summarise(dispositions, used, excluded, by_lab)
    summary.split_negatives, summary.discordant_pool = split, discordant
    return LinkedRound(summary, patterns, dispositions, trees)


def _leave_out_unusable(
    dispositions: RowDispositions, trees: PoolTrees, counted: Ints
) -> tuple[int, dict[str, int], dict[str, int]]:
    """Exclude the rows with unusable results, and count the specimens: used, not, and by lab."""
    rows, informative = dispositions.rows, trees.informative(counted)
    disposition_of = np.where(
        trees.result == PENDING, np.int8(Disposition.PENDING), np.int8(Disposition.UNUSABLE)
    )
    unusable = dispositions.included & (rows.layout == TESTS) & (rows.result >= UNUSABLE)
    unusable[counted] = False
    members = positions(dispositions.included & trees.member[: len(rows)])
    idle = ~informative[trees.parent[members]]
    dispositions.by_row[unusable] = disposition_of[: len(rows)][unusable]
    dispositions.by_row[members[idle]] = disposition_of[trees.parent[members[idle]]]

    roots = trees.stages[0]
    counts = rows.layout[trees.row[roots]] == COUNTS
    roots, counts = roots[~counts], roots[counts]
    used, lost = roots[informative[roots]], roots[~informative[roots]]
    if rescued := int((trees.result[used] >= UNUSABLE).sum()):
        dispositions.notes.append(
            f"{rescued:,} pool(s) with no usable result count through their retests."
        )
    if retests := int((rows.result[members[~idle]] >= UNUSABLE).sum()):
        dispositions.notes.append(
            f"{retests:,} specimen(s) have an unusable or pending retest, and count through their "
            "pool alone."
        )
    in_counts = rows.size[counts].astype(np.int64) * rows.pools[counts] + rows.larger_pools[counts]
    sizes = np.append(trees.size[used], in_counts)
    by_lab = {}
    if rows.labs:
        totals = np.bincount(rows.lab[np.append(trees.row[used], counts)] + 1, sizes)[1:]
        by_lab = {lab: int(n) for lab, n in zip(rows.labs, totals, strict=False) if n}
    by_disposition = np.bincount(disposition_of[lost], trees.size[lost])
    excluded = {REASONS[Disposition(i)]: int(n) for i, n in enumerate(by_disposition) if n}
    return int(sizes.sum()), excluded, by_lab


def _summarise(
    dispositions: RowDispositions,
    specimens: int,
    specimens_excluded: dict[str, int],
    by_lab: dict[str, int],
) -> LinkSummary:
    rows, used = dispositions.rows, dispositions.included
    days = rows.day[used & (rows.parent_id < 0) & (rows.day != NO_DAY)]
    labs = np.zeros(len(rows.labs) + 1, bool)
    labs[rows.lab[used] if rows.labs else MISSING] = True
    assays = np.zeros(len(rows.assays) + 1, bool)
    assays[rows.assay[used] if len(rows.assays) > 1 else 0] = True
    return LinkSummary(
        fates={
            REASONS[f]: n
            for f in Disposition
            if (n := int((dispositions.by_row == np.int8(f)).sum()))
        },
        rows_by_file=_rows_by_file(rows.file, rows.sources),
        specimens_used=specimens,
        specimens_excluded=specimens_excluded,
        findings=dispositions.findings,
        notes=dispositions.notes,
        warnings=dispositions.warnings,
        corrections=dispositions.corrections,
        label_matches=rows.matches,
        labs=[lab for lab, seen in zip(rows.labs, labs, strict=False) if seen],
        specimens_by_lab=by_lab,
        assays=sorted(name for name, seen in zip(rows.assays, assays, strict=False) if seen),
        first_date=iso_date(days.min()) if len(days) else None,
        last_date=iso_date(days.max()) if len(days) else None,
    )


def _rows_by_file(file: Ints, sources: Sequence[RowSource]) -> dict[str, int]:
    counts = np.diff(np.searchsorted(file, np.arange(len(sources) + 1, dtype=file.dtype)))
    return {s.version.name: int(n) for s, n in zip(sources, counts, strict=True)}
