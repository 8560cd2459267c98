"""Which deliveries count, and what they come to. The same for files in memory and in a store."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from seropool.common.folder import natural_key
from seropool.common.progress import track
from seropool.config import Config
from seropool.errors import DataError
from seropool.intake.problems import Problem, describe_problems
from seropool.link.canonical_labels import Spellings
from seropool.link.disposition import Finding
from seropool.link.rows import RowSource
from seropool.record.versions import CurrentVersions, Version
from seropool.store.cache import Shelf
from seropool.store.rounds import Round, link_rounds

MOST_PRINTED = 50
STOPPED = "run stopped"


class InvalidData(DataError):
    """Carries every problem; its message shows the first."""

    def __init__(self, problems: list[Problem], advice: str = "") -> None:
        self.problems, self.advice = problems, advice
        count = f"{len(problems):,} problem{'s' * (len(problems) > 1)}"
        listed = describe_problems(problems, MOST_PRINTED)
        super().__init__(f"{count} in the data:\n{listed}\n{advice}".rstrip())

    def __reduce__(self) -> tuple[type, tuple[list[Problem], str]]:
        return InvalidData, (self.problems, self.advice)


@dataclass(frozen=True)
class Skipped:
    source: RowSource
    problems: list[Problem]
    wave: int
    """Skipping a file can make others invalid; those are of the next wave."""


@dataclass
class Settled:
    spellings: Spellings
    used: list[RowSource] = field(default_factory=list)
    copies: list[tuple[RowSource, RowSource]] = field(default_factory=list)
    """Each file that is counted once with an earlier one, and that one."""
    renamed: list[Version] = field(default_factory=list)
    withdrawn: list[Version] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    rounds: dict[str, Round] = field(default_factory=dict)
    remaining: list[Problem] = field(default_factory=list)
    """The problems of the files that are used."""

    def problems(self) -> list[Problem]:
        found = self.remaining + [p for skipped in self.skipped for p in skipped.problems]
        return sorted(found, key=lambda p: (natural_key(p.file), p.line or 0))


def settle(
    standing: CurrentVersions,
    shelf: Shelf,
    config: Config,
    population: pd.DataFrame | None,
    policy: str | None = None,
    preferred: Mapping[str, Sequence[str]] | None = None,
) -> Settled:
    """`policy` stands in for `input.on_invalid`; `preferred` spellings come before the files'."""
    policy = policy or config.input.on_invalid
    settled = Settled(Spellings(config, population))
    _choose_files(standing, shelf, settled)
    wave = 0
    while True:
        for column, labels in (preferred or {}).items():
            settled.spellings.learn(column, labels)
        settled.rounds = link_rounds(settled.used, shelf, settled.spellings)
        findings = [Finding(problem=p) for s in settled.used for p in s.reading.problems]
        findings += [f for round in settled.rounds.values() for f in round.summary.findings]
        if not (culprits := _culprits(settled.used, findings, policy)):
            action = STOPPED if policy == "stop" else "row left out"
            settled.remaining = [replace(f.problem, action=action) for f in findings]
            return settled
        _skip(settled, culprits, wave)
        settled.spellings = Spellings(config, population)
        wave += 1


def _choose_files(standing: CurrentVersions, shelf: Shelf, settled: Settled) -> None:
    """Equal bytes that mean the same are one delivery, whatever their names."""
    withdrawn = defaultdict(list)
    for version in standing.withdrawn:
        withdrawn[version.sha256].append(version)
    counted: dict[str, list[RowSource]] = defaultdict(list)

    def same(one: Version, other: Version) -> bool:
        return one.name == other.name or shelf.reading(one).meaning == shelf.reading(other).meaning

    for version in track(standing.current, "Reading files"):
        if any(other.name == version.name for other in withdrawn[version.sha256]) or any(
            same(version, other) for other in withdrawn[version.sha256]
        ):
            settled.withdrawn.append(version)
            continue
        source = RowSource(version, shelf.reading(version))
        if version.renamed_to and (
            # A file may have been renamed to suit settings under which its old name is invalid.
            source.reading.layout is None
            or same(version, replace(version, name=version.renamed_to))
        ):
            settled.renamed.append(version)
        elif original := next(
            (s for s in counted[version.sha256] if same(version, s.version)), None
        ):
            settled.copies.append((source, original))
        else:
            counted[version.sha256].append(source)
            settled.used.append(source)


def _culprits(
    used: list[RowSource], findings: list[Finding], policy: str
) -> dict[str, list[Problem]]:
    """The files to skip next, each with the problems that it causes."""
    if policy == "stop":
        return {}
    if policy == "skip_rows":
        return {s.version.name: s.reading.problems for s in used if s.reading.layout is None}
    order = {source.version.name: position for position, source in enumerate(used)}
    blamed: dict[str, list[tuple[Problem, str | None]]] = defaultdict(list)
    for f in findings:
        *earlier, later = sorted(
            {f.problem.file, f.against or f.problem.file}, key=order.__getitem__
        )
        blamed[later].append((f.problem, earlier[0] if earlier else None))
    # A file is not skipped for disagreeing with one that is about to be skipped itself.
    return {
        name: [problem for problem, _ in faults]
        for name, faults in blamed.items()
        if any(other not in blamed for _, other in faults)
    }


def _skip(settled: Settled, culprits: dict[str, list[Problem]], wave: int) -> None:
    for source in settled.used:
        if (name := source.version.name) in culprits:
            problems = [
                replace(p, action="file skipped" if p.file == name else f"{name} skipped")
                for p in culprits[name]
            ]
            settled.skipped.append(Skipped(source, problems, wave))
    for copy, original in settled.copies:
        if (name := original.version.name) in culprits:
            cause = f"This is a copy of {name}, which has problems."
            problem = Problem(copy.version.name, None, "", "", cause, "Remove it.", "file skipped")
            settled.skipped.append(Skipped(copy, [problem], wave))
    settled.used = [s for s in settled.used if s.version.name not in culprits]
    settled.copies = [pair for pair in settled.copies if pair[1].version.name not in culprits]
