"""Dividing the deliveries' rows into rounds, and linking each round that has changed."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.common.files import digest
from seropool.common.folder import natural_key
from seropool.intake.canonical import UNKNOWN_ROUND
from seropool.link.canonical_labels import CanonicalLabels
from seropool.link.codes import MISSING, numbers, positions, recode, release_memory
from seropool.link.inherit import AMBIGUOUS
from seropool.link.parsed import inherit_rounds, stack, with_column
from seropool.link.round import LinkedRound, LinkSummary, link_round
from seropool.link.rows import Rows, RowSource
from seropool.reconcile.deliveries import compare_deliveries
from seropool.store.cache import DeliveryCache


@dataclass(frozen=True)
class Round:
    key: str
    """A hash of all that the round's linking depends on."""
    summary: LinkSummary
    consulted: list[RowSource]
    """The files that decided which unplaced retests belong to it."""


@dataclass
class _RoundSources:
    files: set[int] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    unplaced_retests: pa.Table | None = None


def link_rounds(
    sources: Sequence[RowSource], cache: DeliveryCache, canonical: CanonicalLabels
) -> dict[str, Round]:
    """Link each round, in natural order. Rows whose round cannot be told are in UNKNOWN_ROUND."""
    by_round: dict[str, _RoundSources] = defaultdict(_RoundSources)
    for source in sources:
        for column, labels in source.summary.labels.items():
            canonical.learn(column, labels)
    for file, source in enumerate(sources):
        for written in source.summary.rounds:
            round_sources = by_round[canonical.spell("round", written)]
            round_sources.files.add(file)
            round_sources.written.add(written)
    consulted = _place_retests(sources, cache, canonical, by_round)

    shared = _counted_hash(canonical)
    files = [
        digest([s.version.key, s.summary.joined_to, canonical.of(s.summary.labels)])
        for s in sources
    ]
    rounds = {}
    for label in sorted(by_round, key=natural_key):
        round_sources = by_round[label]
        members = [sources[file] for file in sorted(round_sources.files)]
        contents = [files[file] for file in sorted(round_sources.files)]
        own = canonical.for_round(label)
        strata = shared if own is canonical else _counted_hash(own)
        key = digest([label, strata, contents, _timing(members), _unplaced_hash(round_sources)])
        summary = cache.linked(key, partial(_link, members, round_sources, cache, own))
        has_unplaced = any(source.summary.strays for source in members)
        rounds[label] = Round(key, summary, consulted if has_unplaced else [])
    return rounds


def _counted_hash(canonical: CanonicalLabels) -> str:
    return digest([[columns, sorted(cells)] for columns, cells in canonical.counted.items()])


def _link(
    members: list[RowSource],
    round_sources: _RoundSources,
    cache: DeliveryCache,
    canonical: CanonicalLabels,
) -> LinkedRound:
    rows = Rows(_gather(members, round_sources, cache), members, canonical)
    release_memory(len(rows))
    return link_round(rows, canonical, compare_deliveries)


def _gather(
    members: list[RowSource], round_sources: _RoundSources, cache: DeliveryCache
) -> pa.Table:
    release_memory(sum(source.summary.rows_read for source in members))
    table = cache.rows(members, sorted(round_sources.written))
    release_memory(len(table))
    if round_sources.unplaced_retests is not None:
        unplaced_retests = round_sources.unplaced_retests.drop_columns(
            [c for c in ["round"] if c in round_sources.unplaced_retests.column_names]
        )
        table = stack([table, with_column(unplaced_retests, "file", _files_within(round_sources))])
    file, line = (np.diff(table[name].to_numpy()) for name in ("file", "line"))
    if ((file < 0) | ((file == 0) & (line < 0))).any():
        table = table.sort_by([("file", "ascending"), ("line", "ascending")])
    return table


def _files_within(round_sources: _RoundSources) -> Ints:
    assert round_sources.unplaced_retests is not None
    return np.searchsorted(
        sorted(round_sources.files), round_sources.unplaced_retests["file"].to_numpy()
    ).astype(np.int32)


def _place_retests(
    sources: Sequence[RowSource],
    cache: DeliveryCache,
    canonical: CanonicalLabels,
    by_round: dict[str, _RoundSources],
) -> list[RowSource]:
    """Send each unplaced retest to its pool's round. Linking rejects one that has no pool."""
    if not any(source.summary.strays for source in sources):
        return []
    table = unplaced_retests = cache.unplaced_retests(sources)
    children = np.zeros(len(unplaced_retests), bool)
    if "parent_id" in unplaced_retests.column_names:
        table = stack(
            [
                unplaced_retests,
                cache.parent_rows(sources, unplaced_retests["parent_id"].unique().drop_null()),
            ]
        )
        children = table["parent_id"].is_valid().to_numpy()
    own, inherited, written = inherit_rounds(table, children)
    own, inherited = own[: len(unplaced_retests)], inherited[: len(unplaced_retests)]
    fallback_rounds = [source.summary.fallback_round for source in sources]
    spelled = [canonical.spell("round", label) for label in [*written, *fallback_rounds]]
    labels = {label: code for code, label in enumerate({UNKNOWN_ROUND, *spelled})}
    file = numbers(unplaced_retests, "file", np.int32(MISSING))
    found = np.select([inherited >= 0, own >= 0], [inherited, own], len(written) + file)
    found = recode(found, [labels[label] for label in spelled])
    unplaced_retests = with_column(unplaced_retests, "ambiguous", inherited == AMBIGUOUS)
    for label, code in labels.items():
        if len(at := positions(found == code)):
            by_round[label].unplaced_retests = unplaced_retests.take(at)
            by_round[label].files.update(np.unique(file[at]).tolist())
    return [sources[file] for file in np.unique(table["file"].to_numpy())]


def _timing(members: list[RowSource]) -> list[int]:
    """Which files came before which, in numbers that other rounds' files do not shift."""
    batches = [batch for s in members for batch in (s.version.batch, s.version.first_batch)]
    return np.unique(batches, return_inverse=True)[1].tolist()


def _unplaced_hash(round_sources: _RoundSources) -> str:
    if round_sources.unplaced_retests is None:
        return ""
    lines = np.array(
        [
            _files_within(round_sources),
            round_sources.unplaced_retests["line"],
            round_sources.unplaced_retests["ambiguous"],
        ],
        np.int32,
    )
    return hashlib.sha256(lines[:, np.lexsort(lines)].tobytes()).hexdigest()
