"""Which deliveries count, and what they come to. The same for files in memory and in a store."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from seropool.common.folder import natural_key
from seropool.common.progress import track
from seropool.config import Config
from seropool.errors import DataError
from seropool.intake.joins.lookup import Lookup
from seropool.intake.population import Population
from seropool.intake.problems import Problem, describe_problems
from seropool.link.canonical_labels import CanonicalLabels
from seropool.link.disposition import RowProblem
from seropool.link.parsed import DeliverySummary
from seropool.link.rows import RowSource
from seropool.link.trees import NO_SUCH_POOL
from seropool.reconcile.retests import PoolFinder, retests_of_negative_pools
from seropool.record.versions import CurrentVersions, Version
from seropool.results.data_warning import DataWarning
from seropool.store.cache import DeliveryCache
from seropool.store.registers import Registers
from seropool.store.rounds import Round, link_rounds

MAX_PRINTED = 50
_BEFORE_RESULTS = -1
"""The pass in which joined files are skipped."""
STOPPED = "run stopped"

OnInvalid = Literal["stop", "skip_file", "skip_rows"]


class InvalidData(DataError):
    """Carries every problem; its message shows the first."""

    def __init__(self, problems: list[Problem], advice: str = "") -> None:
        self.problems, self.advice = problems, advice
        count = f"{len(problems):,} problem{'s' * (len(problems) > 1)}"
        listed = describe_problems(problems, MAX_PRINTED)
        super().__init__(f"{count} in the data:\n{listed}\n{advice}".rstrip())

    def __reduce__(self) -> tuple[type, tuple[list[Problem], str]]:
        return InvalidData, (self.problems, self.advice)


@dataclass(frozen=True)
class Skipped:
    source: RowSource
    problems: list[Problem]
    skip_pass: int
    """Skipping a file can make others invalid; those go in the next pass."""


@dataclass
class ResolvedSurvey:
    """The deliveries, sorted by whether they count, and the rounds that they make."""

    canonical: CanonicalLabels
    config: Config
    used: list[RowSource] = field(default_factory=list)
    registers: list[RowSource] = field(default_factory=list)
    """The joined files that count. They are not among `used`."""
    joins: list[Lookup] = field(default_factory=list)
    copies: list[tuple[RowSource, RowSource]] = field(default_factory=list)
    """Each file that is counted once with an earlier one, and that one."""
    renamed: list[Version] = field(default_factory=list)
    withdrawn: list[Version] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    rounds: dict[str, Round] = field(default_factory=dict)
    remaining: list[Problem] = field(default_factory=list)
    """The problems of the files that are used."""
    warnings: list[DataWarning] = field(default_factory=list)
    """Those that come from looking for one round's ids in the others."""

    def problems(self) -> list[Problem]:
        found = self.remaining + [p for skipped in self.skipped for p in skipped.problems]
        return sorted(found, key=lambda p: (natural_key(p.file), p.line or 0))


def resolve_deliveries(
    versions: CurrentVersions,
    cache: DeliveryCache,
    config: Config,
    population: Population | None,
    *,
    on_invalid: OnInvalid | None = None,
    spellings: Mapping[str, Sequence[str]] | None = None,
) -> ResolvedSurvey:
    """Decide which deliveries count, and link their rows into rounds.

    Withdrawn, renamed and duplicate files are dropped first. Skipping an invalid file can orphan
    retests in another, so linking repeats until no more are skipped. `on_invalid` stands in for the
    config's, and `spellings` come before those of the files.
    """
    on_invalid = on_invalid or config.input.on_invalid
    resolved = ResolvedSurvey(CanonicalLabels(config, population), config)
    results, in_registers = versions.current, list[Problem]()

    def summary(version: Version) -> DeliverySummary:
        if cache.registers and cache.registers.is_joined(version):
            return cache.registers.summary(version)
        return cache.summary(version)

    if (registers := cache.registers) and config.input.join:
        results = [version for version in versions.current if not registers.is_joined(version)]
        joined = list(filter(registers.is_joined, versions.current))
        _choose_files(replace(versions, current=joined), summary, resolved)
        in_registers = _choose_registers(registers, resolved, on_invalid)
    _choose_files(replace(versions, current=results), summary, resolved)
    skip_pass = 0
    while True:
        for column, labels in (spellings or {}).items():
            resolved.canonical.learn(column, labels)
        resolved.rounds = link_rounds(resolved.used, cache, resolved.canonical)
        findings = [RowProblem(problem=p) for s in resolved.used for p in s.summary.problems]
        findings += _across_rounds(resolved, cache)
        if not (invalid_files := _files_to_skip(resolved.used, findings, on_invalid)):
            action = STOPPED if on_invalid == "stop" else "row left out"
            problems = [*in_registers, *(finding.problem for finding in findings)]
            resolved.remaining = [replace(problem, action=action) for problem in problems]
            return resolved
        _skip(resolved, invalid_files, skip_pass)
        resolved.canonical = CanonicalLabels(config, population)
        skip_pass += 1


