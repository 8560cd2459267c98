"""One round's rows as integer arrays, in the order received."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa

from seropool.common.arrays import Ints
from seropool.intake.canonical import COVARIATE, RESULTS, Layout
from seropool.intake.problems import name_lines, printable, sheet_and_line
from seropool.link.canonical_labels import CanonicalLabels, Stratum
from seropool.link.codes import (
    MISSING,
    count_of,
    first_position,
    group_codes,
    id_codes,
    label_codes,
    numbers,
    positions,
    recode,
    release_memory,
)
from seropool.link.covariates import round_covariates
from seropool.link.inherit import inherit
from seropool.link.parsed import IDS, DeliverySummary
from seropool.record.versions import Version
from seropool.results.quality import LabelMatch

NEGATIVE, POSITIVE, UNUSABLE, PENDING = range(len(RESULTS))
TESTS, SPECIMENS, COUNTS = range(len(get_args(Layout)))
NO_DAY = -(2**30)


@dataclass(frozen=True)
class RowSource:
    """A delivery that rows come from."""

    version: Version
    summary: DeliverySummary


class Rows:
    """Labels and ids are codes; an id's code is that of its text within its lab."""

    def __init__(
        self, table: pa.Table, sources: Sequence[RowSource], canonical: CanonicalLabels
    ) -> None:
        self.sources = sources
        self.matches: list[LabelMatch] = []
        self.stratum_names = canonical.columns
        self.sampling_names = canonical.sampling_columns
        self.config_names = self.stratum_names | self.sampling_names
        """What the config calls the columns that it names."""
        if canonical.population_clusters:
            self.config_names["population_clusters"] = canonical.population_clusters
        self._canonical = canonical
        self._ids = table.select([name for name in IDS if name in table.column_names])

        def column(name: str, missing: type = np.int32) -> Ints:
            return numbers(table, name, missing(MISSING))

        self.file, self.line = column("file"), column("line")
        layouts = [get_args(Layout).index(s.summary.layout or "tests") for s in sources]
        self.layout = np.array(layouts, np.int8)[self.file]
        self.size = column("pool_size")
        self.result, self.pool_result = column("result", np.int8), column("pool_result", np.int8)
        self.retests, self.positive_retests = column("retests"), column("positive_retests")
        self.pools, self.positive_pools = column("pools"), column("positive_pools")
        self.larger_pools = numbers(table, "larger_pools", np.int32(0))
        self.weight = numbers(table, "weight", np.float64("nan"))
        self.population_clusters = numbers(table, "population_clusters", np.float64("nan"))
        self.corrected = numbers(table, "corrected", np.False_)
        self.rejected = numbers(table, "rejected", np.False_)
        self.ambiguous = numbers(table, "ambiguous", np.False_)
        self.day = np.broadcast_to(np.int32(NO_DAY), len(table))
        if "date" in table.column_names:
            self.day = table["date"].cast(pa.int32()).fill_null(NO_DAY).to_numpy()

        codes, self.assays = label_codes(table, "assay")
        self.assay = recode(codes, list(range(len(self.assays))))
        self._spelled(table, "round")
        self.lab, self.labs = self._spelled(table, "lab")
        self.cluster, self.clusters = self._spelled(table, "cluster")
        spelled = {c: self._spelled(table, c) for c in self.stratum_names | self.sampling_names}
        self.stratum, self.strata = self._strata([spelled[c] for c in self.stratum_names])
        self.sampling_stratum, self.sampling_strata = self._strata(
            [spelled[c] for c in self.sampling_names]
        )
        by_name = {self.config_names[column]: labels for column, labels in spelled.items()}
        self.covariates = round_covariates(table, by_name, canonical)
        """One for each of `regression.terms`."""
        self.unlabelled_twins: Ints = np.empty(0, np.int32)
        """Rows that name no lab, and whose pool id a row with a lab has too."""
        self.pool_id, self.specimen_id, self.parent_id = self._ids_within_labs()
        self.id_count = max(map(count_of, (self.pool_id, self.specimen_id, self.parent_id)))

    def __len__(self) -> int:
        return len(self.line)

    def covariate_codes(self, at: Ints) -> Ints:
        """Codes that are equal where all the covariates are; missing where there is none."""
        if not self.covariates:
            return np.full(len(at), MISSING, np.int32)
        each = [covariate.codes[at] for covariate in self.covariates]
        return np.where(np.max(each, axis=0) < 0, MISSING, group_codes(*each))

    def id_text(self, column: str, row: int) -> str:
        return self._ids[column][int(row)].as_py() or "" if column in self._ids.column_names else ""

    def id_texts(self, column: str) -> pa.ChunkedArray | None:
        return self._ids[column] if column in self._ids.column_names else None

    def forget_id_texts(self) -> None:
        """Free the ids' text: a third of a large round's memory, and only messages need it."""
        self._ids = pa.table({})
        release_memory(len(self))

    def are_pool_ids(self, texts: list[str]) -> bool:
        return self._pool_ids.issuperset(texts)

    @cached_property
    def _pool_ids(self) -> set[str]:
        named = "pool_id" in self._ids.column_names
        return set(self._ids["pool_id"].to_pylist()) if named else set()

    def place(self, row: int) -> str:
        """Name a row's file and line, for a message."""
        name = self.sources[self.file[row]].version.name
        sheet, line = self.sheet_and_line(row)
        on_sheet = f" sheet '{printable(sheet)}'," if sheet else ""
        return f"{name},{on_sheet} {name_lines(name, [line])}"

    def sheet_and_line(self, row: int) -> tuple[str, int]:
        """A row's sheet, if its file has several, and its line there."""
        return sheet_and_line(int(self.line[row]), self.sources[self.file[row]].summary.sheets)

    def shown(self, column: str, row: int) -> str:
        """A cell as text, for a message."""
        if column in IDS:
            return self.id_text(column, row)
        if column == "sampling_stratum" or column in self.sampling_names:
            drawn_in = self.sampling_strata[self.sampling_stratum[row]]
            labels = dict(zip(self.sampling_names, drawn_in, strict=True))
            return labels.get(column, " / ".join(filter(None, drawn_in))) or ""
        if column.startswith("stratum"):
            labels = dict(zip(self.stratum_names, self.strata[self.stratum[row]], strict=True))
            return labels.get(column, " / ".join(filter(None, labels.values()))) or ""
        if column == "covariates":
            values = (covariate.of(np.array([row]))[0].as_py() for covariate in self.covariates)
            return " / ".join(f"{v:g}" if isinstance(v, float) else v or "" for v in values)
        if named := [c for c in self.covariates if column == COVARIATE + c.name]:
            return named[0].stray.get(row, "")
        if column == "date":
            return iso_date(self.day[row])
        value = getattr(self, "size" if column == "pool_size" else column)[row]
        if column == "population_clusters" and value > 0:
            return f"{value:.15g}"
        words = {"assay": self.assays, "cluster": self.clusters, "lab": self.labs}
        names = RESULTS if column.endswith("result") else words.get(column)
        return "" if not value >= 0 else str(value) if names is None else names[value]

    def _spelled(self, table: pa.Table, column: str) -> tuple[Ints, list[str]]:
        codes, written = label_codes(table, column)
        occurs = np.zeros(len(written) + 1, bool)
        if written:
            occurs[codes] = True
        used = sorted(label for label, seen in zip(written, occurs, strict=False) if seen)
        chosen = self._canonical.choose(column, used)
        name = self.config_names.get(column, column)
        self.matches += [
            LabelMatch(column=name, written=w, matched=m) for w, m in chosen.items() if w != m
        ]
        numbered = {label: code for code, label in enumerate(sorted(set(chosen.values())))}
        new = [numbered[chosen[w]] if w in chosen else MISSING for w in written]
        return recode(codes, new), list(numbered)

    def _strata(self, columns: list[tuple[Ints, list[str]]]) -> tuple[Ints, list[Stratum]]:
        if not columns:
            return np.broadcast_to(np.int32(0), len(self)), [()]
        stratum = group_codes(*(codes for codes, _ in columns))
        first = first_position(stratum)
        labels = [np.array([*names, None], object)[codes[first]] for codes, names in columns]
        return stratum, list(zip(*labels, strict=True))

    def _ids_within_labs(self) -> list[Ints]:
        pool_id, specimen_id, parent_id = ids = id_codes(self._ids, IDS)
        if not self._ids.num_columns or not len(self) or self.lab.min() == self.lab.max():
            return ids
        if (children := (self.lab < 0) & (parent_id >= 0)).any():
            labs = inherit(self.lab + 1, children, [pool_id, specimen_id], parent_id, [self.file])
            self.lab = np.maximum(labs - 1, MISSING)
        if len(unlabelled := positions(self.lab < 0)):
            twins = np.isin(pool_id[unlabelled], pool_id[(self.lab >= 0) & (pool_id >= 0)])
            self.unlabelled_twins = unlabelled[twins]
        return _within(ids, self.lab)


def iso_date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _within(ids: list[Ints], lab: Ints) -> list[Ints]:
    """Keep each id's code for one of its labs, and give it new codes for the others."""
    owner = np.full(max(map(count_of, ids)) + 1, MISSING, lab.dtype)
    for codes in ids:
        owner[codes] = lab
    others = [np.flatnonzero((codes >= 0) & (owner[codes] != lab)) for codes in ids]
    keys = [
        codes[at] * np.int64(count_of(lab) + 1) + lab[at] + 1
        for codes, at in zip(ids, others, strict=True)
    ]
    fresh = pd.factorize(np.concatenate(keys))[0] + len(owner)
    parts = np.split(fresh, np.cumsum([len(at) for at in others])[:-1])
    for column, (at, part) in enumerate(zip(others, parts, strict=True)):
        if len(at):
            ids[column] = ids[column].copy()
            ids[column][at] = part
    return ids
