"""One spelling for each label across files: the population's, or else the first received."""

from collections.abc import Iterable, Mapping
from copy import copy

import pandas as pd

from seropool.common.labels import label_key, list_names, nearest_label
from seropool.config import Config
from seropool.intake.canonical import UNKNOWN_ROUND, stratum_column
from seropool.intake.population import ROUND, Population, of_round

Stratum = tuple[str | None, ...]


class CanonicalLabels:
    """The spelling that stands for all labels that differ only in case, spacing or accents."""

    def __init__(self, config: Config, population: Population | None) -> None:
        self.columns = {stratum_column(i): name for i, name in enumerate(config.strata)}
        self.sampling_columns = {
            stratum_column(config.all_strata.index(name)): name for name in config.sampling.strata
        }
        self.population_clusters = config.sampling.population_clusters
        self.terms, self.covariates = config.terms, config.covariates
        self.categorical = set(config.term_references)
        self._chosen: dict[str, dict[str, str]] = {}
        self.population = population.table if population else None
        self._as_read = population
        self._uncounted_round: str | None = None
        self.population_notes = population.notes if population else ()
        self.population_warnings = population.warnings if population else ()
        self.counted: dict[tuple[int, ...], set[Stratum]] = {}
        """The rows of the population table, or of each margin, by the positions of its strata."""
        if population is not None and config.strata:
            table, spelled = population.table, {}
            for column, name in self.columns.items():
                self.learn(column, given := table[name].dropna().unique())
                spelling = {label: self.spell(column, label) for label in given}
                spelled[name] = [spelling.get(label) for label in table[name].tolist()]
            self.population = table.assign(
                **{n: pd.array(s, dtype="str") for n, s in spelled.items()}
            )
            self.counted = {} if ROUND in table else self._strata_in(self.population)

    def for_round(self, label: str) -> "CanonicalLabels":
        """The same spellings, with the round's own population if each round has one."""
        if self.population is None or ROUND not in self.population or label == UNKNOWN_ROUND:
            return self
        own = copy(self)
        if (rows := of_round(self.population, label)) is None:
            own.counted, own._uncounted_round = {(): set()}, label
        else:
            own.counted = self._strata_in(rows)
        return own

    def population_of(self, label: str) -> pd.DataFrame | None:
        """The table that weights this round."""
        return None if self.population is None else of_round(self.population, label)

    def hash_of_population(self, label: str) -> str | None:
        """The hash of the round's own rows, if each round has its own."""
        return self._as_read.hash_of_round(label) if self._as_read else None

    def _strata_in(self, table: pd.DataFrame) -> dict[tuple[int, ...], set[Stratum]]:
        counted: dict[tuple[int, ...], set[Stratum]] = {}
        columns = [
            [x if isinstance(x, str) else None for x in table[name].tolist()]
            for name in self.columns.values()
        ]
        for labels in zip(*columns, strict=True):
            held = tuple(at for at, label in enumerate(labels) if label is not None)
            counted.setdefault(held, set()).add(_part(labels, held))
        return counted

    def learn(self, column: str, labels: Iterable[str]) -> None:
        """Adopt the spelling of each label that has none yet."""
        chosen = self._chosen.setdefault(column, {})
        for label in labels:
            chosen.setdefault(label_key(label), label)

    def spell(self, column: str, label: str) -> str:
        """Return a label's canonical spelling; an unknown label stays as it is."""
        return self._chosen.get(column, {}).get(label_key(label), label)

    def of(self, labels: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
        """Spell the labels of several columns."""
        return {c: [self.spell(c, label) for label in given] for c, given in labels.items()}

    def choose(self, column: str, labels: list[str]) -> dict[str, str]:
        """Each label's spelling. Those not learnt, such as clusters, follow the first given."""
        known, first = self._chosen.get(column, {}), dict[str, str]()
        keys = {label: label_key(label) for label in labels}
        return {
            label: known.get(key) or first.setdefault(key, label) for label, key in keys.items()
        }

    def lacks(self, stratum: Stratum) -> bool:
        """Whether the population table, or one of its margins, has no row for the stratum."""
        return any(_part(stratum, held) not in cells for held, cells in self.counted.items())

    def explain_absence(self, stratum: Stratum) -> tuple[str, str, str]:
        """The column to blame for a stratum that the population lacks, the problem and a remedy."""
        if self._uncounted_round is not None and self.population is not None:
            listed = list_names(self.population[ROUND].dropna().unique())
            return (
                "",
                f"The population has no rows for round '{self._uncounted_round}' in its table, or "
                f"in one of its margins. It lists: {listed}.",
                "Add them, or use one for all rounds: population: {keep: {round: [VALUE]}}",
            )
        held, cells = next(m for m in self.counted.items() if _part(stratum, m[0]) not in m[1])
        columns = [list(self.columns.items())[at] for at in held]
        table = "The population table"
        if len(self.counted) > 1 or len(held) < len(stratum):
            table = f"The population's margin by {' and '.join(name for _, name in columns)}"
        stratum = _part(stratum, held)
        for at, (column, name) in enumerate(columns):
            known = sorted({cell[at] or "" for cell in cells})
            if stratum[at] not in known:
                nearest = nearest_label(stratum[at] or "", known)
                return (
                    column,
                    f"{table} has no such {name}."
                    + (f" The nearest is '{nearest}'." if nearest else ""),
                    "Correct the label, map it with `input.recode`, or add it to that table.",
                )
        written = _joined(stratum)
        nearest = nearest_label(written, sorted(map(_joined, cells)))
        return (
            "",
            f"{table} has no row for the stratum '{written}'."
            + (f" The nearest is '{nearest}'." if nearest else ""),
            "Correct the labels, or add that row to the table.",
        )


def _part(stratum: Stratum, positions: tuple[int, ...]) -> Stratum:
    return tuple(stratum[at] for at in positions)


def _joined(stratum: Stratum) -> str:
    return " / ".join(label or "" for label in stratum)
