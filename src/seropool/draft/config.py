"""From a survey's files to a draft config, and a place for each file."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from seropool.draft.layout import (
    Reading,
    drop_controls,
    guess_pool_size,
    guess_results,
    leave_namesakes_unread,
)
from seropool.draft.other_files import Census, GuessedRegister, as_census, as_register
from seropool.draft.sample import SampledColumn, SampledFile, sample_file
from seropool.draft.settings import Keys, Setting, as_yaml, question, quoted, under
from seropool.draft.survey_design import (
    guess_round,
    guess_sampling,
    likely_strata,
    name_stratum,
    numbered_within,
)
from seropool.errors import DataError
from seropool.intake.problems import Unreadable, printable

INBOX, BESIDE_INBOX = "data/inbox", "data"
_ACCURACY = {
    "sensitivity": "Of truly positive specimens, what share test positive? As 0.85, or 154/181",
    "specificity": "Of truly negative specimens, what share test negative? As 0.99, or 322/326",
}


@dataclass
class Draft:
    settings: list[Setting] = field(default_factory=list)
    places: dict[Path, str] = field(default_factory=dict)
    """The folder of the survey that each file belongs in."""
    verdicts: dict[Path, str] = field(default_factory=dict)
    """What each file was taken for, or why it was left out."""

    @property
    def text(self) -> str:
        return as_yaml(self.settings)

    def place(self, sample: SampledFile, folder: str, verdict: str) -> None:
        """Say where a file goes, and as what."""
        self.places[sample.path] = folder
        self.verdicts[sample.path] = f"{verdict}, copied to {folder}"


def draft_config(paths: Sequence[Path]) -> Draft:
    """Guess a config for these files: lab results, registers to join and a population table."""
    draft, others = Draft(), []
    readings: dict[frozenset[str], Reading] = {}
    alike: dict[frozenset[str], list[SampledFile]] = {}
    for sample in _samples(paths, draft):
        if reading := readings.get(sample.headers) or guess_results(sample):
            readings.setdefault(sample.headers, reading)
            alike.setdefault(sample.headers, []).append(sample)
        else:
            draft.verdicts[sample.path] = "left out: no results, register or population were seen"
            others.append(sample)
    if not readings:
        raise DataError(
            "\n".join(f"{printable(path.name)}: {said}" for path, said in draft.verdicts.items())
            + "\nNo column looks like a test's result. Run `seropool init` without --from, and "
            "name the columns in its config."
        )
    first, *further = readings.values()
    strata, drawn_in = _describe(draft, first, others)
    for reading in further:
        _describe_further(reading, first, [*strata, *drawn_in])
    for number, (headers, reading) in enumerate(readings.items()):
        drop_controls(reading)
        leave_namesakes_unread(reading)
        own = [*_sheets(reading.sample), *reading.settings]
        if not further:
            draft.settings += under(("input",), own)
        for index, sample in enumerate(alike[headers]):
            draft.place(sample, INBOX, "lab results")
            reason = "widen the pattern for later files with these headers"
            files = Setting(("files",), glob.escape(sample.path.name), reason)
            item = ("input", "sources", number * len(paths) + index)
            draft.settings += under(item, [files, *own]) if further else []
    draft.settings += under(("targets",), first.targets)
    draft.settings += _assays(first)
    return draft


def _samples(paths: Sequence[Path], draft: Draft) -> list[SampledFile]:
    """Sample each file. The longest come first, as they show the most of the lab's words."""
    names = [path.name.casefold() for path in paths]
    samples = []
    for path in paths:
        if not path.is_file():
            raise DataError(f"{path} is not a file. Give --from the files themselves.")
        if names.count(path.name.casefold()) > 1:
            raise DataError(f"Two files are called {printable(path.name)}. Rename one of them.")
        try:
            samples.append(sample_file(path))
        except Unreadable as error:
            draft.verdicts[path] = f"left out: {error.problem} {error.remedy}"
    return sorted(samples, key=lambda sample: -sample.rows)


