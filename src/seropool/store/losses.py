"""What replacements have lost: counted into the ledger once, and warned of until it is back."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from seropool.common.folder import round_slug
from seropool.intake.joins.joining import key_hashes
from seropool.link.parsed import stack
from seropool.link.rows import RowSource
from seropool.reconcile.replacements import Loss, Replacement, find_loss
from seropool.record.acceptance import acceptances
from seropool.record.ledger import Entry
from seropool.record.versions import CurrentVersions, Version
from seropool.results.data_warning import DataWarning
from seropool.store.cache import DeliveryCache
from seropool.store.resolve import ResolvedSurvey


class Losses:
    """Compares replaced versions with the deliveries that count now."""

    def __init__(
        self, versions: CurrentVersions, resolved: ResolvedSurvey, cache: DeliveryCache
    ) -> None:
        self._versions, self._resolved, self._cache = versions, resolved, cache
        self._found: dict[int, Loss | None] = {}

    def counted_in(self, entry: Entry) -> Entry:
        """Fill in `lost`, so that later runs read only the old versions that matter."""
        if entry.event != "replaced":
            return entry
        loss = self._loss(entry)
        return entry.model_copy(update={"lost": loss.results if loss else 0})

    def held(
        self, ledger: Sequence[Entry], known: int, released: Collection[str]
    ) -> list[DataWarning]:
        """List the replacements after entry `known` that may not enter until they are accepted."""
        accepted, held = acceptances(ledger), []
        for entry in ledger[known:]:
            if entry.lost and (loss := self._loss(entry)):
                gone = self._vanished(released)
                emptied = [label for label in loss.rounds if round_slug(label) in gone]
                replacement = self._replacement(entry)
                if (loss.is_most or emptied) and replacement.id not in accepted:
                    held.append(replacement.held(loss, emptied))
        return held

    def warnings(self, ledger: Sequence[Entry], released: Collection[str]) -> Iterator[DataWarning]:
        """Warn of each loss that lasts, on the pages of both versions' rounds."""
        accepted = acceptances(ledger)
        withdrawn = {version.key for version in self._versions.withdrawn}
        erased = self._versions.erased
        meant = [e for e in ledger if (e.name, e.sha256) in withdrawn or e.sha256 in erased]
        explained = {label for entry in meant for label in entry.rounds}
        for entry in ledger:
            if not entry.lost or {entry.sha256, entry.previous_sha256} <= erased:
                continue
            replacement = self._replacement(entry)
            # What an erased version had cannot be looked for, so its loss stays until accepted.
            if replacement.id in accepted or replacement.old.sha256 in erased:
                assert replacement.old.entry is not None
                warning = replacement.recorded(entry.lost)
                rounds = ledger[replacement.old.entry - 1].rounds
            elif loss := self._loss(entry):
                warning, rounds = replacement.warning(loss), loss.rounds
            else:
                continue
            explained.update(rounds)
            yield from map(warning.shown_in, dict.fromkeys([None, *rounds, *entry.rounds]))
        for slug in sorted(self._vanished(released) - set(map(round_slug, explained))):
            yield DataWarning.of(
                "released-round-gone",
                f"Round {slug} is in releases/, but has no results now. Check whether a setting "
                "has renamed it or left its rows out.",
            )

    def _vanished(self, released: Collection[str]) -> set[str]:
        rounds = self._resolved.rounds
        return set(released) - {round_slug(r) for r in rounds if rounds[r].summary.specimens_used}

    def _replacement(self, entry: Entry) -> Replacement:
        old = next(
            version
            for version in reversed(self._versions.replaced)
            if version.name == entry.name and (version.entry or 0) < entry.entry
        )
        return Replacement(old, entry.sha256)

    def _loss(self, entry: Entry) -> Loss | None:
        if entry.entry not in self._found:
            self._found[entry.entry] = self._compare(self._replacement(entry).old, entry)
        return self._found[entry.entry]

    def _compare(self, old: Version, entry: Entry) -> Loss | None:
        resolved, cache = self._resolved, self._cache
        # What a joined file loses shows as results with no match.
        if cache.registers and cache.registers.is_joined(old):
            return None
        # It was withdrawn on purpose, or still counts under another name.
        if any(other.sha256 == old.sha256 for other in self._versions.withdrawn):
            return None
        earlier = RowSource(old, cache.summary(old))
        if any(
            (s.version.sha256, s.summary.duplicate_key)
            == (old.sha256, earlier.summary.duplicate_key)
            for s in resolved.used
        ):
            return None
        names = {old.name} | {v.renamed_to for v in self._versions.current if v.name == old.name}
        counting = [*resolved.used, *(copy for copy, _ in resolved.copies)]
        loss = find_loss(
            earlier,
            [source for source in counting if source.version.name in names],
            [source for source in resolved.used if source.version.name not in names],
            entry.batch,
            self._rows,
            resolved.canonical,
        )
        return self._with_unmatched(loss, earlier)

    def _with_unmatched(self, loss: Loss | None, earlier: RowSource) -> Loss | None:
        """Results that still wait for their register can be lost too."""
        if not len(waiting := key_hashes(earlier.summary.unmatched)):
            return loss
        now = key_hashes(
            keys for source in self._resolved.used for keys in source.summary.unmatched
        )
        loss = loss or Loss(sum(earlier.summary.rounds.values()), 0, 0, [])
        dropped = loss.dropped + int((~np.isin(waiting, now)).sum())
        loss = replace(loss, before=loss.before + len(waiting), dropped=dropped)
        return loss if loss.results else None

    def _rows(self, source: RowSource) -> pa.Table:
        parts = [self._cache.rows([source], list(source.summary.rounds))]
        if source.summary.strays:
            parts.append(self._cache.unplaced_retests([source]))
        return stack(parts)
