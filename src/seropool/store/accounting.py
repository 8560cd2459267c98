"""Writing up each round: its files, the fate of its rows, and what an auditor should know."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from seropool.common.folder import natural_key
from seropool.common.labels import label_key
from seropool.intake.canonical import NOT_KEPT, ONLY_ROUND, UNKNOWN_ROUND
from seropool.link.disposition import FAULTS
from seropool.link.rows import RowSource
from seropool.record.ledger import Entry
from seropool.record.versions import CurrentVersions, Version
from seropool.results.quality import Account, InputFile, LedgerMark, Revision, RoundQuality
from seropool.store.resolve import Settled
from seropool.store.round_order import order_rounds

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
    def __init__(self, settled: Settled, standing: CurrentVersions) -> None:
        self._settled = settled
        self._replaced = _by_bytes({v.key: v for v in standing.replaced}.values())
        self._withdrawn = _by_bytes(standing.withdrawn)
        self._counted = _by_bytes(source.version for source in settled.used)

    def on_round(self, used: list[RowSource]) -> Iterator[Remark]:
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

    def _on_same_bytes(self, source: RowSource, beside: Collection[str]) -> Iterator[Remark]:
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


DUPLICATE_FILE = "duplicate file"
SKIPPED_FILE = "file skipped"


class Accounts:
    def __init__(
        self,
        settled: Settled,
        standing: CurrentVersions,
        unread: Sequence[str] = (),
        order: Sequence[str] = (),
    ) -> None:
        """`unread` are the files that could not be opened; `order` is the config's `rounds`."""
        self.settled, self._unread = settled, unread
        spans = {
            label: (round.summary.first_date, round.summary.last_date)
            for label, round in settled.rounds.items()
            if round.summary.specimens_used
        }
        self.rounds, self._doubt_of_order = order_rounds(spans, order)
        """The rounds with something to estimate from, earliest first."""
        self._remarks = FileRemarks(settled, standing)
        self.rows: dict[str, Counter[str]] = defaultdict(Counter)
        """{round: {file: rows}} for the files that are used."""
        self._unstored: dict[str, Counter[str]] = defaultdict(Counter)
        self._homes: dict[str, str] = {}
        for label, round in settled.rounds.items():
            self.rows[label].update(round.summary.rows_by_file)
            if label != UNKNOWN_ROUND:
                self._homes = dict.fromkeys(round.summary.rows_by_file, label) | self._homes
        for source in settled.used:
            name = source.version.name
            for reason, label, count in self._excluded(source, self._homes.get(name)):
                self.rows[label][name] += count
                self._unstored[label][reason] += count

    def rounds_of(self, name: str) -> list[str]:
        name = next(
            (o.version.name for c, o in self.settled.copies if c.version.name == name), name
        )
        labels = [label for label, files in self.rows.items() if name in files]
        return sorted(set(labels) - {UNKNOWN_ROUND}, key=natural_key)

    def warnings(self) -> list[str]:
        """About what is in no round's report, for the person who runs the survey."""
        settled, rounds = self.settled, set(self.rounds)
        warnings = [
            f"{version.name} is withdrawn, and does not count although it is in the inbox."
            for version in settled.withdrawn
            if not version.removed
        ]
        warnings += [
            f"{skipped.source.version.name} has problems and was skipped."
            for skipped in settled.skipped
            if not rounds & set(+self._rows_in(skipped.source))
        ]
        for label, files in self.rows.items():
            unwanted = self._unstored[label][NOT_KEPT] == files.total()
            if label != UNKNOWN_ROUND and label not in rounds and not unwanted:
                warnings.append(f"Round {label} has no usable result in {named(files)}.")
        if ONLY_ROUND in rounds and len(rounds) > 1:
            warnings.append(
                f"{named(self.rows[ONLY_ROUND])}: rows that name no round make a round of their "
                f"own, '{ONLY_ROUND}'. Give them a round if they belong to another."
            )
        return warnings + [
            f"{source.version.name} has no row that can be used."
            for source in settled.used
            if not source.reading.rounds and not source.reading.strays
        ]

    def quality(
        self, label: str, ledger: Sequence[Entry] = (), population_sha256: str | None = None
    ) -> RoundQuality:
        settled, summary, rows = self.settled, self.settled.rounds[label].summary, self.rows[label]
        used = [source for source in settled.used if source.version.name in rows]
        copies = [(c.version, o.version.name) for c, o in settled.copies if o.version.name in rows]
        skipped = [(s.source, self._rows_in(s.source)[label]) for s in settled.skipped]
        files = [_listed(source.version, rows[source.version.name], "used") for source in used]
        files += [_listed(copy, rows[original], "duplicate") for copy, original in copies]
        files += [_listed(source.version, count, "skipped") for source, count in skipped if count]
        excluded = Counter(summary.fates) + self._unstored[label]
        excluded[DUPLICATE_FILE] = sum(rows[original] for _, original in copies)
        excluded[SKIPPED_FILE] = sum(count for _, count in skipped)
        account = Account(
            rows_read=sum(file.rows for file in files),
            rows_used=excluded.pop("used"),
            excluded=dict(sorted((+excluded).items())),
            specimens_used=summary.specimens_used,
            specimens_excluded=summary.specimens_excluded,
        )
        entries = _touching(ledger, label, files)
        remarks = list(self._remarks.on_round(used))
        last = entries[-1] if entries else None
        return RoundQuality(
            round=label,
            account=account,
            files=files,
            population_sha256=population_sha256,
            notes=[*(r.text for r in remarks if not r.is_warning), *summary.notes],
            warnings=[
                *filter(None, [self._doubt_of_order]),
                *self._losses(label, account),
                *(r.text for r in remarks if r.is_warning),
                *summary.warnings,
            ],
            label_matches=summary.label_matches,
            labs=summary.labs,
            first_date=summary.first_date,
            last_date=summary.last_date,
            ledger=LedgerMark(entry=last.entry, hash=last.hash, time=last.time) if last else None,
            revisions=_revisions(entries, used, summary.corrections),
        )

    def _excluded(
        self, source: RowSource, home: str | None = None
    ) -> Iterator[tuple[str, str, int]]:
        for reason, rounds in source.reading.excluded.items():
            for written, count in rounds.items():
                label = written or source.reading.home or home or UNKNOWN_ROUND
                yield reason, self.settled.spellings.spell("round", label), count

    def _rows_in(self, source: RowSource) -> Counter[str]:
        """The rows of a file that was not linked, by round."""
        reading, counts = source.reading, Counter[str]()
        for written, count in [*reading.rounds.items(), (reading.home, reading.strays)]:
            counts[self.settled.spellings.spell("round", written)] += count
        for _, label, count in self._excluded(source):
            counts[label] += count
        return counts

    def _losses(self, label: str, account: Account) -> Iterator[str]:
        for skipped in self.settled.skipped:
            name, rows = skipped.source.version.name, +self._rows_in(skipped.source)
            if label in rows:
                stays = " Its earlier version still counts." if name in self.rows[label] else ""
                yield f"{name} has problems and was skipped.{stays}"
            elif not set(rows) - {UNKNOWN_ROUND}:
                yield f"{name} was skipped, and may hold rows of this round."
        for name in self._unread:
            yield f"{name} could not be opened, and may hold rows of this round."
        if invalid := sum(account.excluded.get(reason, 0) for reason in FAULTS):
            yield f"{invalid:,} row(s) were left out because of problems."
        if UNKNOWN_ROUND in self.settled.rounds:
            files = self.settled.rounds[UNKNOWN_ROUND].summary.rows_by_file
            yield (
                f"{sum(files.values()):,} row(s) of {named(files)} were left out because "
                "their round cannot be told."
            )


