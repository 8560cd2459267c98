"""One round: from its rows to its pattern counts, with every row accounted for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from seropool.common.arrays import Ints
from seropool.link.canonical_labels import Spellings
from seropool.link.checks import (
    check_all_or_none,
    check_follow_ups,
    check_population,
    refuse_ambiguous_rounds,
)
from seropool.link.codes import MISSING, where
from seropool.link.disposition import REASONS, Audit, Fate, Finding
from seropool.link.duplicates import count_once, warn_of_idle_corrections
from seropool.link.patterns import count_patterns
from seropool.link.repeated_files import warn_of_ids_without_lab, warn_of_repeated_files
from seropool.link.rows import COUNTS, NO_DAY, PENDING, TESTS, UNUSABLE, Rows, RowSource, iso_date
from seropool.link.specimens import count_specimens_once, gather_pools
from seropool.link.trees import PoolTrees, grow_forest
from seropool.results.quality import LabelMatch


class LinkSummary(BaseModel):
    """All that linking found, but for the tables."""

    fates: dict[str, int]
    rows_by_file: dict[str, int]
    specimens_used: int
    specimens_excluded: dict[str, int]
    findings: list[Finding]
    notes: list[str]
    warnings: list[str]
    corrections: dict[str, int]
    label_matches: list[LabelMatch]
    labs: list[str]
    first_date: str | None
    last_date: str | None


class Linked(NamedTuple):
    summary: LinkSummary
    patterns: pa.Table
    audit: Audit
    forest: PoolTrees


def link_round(rows: Rows, spellings: Spellings) -> Linked:
    audit = Audit(rows)
    refuse_ambiguous_rounds(audit)
    named = where(audit.live & (rows.layout == TESTS) & (rows.pool_id >= 0))
    count_once(audit, named, rows.pool_id[named])
    count_specimens_once(audit)
    warn_of_idle_corrections(audit)
    check_population(audit, spellings)
    check_all_or_none(audit, "weight", ~np.isnan(rows.weight))
    check_all_or_none(audit, "cluster", rows.cluster >= 0)
    pools = gather_pools(audit)
    forest = grow_forest(audit, pools)
    counted = check_follow_ups(audit, forest)
    warn_of_repeated_files(audit)
    warn_of_ids_without_lab(audit)
    rows.forget_id_texts()
    patterns = count_patterns(rows, forest, pools, counted)
    used, excluded = _leave_out_unusable(audit, forest, counted)
    return Linked(_summarise(audit, used, excluded), patterns, audit, forest)


def _leave_out_unusable(
    audit: Audit, forest: PoolTrees, counted: Ints
) -> tuple[int, dict[str, int]]:
    """Settle the fate of unusable results, and count the specimens used and not."""
    rows, informative = audit.rows, forest.informative(counted)
    fate_of = np.where(forest.result == PENDING, np.int8(Fate.PENDING), np.int8(Fate.UNUSABLE))
    unusable = audit.live & (rows.layout == TESTS) & (rows.result >= UNUSABLE)
    unusable[counted] = False
    members = where(audit.live & forest.member[: len(rows)])
    idle = ~informative[forest.parent[members]]
    audit.fate[unusable] = fate_of[: len(rows)][unusable]
    audit.fate[members[idle]] = fate_of[forest.parent[members[idle]]]

    roots = forest.stages[0]
    counts = rows.layout[forest.row[roots]] == COUNTS
    roots, counts = roots[~counts], roots[counts]
    used, lost = roots[informative[roots]], roots[~informative[roots]]
    if rescued := int((forest.result[used] >= UNUSABLE).sum()):
        audit.notes.append(
            f"{rescued:,} pool(s) with no usable result count through their retests."
        )
    if retests := int((rows.result[members[~idle]] >= UNUSABLE).sum()):
        audit.notes.append(
            f"{retests:,} specimen(s) have an unusable or pending retest, and count through their "
            "pool alone."
        )
    specimens = forest.size[used].sum(dtype=np.int64)
    specimens += (rows.size[counts].astype(np.int64) * rows.pools[counts]).sum()
    by_fate = np.bincount(fate_of[lost], forest.size[lost])
    return int(specimens), {REASONS[Fate(i)]: int(n) for i, n in enumerate(by_fate) if n}


def _summarise(audit: Audit, specimens: int, specimens_excluded: dict[str, int]) -> LinkSummary:
    rows, used = audit.rows, audit.live
    days = rows.day[used & (rows.parent_id < 0) & (rows.day != NO_DAY)]
    labs = np.zeros(len(rows.labs) + 1, bool)
    labs[rows.lab[used] if rows.labs else MISSING] = True
    return LinkSummary(
        fates={REASONS[f]: n for f in Fate if (n := int((audit.fate == np.int8(f)).sum()))},
        rows_by_file=_rows_by_file(rows.file, rows.sources),
        specimens_used=specimens,
        specimens_excluded=specimens_excluded,
        findings=audit.findings,
        notes=audit.notes,
        warnings=audit.warnings,
        corrections=audit.corrections,
        label_matches=rows.matches,
        labs=[lab for lab, seen in zip(rows.labs, labs, strict=False) if seen],
        first_date=iso_date(days.min()) if len(days) else None,
        last_date=iso_date(days.max()) if len(days) else None,
    )


def _rows_by_file(file: Ints, sources: Sequence[RowSource]) -> dict[str, int]:
    counts = np.diff(np.searchsorted(file, np.arange(len(sources) + 1, dtype=file.dtype)))
    return {s.version.name: int(n) for s, n in zip(sources, counts, strict=True)}
