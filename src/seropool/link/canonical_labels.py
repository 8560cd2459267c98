"""One spelling for each label across files: the population's, or else the first received."""

from collections.abc import Iterable, Mapping

from seropool.common.labels import label_key, nearest_label
from seropool.config import Config
from seropool.intake.canonical import stratum_column
from seropool.intake.population import Population

Stratum = tuple[str | None, ...]


class CanonicalLabels:
    """The spelling that stands for all labels that differ only in case, spacing or accents."""

    def __init__(self, config: Config, population: Population | None) -> None:
        self.columns = {stratum_column(i): name for i, name in enumerate(config.strata)}
        self._chosen: dict[str, dict[str, str]] = {}
        self.population = population.table if population else None
        self.population_notes = population.notes if population else ()
        self.strata: set[Stratum] | None = None
        if population is not None and config.strata:
            table, spelled = population.table, {}
            for column, name in self.columns.items():
                self.learn(column, table[name])
                spelled[name] = [self.spell(column, label) for label in table[name]]
            self.population = table.assign(**spelled)
            self.strata = set(zip(*spelled.values(), strict=True))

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

    def explain_absence(self, stratum: Stratum) -> tuple[str, str, str]:
        """The column to blame for a stratum that the population lacks, the problem and a remedy."""
        assert self.population is not None
        for (column, name), label in zip(self.columns.items(), stratum, strict=True):
            known = self.population[name].unique()
            if label not in known:
                nearest = nearest_label(label or "", known)
                return (
                    column,
                    f"The population table has no such {name}."
                    + (f" The nearest is '{nearest}'." if nearest else ""),
                    "Correct the label, map it with `input.recode`, or add it to that table.",
                )
        assert self.strata is not None
        written = _joined(stratum)
        nearest = nearest_label(written, sorted(map(_joined, self.strata)))
        return (
            "",
            f"The population table has no row for the stratum '{written}'."
            + (f" The nearest is '{nearest}'." if nearest else ""),
            "Correct the labels, or add that row to the table.",
        )


def _joined(stratum: Stratum) -> str:
    return " / ".join(label or "" for label in stratum)
