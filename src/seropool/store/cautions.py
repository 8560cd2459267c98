"""Sentences about what happened to files, and where that may have doubled a result."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from seropool.store.rows import Source
from seropool.store.settle import Settled
from seropool.store.versions import Standing, Version

FILES_NAMED = 5
# Two sites may well send the same few negative results.
ROWS_ALIKE_BY_CHANCE = 10


class Remark(NamedTuple):
    text: str
    is_warning: bool = False


def named(files: Iterable[str]) -> str:
    files = list(files)
    more = f" and {len(files) - FILES_NAMED:,} more" if len(files) > FILES_NAMED else ""
    return ", ".join(files[:FILES_NAMED]) + more


class FileRemarks:
    def __init__(self, settled: Settled, standing: Standing) -> None:
        self._settled = settled
        self._replaced = _by_bytes({v.key: v for v in standing.replaced}.values())
        self._withdrawn = _by_bytes(standing.withdrawn)
        self._counted = _by_bytes(source.version for source in settled.used)

    def on_round(self, used: list[Source]) -> Iterator[Remark]:
        settled, names = self._settled, {source.version.name for source in used}
        for copy, original in settled.copies:
            if (name := original.version.name) in names:
                yield Remark(
                    f"{copy.version.name} has the same bytes as {name}, and is counted once."
                )
        for old in settled.renamed:
            if old.renamed_to in names:
                yield Remark(f"{old.name} was renamed {old.renamed_to}, and is counted once.")
        if gone := [source.version.name for source in used if source.version.removed]:
            yield Remark(
                f"Removed from the inbox, but still counted unless withdrawn: {named(gone)}."
            )
        by_note = defaultdict(list)
        for source in used:
            yield from self._on_same_bytes(source, names)
            for note in source.reading.notes:
                by_note[note, False].append(source.version.name)
            for warning in source.reading.warnings:
                by_note[warning, True].append(source.version.name)
        for (note, is_warning), files in by_note.items():
            yield Remark(f"{named(files)}: {note}", is_warning)
        if (population := settled.spellings.population) is not None:
            for note in population.attrs.get("notes", ()):
                yield Remark(f"Population table: {note}")

    def _on_same_bytes(self, source: Source, beside: Collection[str]) -> Iterator[Remark]:
        """A file may count by the rules although its history suggests that it should not."""
        version, reading = source.version, source.reading
        remedy = f"If it should not, withdraw {version.name}."
        for other in self._replaced[version.sha256]:
            if other.name != version.name and other.name in beside:
                yield Remark(
                    f"{version.name} has the bytes that {other.name} had before it was replaced, "
                    f"and counts beside the new version. {remedy}",
                    is_warning="pool_id" not in reading.columns,
                )
        withdrawn, first = self._withdrawn[version.sha256], self._counted[version.sha256][0]
        because = "because its path gives it another round, lab or stratum."
        if withdrawn:
            yield Remark(
                f"{version.name} has the same bytes as {withdrawn[0].name}, which is withdrawn, "
                f"but counts {because}"
            )
        elif first != version:
            yield Remark(
                f"{version.name} has the same bytes as {first.name}, and both count {because} "
                "If one is misfiled, withdraw it.",
                is_warning=first.removed or reading.rows_read > ROWS_ALIKE_BY_CHANCE,
            )


def _by_bytes(versions: Iterable[Version]) -> dict[str, list[Version]]:
    found = defaultdict(list)
    for version in versions:
        found[version.sha256].append(version)
    return found
