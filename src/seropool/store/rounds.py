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
from seropool.link.canonical_labels import Spellings
from seropool.link.codes import MISSING, numbers, recode, release_memory, where
from seropool.link.inherit import AMBIGUOUS
from seropool.link.parsed import inherit_rounds, stack, with_column
from seropool.link.round import Linked, LinkSummary, link_round
from seropool.link.rows import Rows, RowSource
from seropool.store.cache import Shelf


@dataclass(frozen=True)
class Round:
    key: str
    """A hash of all that the round's linking depends on."""
    summary: LinkSummary
    consulted: list[RowSource]
    """The files that decided which strays belong to it."""


@dataclass
class _RoundSources:
    files: set[int] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    strays: pa.Table | None = None


def link_rounds(
    sources: Sequence[RowSource], shelf: Shelf, spellings: Spellings
) -> dict[str, Round]:
    """The rounds in natural order. Rows whose round cannot be told are in UNKNOWN_ROUND."""
    plans: dict[str, _RoundSources] = defaultdict(_RoundSources)
    for source in sources:
        for column, labels in source.reading.labels.items():
            spellings.learn(column, labels)
    for file, source in enumerate(sources):
        for written in source.reading.rounds:
            plan = plans[spellings.spell("round", written)]
            plan.files.add(file)
            plan.written.add(written)
    consulted = _place_strays(sources, shelf, spellings, plans)

    strata = digest(None if spellings.strata is None else sorted(spellings.strata))
    files = [digest([s.version.key, spellings.of(s.reading.labels)]) for s in sources]
    rounds = {}
    for label in sorted(plans, key=natural_key):
        plan = plans[label]
        members = [sources[file] for file in sorted(plan.files)]
        contents = [files[file] for file in sorted(plan.files)]
        key = digest([label, strata, contents, _timing(members), _stray_lines(plan)])
        summary = shelf.linked(key, partial(_link, members, plan, shelf, spellings))
        has_strays = any(source.reading.strays for source in members)
        rounds[label] = Round(key, summary, consulted if has_strays else [])
    return rounds


def _link(
    members: list[RowSource], plan: _RoundSources, shelf: Shelf, spellings: Spellings
) -> Linked:
    rows = Rows(_gather(members, plan, shelf), members, spellings)
    release_memory(len(rows))
    return link_round(rows, spellings)


def _gather(members: list[RowSource], plan: _RoundSources, shelf: Shelf) -> pa.Table:
    release_memory(sum(source.reading.rows_read for source in members))
    table = shelf.rows(members, sorted(plan.written))
    release_memory(len(table))
    if plan.strays is not None:
        strays = plan.strays.drop_columns([c for c in ["round"] if c in plan.strays.column_names])
        table = stack([table, with_column(strays, "file", _files_within(plan))])
    file, line = (np.diff(table[name].to_numpy()) for name in ("file", "line"))
    if ((file < 0) | ((file == 0) & (line < 0))).any():
        table = table.sort_by([("file", "ascending"), ("line", "ascending")])
    return table


def _files_within(plan: _RoundSources) -> Ints:
    assert plan.strays is not None
    return np.searchsorted(sorted(plan.files), plan.strays["file"].to_numpy()).astype(np.int32)


def _place_strays(
    sources: Sequence[RowSource],
    shelf: Shelf,
    spellings: Spellings,
    plans: dict[str, _RoundSources],
) -> list[RowSource]:
    """Send each stray to its pool's round. One with no pool is left for linking to refuse."""
    if not any(source.reading.strays for source in sources):
        return []
    table = strays = shelf.strays(sources)
    heirs = np.zeros(len(strays), bool)
    if "parent_id" in strays.column_names:
        table = stack([strays, shelf.holders(sources, strays["parent_id"].unique().drop_null())])
        heirs = table["parent_id"].is_valid().to_numpy()
    own, inherited, written = inherit_rounds(table, heirs)
    own, inherited = own[: len(strays)], inherited[: len(strays)]
    homes = [source.reading.home for source in sources]
    spelled = [spellings.spell("round", label) for label in [*written, *homes]]
    labels = {label: code for code, label in enumerate({UNKNOWN_ROUND, *spelled})}
    file = numbers(strays, "file", np.int32(MISSING))
    found = np.select([inherited >= 0, own >= 0], [inherited, own], len(written) + file)
    found = recode(found, [labels[label] for label in spelled])
    strays = with_column(strays, "ambiguous", inherited == AMBIGUOUS)
    for label, code in labels.items():
        if len(at := where(found == code)):
            plans[label].strays = strays.take(at)
            plans[label].files.update(np.unique(file[at]).tolist())
    return [sources[file] for file in np.unique(table["file"].to_numpy())]


def _timing(members: list[RowSource]) -> list[int]:
    """Which files came before which, in numbers that other rounds' files do not shift."""
    batches = [batch for s in members for batch in (s.version.batch, s.version.first_batch)]
    return np.unique(batches, return_inverse=True)[1].tolist()


def _stray_lines(plan: _RoundSources) -> str:
    if plan.strays is None:
        return ""
    lines = np.array([_files_within(plan), plan.strays["line"], plan.strays["ambiguous"]], np.int32)
    return hashlib.sha256(lines[:, np.lexsort(lines)].tobytes()).hexdigest()