def _choose_registers(
    registers: Registers, resolved: ResolvedSurvey, on_invalid: OnInvalid
) -> list[Problem]:
    """Move the files chosen so far to `registers`, and return the problems of those that stay."""
    while True:
        problems = registers.use([source.version for source in resolved.used])
        # The earliest first: a later file may be at fault only beside it.
        faulty = [
            source.version.name
            for source in resolved.used
            if any(problem.file == source.version.name for problem in problems)
            and (on_invalid == "skip_file" or source.summary.layout is None)
        ]
        if on_invalid == "stop" or not faulty:
            resolved.registers, resolved.used, resolved.joins = resolved.used, [], registers.joins
            return problems
        own = [problem for problem in problems if problem.file == faulty[0]]
        _skip(resolved, {faulty[0]: own}, _BEFORE_RESULTS)


def _across_rounds(resolved: ResolvedSurvey, cache: DeliveryCache) -> list[RowProblem]:
    """Set the warnings, and list the rounds' problems, saying where a retest's pool may be."""
    summaries = {label: round.summary for label, round in resolved.rounds.items()}
    found = [(label, f) for label, summary in summaries.items() for f in summary.findings]
    ids = {f.problem.value for _, f in found if f.problem.problem == NO_SUCH_POOL}
    ids |= {pool.id for summary in summaries.values() for pool in summary.split_negatives}
    finder = PoolFinder(resolved.used, cache.parent_rows, ids, resolved.canonical.spell)
    resolved.warnings = list(retests_of_negative_pools(summaries, finder))
    for label, finding in found:
        problem = finding.problem
        if problem.problem == NO_SUCH_POOL and (place := finder.elsewhere(problem.value, label)):
            finding.problem = replace(
                problem,
                problem=f"{NO_SUCH_POOL} There is one in {place}.",
                remedy="If this is its retest, give it that round, or leave its round empty.",
            )
    return [finding for _, finding in found]


def _choose_files(
    versions: CurrentVersions,
    summary: Callable[[Version], DeliverySummary],
    resolved: ResolvedSurvey,
) -> None:
    """Equal bytes that mean the same are one delivery, whatever their names."""
    withdrawn = defaultdict(list)
    for version in versions.withdrawn:
        withdrawn[version.sha256].append(version)
    counted: dict[str, list[RowSource]] = defaultdict(list)

    def same(one: Version, other: Version) -> bool:
        return one.name == other.name or summary(one).duplicate_key == summary(other).duplicate_key

    for version in track(versions.current, "Reading files"):
        if any(other.name == version.name for other in withdrawn[version.sha256]) or any(
            same(version, other) for other in withdrawn[version.sha256]
        ):
            resolved.withdrawn.append(version)
            continue
        source = RowSource(version, summary(version))
        if version.renamed_to and (
            # A file may have been renamed to suit settings under which its old name is invalid.
            source.summary.layout is None
            or same(version, replace(version, name=version.renamed_to))
        ):
            resolved.renamed.append(version)
        elif original := next(
            (s for s in counted[version.sha256] if same(version, s.version)), None
        ):
            resolved.copies.append((source, original))
        else:
            counted[version.sha256].append(source)
            resolved.used.append(source)


def _files_to_skip(
    used: list[RowSource], findings: list[RowProblem], on_invalid: OnInvalid
) -> dict[str, list[Problem]]:
    """The files to skip next, each with the problems that it causes."""
    if on_invalid == "stop":
        return {}
    if on_invalid == "skip_rows":
        return {s.version.name: s.summary.problems for s in used if s.summary.layout is None}
    order = {source.version.name: position for position, source in enumerate(used)}
    blamed: dict[str, list[tuple[Problem, str | None]]] = defaultdict(list)
    for f in findings:
        *earlier, later = sorted(
            {f.problem.file, f.against or f.problem.file}, key=order.__getitem__
        )
        blamed[later].append((f.problem, earlier[0] if earlier else None))
    # A file is not skipped for disagreeing with one that is about to be skipped itself.
    return {
        name: [problem for problem, _ in problems]
        for name, problems in blamed.items()
        if any(other not in blamed for _, other in problems)
    }


def _skip(
    resolved: ResolvedSurvey, invalid_files: dict[str, list[Problem]], skip_pass: int
) -> None:
    for source in resolved.used:
        if (name := source.version.name) in invalid_files:
            problems = [
                replace(p, action="file skipped" if p.file == name else f"{name} skipped")
                for p in invalid_files[name]
            ]
            resolved.skipped.append(Skipped(source, problems, skip_pass))
    for copy, original in resolved.copies:
        if (name := original.version.name) in invalid_files:
            cause = f"This is a copy of {name}, which has problems."
            problem = Problem(copy.version.name, None, "", "", cause, "Remove it.", "file skipped")
            resolved.skipped.append(Skipped(copy, [problem], skip_pass))
    resolved.used = [s for s in resolved.used if s.version.name not in invalid_files]
    resolved.copies = [
        pair for pair in resolved.copies if pair[1].version.name not in invalid_files
    ]
