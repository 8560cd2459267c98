"""The rows of one sheet of a population table, with one count a row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from seropool.common.labels import fold, label_key
from seropool.config import Config
from seropool.config.input import Bands, PopulationConfig
from seropool.intake.census.age_ranges import gather_into_bands
from seropool.intake.census.header import ROUND, bands_of, count_column
from seropool.intake.filters import match_drop, recode_and_match
from seropool.intake.table.appearances import refuse_uncalculated, sheet_warnings
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column, tidy
from seropool.intake.table.data_rows import read_data_rows
from seropool.intake.table.headers import HeaderMatch
from seropool.intake.table.locate import FoundHeader
from seropool.intake.table.named_cells import LAST_ROW_NOTE, TOTALS_NOTE, name_cells
from seropool.intake.table.totals import find_totals
from seropool.intake.values.derived_labels import band_labels
from seropool.intake.values.label_columns import check_text, require_label, tidy_label
from seropool.intake.values.number_rules import check_numbers
from seropool.intake.values.numbers import NO_NUMBER, Numbers
from seropool.intake.values.vocabulary import TOTAL


@dataclass(frozen=True)
class CountedRows:
    cells: TextColumns
    """With the problems, notes and warnings."""
    table: pd.DataFrame
    """The labels that counts are kept by, `count`, and the covariates."""
    ages: pd.DataFrame
    """For each stratum that was cut into bands, the ages as written."""
    others: pd.DataFrame
    """The columns that are summed over, by header. They are never quoted."""


def read_rows(
    found: FoundHeader, file: str, options: PopulationConfig, config: Config
) -> CountedRows:
    """Read and check the rows. Those of a wide table become one for each column of counts."""
    match = found.match
    covariates = config.multilevel.covariates if config.multilevel else []
    counts = _labels_by_count(match, options)
    # The other columns tell a finer table from one with a row twice. They get names that no
    # header can have.
    rest = {f"\0{at}": at for at, h in enumerate(match.headers) if h and at not in match.wanted}
    whole = found._replace(match=replace(match, others=match.others | rest))
    labelled = [name for name in match.positions if name not in (*counts, *covariates)]
    cells = _chosen_cells(whole, file, options, labelled, list(counts))
    if options.sheet_column:
        cells.columns[options.sheet_column] = Column.constant(tidy(found.table.sheet), len(cells))
    for name in labelled:
        tidy_label(cells, name, np.zeros(len(cells), bool))
        cells.columns[name] = cells[name].map(one_spelling())
    if _is_one_chosen_round(cells, match, options):
        labelled.remove(ROUND)
    others = {
        match.headers[at]: cells[named_in_config(name)]
        for name, at in whole.match.others.items()
        if at not in match.positions.values() or name in match.joined.get(ROUND, ())
    }
    written = [cells[name] for name in labelled]
    numbers = Numbers(cells, [*counts, *covariates], options.decimal)
    selected, parts = cells.included, list[tuple[pd.DataFrame, ...]]()
    for count, labels in counts.items():
        cells.included = selected.copy()
        cells.columns |= dict(zip(labelled, written, strict=True))
        cells.columns |= {
            name: Column.constant(label, len(cells)) for name, label in labels.items()
        }
        given = [*labels, *filter(None, [options.sheet_column])]
        keys, ages = _read_labels(cells, match, labelled, given, options, config)
        if labelled and not parts:
            apart = [c for h, c in others.items() if not (labels and re.fullmatch(TOTAL, fold(h)))]
            _reject_repeated_rows(cells, labelled[0], [*written, *apart])
        values = _read_numbers(cells, count, covariates, numbers)
        summed = others | {name: cells[name] for name in given if name not in {*keys, *ages}}
        table = _frame(cells, {key: cells[key] for key in keys}).assign(
            **{name: x[cells.included] for name, x in values.items()}
        )
        parts.append((table, _frame(cells, ages), _frame(cells, summed)))
    cells.warnings += sheet_warnings(cells, found)
    if not cells.included[-1:].all():
        cells.notes = [text for text in cells.notes if not text.startswith(LAST_ROW_NOTE)]
    if ROUND in parts[0][0]:  # a further round's rows must not change what is said of the others
        note = "Its totals rows were left out."
        cells.notes = [note if text.startswith(TOTALS_NOTE) else text for text in cells.notes]
    return CountedRows(cells, *(pd.concat(p, ignore_index=True) for p in zip(*parts, strict=True)))


def one_spelling() -> Callable[[str], str]:
    """Make a function that spells each label as it was spelled first."""
    first: dict[str, str] = {}
    return lambda text: first.setdefault(label_key(text), text)


def _labels_by_count(match: HeaderMatch, options: PopulationConfig) -> dict[str, dict[str, str]]:
    """Each column of counts, with the labels that its header stands for."""
    if "count" in match.positions:
        return {"count": {}}
    return {
        count_column(header): {name: tidy(labels[header]) for name, labels in options.wide.items()}
        for header in next(iter(options.wide.values()))
    }


def _chosen_cells(
    found: FoundHeader,
    file: str,
    options: PopulationConfig,
    labelled: Sequence[str],
    counts: Sequence[str],
) -> TextColumns:
    data, match = read_data_rows(found), found.match
    totals = find_totals(
        data,
        match,
        options,
        decisive=range(len(match.headers)),
        never_empty=labelled,
        amounts=counts,
    )
    read = {name: at for name, at in match.others.items() if not name.startswith("\0")}
    refuse_uncalculated(
        file, found._replace(match=replace(match, others=read)), data.lines[totals.rows]
    )
    cells = name_cells(file, found, data, totals)
    cells.included &= ~match_drop(cells, options)
    for rows in recode_and_match(cells, match, options).values():
        cells.included &= rows
    cells.included &= ~match_drop(cells, options)
    return cells


def _is_one_chosen_round(cells: TextColumns, match: HeaderMatch, options: PopulationConfig) -> bool:
    """Rows that `keep` picks from one round are the population of every round."""
    picked = any(match.others.get(h) == match.positions.get(ROUND, -1) for h in options.keep)
    one = len(set(cells[ROUND].select(cells.included).texts)) == 1
    return picked and one and ROUND not in options.columns


def _read_labels(
    cells: TextColumns,
    match: HeaderMatch,
    labelled: Sequence[str],
    given: Sequence[str],
    options: PopulationConfig,
    config: Config,
) -> tuple[list[str], dict[str, Column]]:
    """Check the columns that counts are kept by, and name them. Also returns the banded ages."""
    ages = {}
    for name in config.strata:
        if not (bands := bands_of(name, options, config)):
            continue
        if bands.column in given:
            cells.columns[name] = cells[bands.column]
        elif match.positions.get(name) not in match.called(bands.column) or (
            name not in options.bands and _holds_labels(cells, match, name, bands)
        ):
            continue
        ages[name] = cells[name]
        cells.columns[name] = gather_into_bands(cells, name, bands)
    present = {*labelled, *given, *ages}
    keys = list(dict.fromkeys([n for n in (*config.strata, ROUND) if n in present] + [*labelled]))
    for key in keys:
        if key not in ages:
            require_label(cells, key, np.zeros(len(cells), bool))
            check_text(cells, key)
    return keys, ages


def _holds_labels(cells: TextColumns, match: HeaderMatch, name: str, bands: Bands) -> bool:
    """A column that bears the stratum's own name may be in its bands already."""
    last = label_key(band_labels(bands)[-1])  # such as 90+, which single years may end in too
    labels = set(map(label_key, band_labels(bands))) - {last}
    return bool(match.stated(name)) and not labels.isdisjoint(map(label_key, cells[name].texts))