def _describe(
    draft: Draft, reading: Reading, others: list[SampledFile]
) -> tuple[list[str], list[str]]:
    """Guess all that is not the result. Return the strata, and those of the sampling design."""
    registers = [found for other in others if (found := as_register(other, reading.sample))]
    columns = [*reading.sample.columns, *_offered(registers, reading.sample)]
    guess_pool_size(reading, columns)
    guess_round(reading, columns)
    drawn_in = [name_stratum(reading, column) for column in guess_sampling(reading, columns)]
    census = _population(draft, reading, columns, others, registers)
    if census:
        strata, reason = census.strata, "the population table counts people by these"
    else:
        strata = [name_stratum(reading, column) for column in likely_strata(reading, columns)]
        reason = "the columns whose combinations get an estimate each"
    draft.settings.append(Setting(("strata",), strata, reason))
    if not drawn_in and (place := numbered_within(reading, [reading.sample, *others])):
        drawn_in = [name_stratum(reading, place)]
    if drawn_in:
        reason = "clusters were drawn, and may be numbered, within these"
        draft.settings.append(Setting(("sampling", "strata"), drawn_in, reason))
    for number, register in enumerate(registers):
        if any(column in reading.used for column in register.sample.columns):
            draft.place(register.sample, INBOX, "a register to join")
            draft.settings += under(("input", "join", number), _join(register))
            if register.key_in_results.unique and not {"pool_id", "pools"} & reading.roles.keys():
                reason = "with an id, a result that is sent again counts once"
                reading.read("pool_id", register.key_in_results, reason)
    return strata, drawn_in


def _offered(registers: list[GuessedRegister], results: SampledFile) -> list[SampledColumn]:
    return [
        column
        for register in registers
        for column in register.sample.columns
        if column is not register.key and not results.called(column.header)
    ]


def _population(
    draft: Draft,
    reading: Reading,
    columns: list[SampledColumn],
    others: list[SampledFile],
    registers: list[GuessedRegister],
) -> Census | None:
    for sample in others:
        if any(c in reading.used for r in registers if r.sample is sample for c in sample.columns):
            continue
        theirs = [column for column in columns if column not in sample.columns]
        if census := as_census(sample, reading, theirs):
            draft.place(sample, BESIDE_INBOX, "the population")
            file = Setting(("file",), f"{BESIDE_INBOX}/{sample.path.name}", "it counts people")
            draft.settings += under(("population",), [file, *_sheets(sample), *census.settings])
            return census
    return None


def _join(register: GuessedRegister) -> list[Setting]:
    ours, theirs = register.key_in_results.header, register.key.header
    name = glob.escape(register.sample.path.name)
    return [
        Setting(("files",), name, "it has no result, and describes what was tested"),
        Setting(("by",), ours if ours == theirs else {ours: theirs}, "the ids of both files"),
        *_sheets(register.sample),
    ]


def _describe_further(reading: Reading, first: Reading, strata: list[str]) -> None:
    """Read files with other headers into the survey that the first files define."""
    columns = reading.sample.columns
    guess_pool_size(reading, columns)
    guess_round(reading, columns)
    guess_sampling(reading, columns)
    for name in strata:
        if not reading.sample.called(name):
            text = f"Which column of {quoted(reading.sample.path.name)} is this stratum?"
            reading.settings.append(question(("columns", name), text))
    if [s.keys for s in reading.targets] != [s.keys for s in first.targets]:
        text = "These files have other targets than the rest. Say which rows to use, by header"
        reading.settings.append(question(("keep",), text))


def _sheets(sample: SampledFile) -> list[Setting]:
    if len(sample.sheets) > 1:
        reason = "all that have these columns. `sheet_column` makes their names a stratum"
        return [Setting(("sheet",), "*", reason)]
    return [Setting(("sheet",), sheet, "the widest table") for sheet in sample.sheets]


def _assays(reading: Reading) -> list[Setting]:
    """Antigens in columns have an assay each. Viruses in rows mostly share one."""
    own = dict.fromkeys(s.keys[0] for s in reading.targets if s.keys[-2:] == ("columns", "result"))
    column = reading.sample.called("assay")
    names = sorted(column.counts) if column and column.showable and not own else []
    places: list[Keys] = [("targets", target) for target in own] or [()]
    return [
        question((*place, "assays", name, key), text)
        for place in places
        for name in names or ["test"]
        for key, text in _ACCURACY.items()
    ]