def _listed(version: Version, rows: int, status: str) -> InputFile:
    fields = ("name", "sha256", "bytes", "received", "entry", "removed")
    known = {field: getattr(version, field) for field in fields}
    return InputFile.model_validate(known | {"rows": rows, "status": status})


def _touching(ledger: Sequence[Entry], label: str, files: list[InputFile]) -> list[Entry]:
    """The entries about the round's files, and about versions that once had rows in it."""
    listed, key = {(file.name, file.sha256) for file in files}, label_key(label)
    listed |= {(e.name, e.sha256) for e in ledger if key in map(label_key, e.rounds)}
    return [e for e in ledger if {(e.name, e.sha256), (e.name, e.previous_sha256)} & listed]


def _revisions(
    entries: list[Entry], used: list[RowSource], corrections: dict[str, int]
) -> list[Revision]:
    shared = {"name", "sha256", "previous_sha256", "entry", "time", "user", "reason"}
    revisions = [
        Revision(kind=e.event, **e.model_dump(include=shared))
        for e in entries
        if e.event == "replaced" or e.event == "withdrawn" or e.event == "reinstated"
    ]
    users = {e.entry: e.user for e in entries}
    revisions += [
        Revision(
            kind="corrected",
            name=v.name,
            sha256=v.sha256,
            rows=corrections[v.name],
            entry=v.entry,
            time=v.received,
            user=users.get(v.entry or 0),
        )
        for v in (source.version for source in used)
        if v.name in corrections
    ]
    return sorted(revisions, key=lambda revision: revision.entry or 0)