def _read_numbers(
    cells: TextColumns, count: str, covariates: Sequence[str], numbers: Numbers
) -> dict[str, np.ndarray]:
    cells.columns["count"], cells.headers["count"] = cells[count], cells.headers[count]
    values = {name: numbers.read(name, name == "count") for name in ["count", *covariates]}
    check_numbers(cells, {"count": values["count"]})
    for name in values:
        empty = cells[name].where(NO_NUMBER.__contains__)
        cells.reject(empty, name, "The number is missing.", "Fill it in.")
    return {name: cells[name].per_row(x) for name, x in values.items()}


def _reject_repeated_rows(cells: TextColumns, blamed: str, columns: Sequence[Column]) -> None:
    codes = [column.to_categorical().codes for column in columns]
    repeated = np.zeros(len(cells), bool)
    rows = pd.DataFrame(dict(enumerate(codes)))[cells.included]
    repeated[cells.included] = rows.duplicated(keep=False)
    cells.reject(
        repeated & ~cells.invalid,
        blamed,
        "The same stratum is on more than one row, and no other column tells them apart.",
        "Keep one row, with the whole count.",
    )


def _frame(cells: TextColumns, columns: dict[str, Column]) -> pd.DataFrame:
    texts = {name: c.to_strings().to_pandas().astype("str") for name, c in columns.items()}
    return pd.DataFrame(texts, index=range(len(cells)))[cells.included]
