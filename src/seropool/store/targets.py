"""Several targets' problems and warnings as one list, and the warnings between targets."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from seropool.common.folder import natural_key
from seropool.config.root import SurveyTarget
from seropool.intake.canonical import NO_COLUMN
from seropool.intake.problems import Problem
from seropool.link.disposition import REASONS, Disposition
from seropool.results.data_warning import DataWarning, each_once
from seropool.store.resolve import ResolvedSurvey


def problems_of_all(by_target: Mapping[str, Sequence[Problem]]) -> list[Problem]:
    """List each problem once, naming its targets unless it is a problem for all."""
    if len(by_target) == 1:
        return list(*by_target.values())
    having: dict[Problem, dict[str, None]] = defaultdict(dict)
    for name, problems in by_target.items():
        for problem in problems:
            having[problem][name] = None
    named = [
        replace(problem, problem=_named(problem.problem, list(names), len(by_target)))
        for problem, names in having.items()
    ]
    return sorted(named, key=lambda problem: (natural_key(problem.file), problem.line or 0))


def warnings_of_all(by_target: Mapping[str, Sequence[DataWarning]]) -> list[DataWarning]:
    """List each id once, naming its targets unless it is about all. One acceptance closes it."""
    if len(by_target) == 1:
        return list(*by_target.values())
    texts: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, warnings in by_target.items():
        for warning in each_once(warnings):
            texts[warning.id][warning.text].append(name)
    return [
        warning.model_copy(update={"text": " ".join(parts)})
        for warning in each_once(w for warnings in by_target.values() for w in warnings)
        for parts in [[_named(t, names, len(by_target)) for t, names in texts[warning.id].items()]]
    ]


def files_with_results(resolved: Mapping[str, ResolvedSurvey]) -> set[str]:
    """Name the files of which some target has rows."""
    sources = (source for survey in resolved.values() for source in survey.used)
    return {s.version.name for s in sources if s.summary.rounds or s.summary.strays}


def warn_between_targets(
    target: SurveyTarget, resolved: Mapping[str, ResolvedSurvey]
) -> Iterator[DataWarning]:
    """Warn where a target lacks results that the others lead one to expect."""
    own = resolved[target.name]
    if len(resolved) > 1 and not any(r.summary.specimens_used for r in own.rounds.values()):
        text = "No row has a usable result. Check the target's `columns` and `keep`."
        yield DataWarning.of("no-result", text, target.name)
    lacking = {
        own.canonical.spell("round", written)
        for source in own.used
        for written in source.summary.excluded.get(NO_COLUMN, ())
    }
    for label, round in own.rounds.items():
        specimens = {name: _specimens(survey, label) for name, survey in resolved.items()}
        found = []
        if label in lacking and (fewer := max(specimens.values()) - specimens[target.name]):
            found.append(
                DataWarning.of(
                    "no-column",
                    f"Round {label} has {fewer:,} specimen(s) fewer than for another target, and "
                    "a file has no column for this one. Check its headers.",
                )
            )
        if target.after and (waiting := round.summary.fates.get(REASONS[Disposition.PENDING])):
            found.append(
                DataWarning.of(
                    "unconfirmed",
                    f"In round {label}, {waiting:,} row(s) that are positive or pending for "
                    f"{target.after} have no result for {target.name}. They are left out while "
                    "the negative ones count, so the estimate is too low. A result is found by "
                    "the pool's own id, given as pool_id and not as parent_id.",
                )
            )
        if target.after and (more := specimens[target.name] - specimens[target.after]) > 0:
            found.append(
                DataWarning.of(
                    "unscreened",
                    f"Round {label} has {more:,} specimen(s) more for {target.name} than for its "
                    f"screen, {target.after}. If the screen's results are missing, or have other "
                    "ids, the estimate is wrong.",
                )
            )
        yield from (warning.shown_in(label) for warning in found)


def _specimens(survey: ResolvedSurvey, label: str) -> int:
    round = survey.rounds.get(survey.canonical.spell("round", label))
    if round is None:
        return 0
    return round.summary.specimens_used + sum(round.summary.specimens_excluded.values())


def _named(text: str, names: Sequence[str], targets: int) -> str:
    return text if len(names) == targets else f"For {', '.join(names)}: {text}"
