"""Notes and warnings about the files of a round: copies, renames, and how each was read."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from seropool.common.labels import list_names
from seropool.link.rows import RowSource
from seropool.record.versions import CurrentVersions, Version
from seropool.store.resolve import ResolvedSurvey

# Two sites may well send the same few negative results.
ROWS_ALIKE_BY_CHANCE = 10


class FileMessage(NamedTuple):
    text: str
    code: str | None = None
    """The kind of warning; None for a note."""
    subject: object = None


def on_reading(source: RowSource) -> Iterator[FileMessage]:
    """Yield the warnings from reading a file. Accepting one says nothing of a later version."""
    for text in source.summary.warnings:
        yield FileMessage(f"{source.version.name}: {text}", "reading", [source.version.key, text])


class FileMessages:
    def __init__(self, resolved: ResolvedSurvey, versions: CurrentVersions) -> None:
        self._resolved = resolved
        self._replaced = _by_bytes({v.key: v for v in versions.replaced}.values())
        self._withdrawn = _by_bytes(versions.withdrawn)
        self._counted = _by_bytes(s.version for s in [*resolved.used, *resolved.registers])

    def on_round(self, used: list[RowSource]) -> Iterator[FileMessage]:
        """Yield the notes and warnings about the files that a round uses."""
        resolved, names = self._resolved, {source.version.name for source in used}
        for copy, original in resolved.copies:
            if (name := original.version.name) in names:
                yield FileMessage(
                    f"{copy.version.name} has the same bytes as {name}, and is counted once."
                )
        for old in resolved.renamed:
            if old.renamed_to in names:
                yield FileMessage(f"{old.name} was renamed {old.renamed_to}, and is counted once.")
        if gone := [source.version.name for source in used if source.version.removed]:
            yield FileMessage(
                f"Removed from the inbox, but still counted unless withdrawn: {list_names(gone)}."
            )
        by_note = defaultdict(list)
        for source in used:
            yield from self._on_same_bytes(source, names)
            for note in source.summary.notes:
                by_note[note].append(source.version.name)
            yield from on_reading(source)
        for note, files in by_note.items():
            yield FileMessage(f"{list_names(files)}: {note}")
        for note in resolved.canonical.population_notes:
            yield FileMessage(f"Population table: {note}")
        for warning in resolved.canonical.population_warnings:
            yield FileMessage(warning, "population")

    def _on_same_bytes(self, source: RowSource, beside: Collection[str]) -> Iterator[FileMessage]:
        """A file may count by the rules although its history suggests that it should not."""
        version, summary = source.version, source.summary
        remedy = f"If it should not, withdraw {version.name}."
        for other in self._replaced[version.sha256]:
            if other.name != version.name and other.name in beside:
                yield FileMessage(
                    f"{version.name} has the bytes that {other.name} had before it was replaced, "
                    f"and counts beside the new version. {remedy}",
                    None if "pool_id" in summary.columns else "old-copy",
                )
        withdrawn, first = self._withdrawn[version.sha256], self._counted[version.sha256][0]
        because = "because its path gives it another round, lab or stratum."
        if withdrawn:
            yield FileMessage(
                f"{version.name} has the same bytes as {withdrawn[0].name}, which is withdrawn, "
                f"but counts {because}"
            )
        elif first != version:
            yield FileMessage(
                f"{version.name} has the same bytes as {first.name}, and both count {because} "
                "If one is misfiled, withdraw it.",
                "same-bytes" if first.removed or summary.rows_read > ROWS_ALIKE_BY_CHANCE else None,
            )


def _by_bytes(versions: Iterable[Version]) -> dict[str, list[Version]]:
    found = defaultdict(list)
    for version in versions:
        found[version.sha256].append(version)
    return found
