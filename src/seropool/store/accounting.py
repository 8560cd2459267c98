"""Each round's quality record: its files, what became of their rows, and its revisions."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Literal

from seropool.common.folder import natural_key
from seropool.common.labels import label_key, list_names
from seropool.config.report import SurveyConfig
from seropool.intake.canonical import DROPPED, NOT_KEPT, ONLY_ROUND, UNKNOWN_ROUND
from seropool.link.disposition import INVALID_REASONS
from seropool.link.rows import RowSource
from seropool.reconcile.comparability import awaited_labs, compare_with_earlier
from seropool.reconcile.round_order import order_rounds
from seropool.reconcile.stray_rounds import stray_rounds
from seropool.record.acceptance import with_acceptances
from seropool.record.ledger import Entry
from seropool.record.versions import CurrentVersions, Version
from seropool.results.data_warning import DataWarning, each_once, still_open
from seropool.results.quality import Account, InputFile, LedgerMark, Revision, RoundQuality
from seropool.store.file_messages import FileMessages, on_reading
from seropool.store.resolve import ResolvedSurvey
from seropool.store.share_tested import ShareTested, note_on

DUPLICATE_FILE = "duplicate file"
SKIPPED_FILE = "file skipped"


class QualityBuilder:
    """Accounts for every row of a resolved survey, round by round."""

    def __init__(
        self,
        resolved: ResolvedSurvey,
        versions: CurrentVersions,
        unread: Sequence[str] = (),
        survey: SurveyConfig | None = None,
        found: Sequence[DataWarning] = (),
        of_use: Collection[str] = (),
    ) -> None:
        """`unread` are the files that could not be opened; `found`, the caller's own warnings.

        `of_use` are the files of which some target has rows.
        """
        self._of_use = of_use
        survey = survey or SurveyConfig()
        self.resolved, self._unread = resolved, unread
        self.spans = {
            label: (round.summary.first_date, round.summary.last_date)
            for label, round in resolved.rounds.items()
            if round.summary.specimens_used
        }
        self.rounds, self._doubt_of_order = order_rounds(self.spans, survey.rounds)
        """The rounds with something to estimate from, earliest first."""
        summaries = {label: resolved.rounds[label].summary for label in self.rounds}
        self.awaited = awaited_labs(summaries, survey.labs)
        self._differences, unlike = compare_with_earlier(summaries, self.awaited)
        self._found = [*found, *resolved.warnings, *unlike, *stray_rounds(summaries, resolved.used)]
        self._versions = versions
        self._messages = FileMessages(resolved, versions)
        self.rows: dict[str, Counter[str]] = defaultdict(Counter)
        """{round: {file: rows}} for the files that are used."""
        self._unstored: dict[str, Counter[str]] = defaultdict(Counter)
        self._fallback_rounds: dict[str, str] = {}
        for label, round in resolved.rounds.items():
            self.rows[label].update(round.summary.rows_by_file)
            if label != UNKNOWN_ROUND:
                self._fallback_rounds = (
                    dict.fromkeys(round.summary.rows_by_file, label) | self._fallback_rounds
                )
        for source in resolved.used:
            name = source.version.name
            for reason, label, count in self._excluded(source, self._fallback_rounds.get(name)):
                self.rows[label][name] += count
                self._unstored[label][reason] += count
        joins = [ShareTested(j, resolved.config, resolved) for j in resolved.joins if j.registers]
        shares = {label: [join.of_round(label) for join in joins] for label in self.rounds}
        self._joins = {
            r: [s.account for s in of if s.account.with_result] for r, of in shares.items()
        }
        self._joined = {
            r: {n: k for s in of for n, k in s.rows.items()} for r, of in shares.items()
        }
        """{round: {joined file: rows}}."""
        self._found += [warning for join in joins for warning in join.warnings(self.rounds)]

    def rounds_of(self, name: str) -> list[str]:
        """List the rounds in which a file, or the one that it copies, has rows."""
        name = next(
            (o.version.name for c, o in self.resolved.copies if c.version.name == name), name
        )
        labels = [
            label for label, files in [*self.rows.items(), *self._joined.items()] if name in files
        ]
        return sorted(set(labels) - {UNKNOWN_ROUND}, key=natural_key)

    def excluded_outside_rounds(self) -> Counter[str]:
        """Count, by reason, the rows of the rounds that have nothing to estimate from."""
        excluded = Counter[str]()
        for label in sorted(self.rows.keys() - set(self.rounds)):
            excluded += self._unstored[label]
            if label in self.resolved.rounds:
                excluded.update(self.resolved.rounds[label].summary.fates)
        del excluded["used"]
        return +excluded

    def warnings(
        self, qualities: Iterable[RoundQuality], ledger: Sequence[Entry] = ()
    ) -> list[DataWarning]:
        """List every warning once: those that belong to no round's page, then the rounds' own."""
        of_rounds = [warning for quality in qualities for warning in quality.data_warnings]
        shown = {warning.id for warning in of_rounds}
        others = [w.shown_in(None) for w in [*self._found, *self._on_survey()] if w.id not in shown]
        return each_once([*with_acceptances(others, ledger), *of_rounds])

    def _on_survey(self) -> Iterator[DataWarning]:
        resolved, rounds, by_path = self.resolved, set(self.rounds), self._versions.by_path()
        for version in resolved.withdrawn:
            if not version.removed and by_path[version.path][-1] == version:
                text = (
                    f"{version.name} is withdrawn, and does not count although it is in the inbox."
                )
                yield DataWarning.of("withdrawn", text, version.key)
        for skipped in resolved.skipped:
            if not rounds & set(+self._rows_in(skipped.source)):
                version = skipped.source.version
                text = f"{version.name} has problems and was skipped."
                yield DataWarning.of("skipped-file", text, version.key)
        for label, files in self.rows.items():
            unwanted = sum(self._unstored[label][r] for r in (NOT_KEPT, DROPPED)) == files.total()
            if label != UNKNOWN_ROUND and label not in rounds and not unwanted:
                text = f"Round {label} has no usable result in {list_names(files)}."
                yield DataWarning.of("no-result", text)
        if ONLY_ROUND in rounds and len(rounds) > 1:
            yield DataWarning.of(
                "no-round",
                f"{list_names(self.rows[ONLY_ROUND])}: rows that name no round make a round of "
                f"their own, '{ONLY_ROUND}'. Give them a round if they belong to another.",
            )
        for source in resolved.registers:
            if not any(source.version.name in files for files in self._joined.values()):
                text = f"No result matches a row of {source.version.name} yet."
                yield DataWarning.of("no-result", text, source.version.key)
        for source in [*resolved.used, *resolved.registers]:
            if source not in resolved.registers and not (
                source.summary.rounds
                or source.summary.strays
                or source.version.name in self._of_use
            ):
                text = f"{source.version.name} has no row that can be used."
                yield DataWarning.of("no-result", text, source.version.key)
            for message in on_reading(source):  # it may be in no round
                yield DataWarning.of("reading", message.text, message.subject)

    def quality(
        self, label: str, ledger: Sequence[Entry] = (), population_sha256: str | None = None
    ) -> RoundQuality:
        """Build a round's `quality.json`."""
        resolved, summary, rows = (
            self.resolved,
            self.resolved.rounds[label].summary,
            self.rows[label],
        )
        used = [source for source in resolved.used if source.version.name in rows]
        copies = [(c.version, o.version.name) for c, o in resolved.copies if o.version.name in rows]
        skipped = [(s.source, self._rows_in(s.source)[label]) for s in resolved.skipped]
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
        joined = [s for s in resolved.registers if s.version.name in self._joined[label]]
        files += [_listed(s.version, self._joined[label][s.version.name], "joined") for s in joined]
        messages = list(self._messages.on_round([*used, *joined]))
        shared = [DataWarning.of(m.code, m.text, m.subject) for m in messages if m.code]
        order = [DataWarning.of("round-order", doubt) for doubt in [self._doubt_of_order] if doubt]
        found = [
            *(warning for warning in self._found if warning.round == label),
            *(warning.shown_in(label) for warning in [*order, *self._losses(label, account)]),
            *(warning.shown_in(label) for warning in shared),
            *(warning.about_round(label) for warning in summary.warnings),
        ]
        warnings = with_acceptances(each_once(found), ledger)
        entries = _touching(ledger, label, files, {warning.id for warning in warnings})
        last = entries[-1] if entries else None
        return RoundQuality(
            round=label,
            account=account,
            files=files,
            joins=self._joins[label],
            population_sha256=resolved.canonical.hash_of_population(label) or population_sha256,
            notes=[
                *(m.text for m in messages if not m.code),
                *summary.notes,
                *map(note_on, self._joins[label]),
            ],
            warnings=[warning.text for warning in still_open(warnings)],
            data_warnings=warnings,
            differences=self._differences.get(label, []),
            discordant_pool=summary.discordant_pool,
            label_matches=summary.label_matches,
            labs=summary.labs,
            first_date=summary.first_date,
            last_date=summary.last_date,
            ledger=LedgerMark(entry=last.entry, hash=last.hash, time=last.time) if last else None,
            revisions=_revisions(entries, used, summary.corrections),
        )

    def _excluded(
        self, source: RowSource, fallback_round: str | None = None
    ) -> Iterator[tuple[str, str, int]]:
        for reason, rounds in source.summary.excluded.items():
            for written, count in rounds.items():
                label = written or source.summary.fallback_round or fallback_round or UNKNOWN_ROUND
                yield reason, self.resolved.canonical.spell("round", label), count

    def _rows_in(self, source: RowSource) -> Counter[str]:
        """The rows of a file that was not linked, by round."""
        summary, counts = source.summary, Counter[str]()
        for written, count in [*summary.rounds.items(), (summary.fallback_round, summary.strays)]:
            counts[self.resolved.canonical.spell("round", written)] += count
        for _, label, count in self._excluded(source):
            counts[label] += count
        return counts

    def _losses(self, label: str, account: Account) -> Iterator[DataWarning]:
        for skipped in self.resolved.skipped:
            name, rows = skipped.source.version.name, +self._rows_in(skipped.source)
            if label in rows:
                stays = " Its earlier version still counts." if name in self.rows[label] else ""
                yield DataWarning.of(
                    "skipped-file",
                    f"{name} has problems and was skipped.{stays}",
                    skipped.source.version.key,
                )
            elif not set(rows) - {UNKNOWN_ROUND}:
                text = f"{name} was skipped, and may hold rows of this round."
                yield DataWarning.of("skipped-file", text, skipped.source.version.key)
        for name in self._unread:
            text = f"{name} could not be opened, and may hold rows of this round."
            yield DataWarning.of("unread-file", text, name)
        if invalid := sum(account.excluded.get(reason, 0) for reason in INVALID_REASONS):
            text = f"{invalid:,} row(s) were left out because of problems."
            yield DataWarning.of("skipped-rows", text).about_round(label)
        if UNKNOWN_ROUND in self.resolved.rounds:
            files = self.resolved.rounds[UNKNOWN_ROUND].summary.rows_by_file
            yield DataWarning.of(
                "skipped-rows",
                f"{sum(files.values()):,} row(s) of {list_names(files)} were left out because "
                "their round cannot be told.",
            )


def _listed(
    version: Version, rows: int, status: Literal["used", "duplicate", "skipped", "joined"]
) -> InputFile:
    fields = ("name", "sha256", "bytes", "received", "entry", "removed")
    known = {field: getattr(version, field) for field in fields}
    return InputFile.model_validate(known | {"rows": rows, "status": status})


def _touching(
    ledger: Sequence[Entry], label: str, files: list[InputFile], warnings: set[str]
) -> list[Entry]:
    """The entries about the round's files and warnings, and versions that once had rows in it."""
    listed, key = {(file.name, file.sha256) for file in files}, label_key(label)
    listed |= {(e.name, e.sha256) for e in ledger if key in map(label_key, e.rounds)}
    return [
        e
        for e in ledger
        if e.warning in warnings or {(e.name, e.sha256), (e.name, e.previous_sha256)} & listed
    ]


def _revisions(
    entries: list[Entry], used: list[RowSource], corrections: dict[str, int]
) -> list[Revision]:
    shared = {"name", "sha256", "previous_sha256", "entry", "time", "user", "reason"}
    revisions = [
        Revision.model_validate({"kind": e.event, **e.model_dump(include=shared)})
        for e in entries
        if e.event in ("replaced", "withdrawn", "reinstated", "erased")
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
