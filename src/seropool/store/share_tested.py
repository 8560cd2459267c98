"""How many rows of the joined files have a result in a round, and how many have none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from seropool.common.arrays import Mask
from seropool.common.folder import natural_key
from seropool.common.labels import label_key
from seropool.config import Config
from seropool.intake.canonical import ONLY_ROUND, stratum_column
from seropool.intake.joins.coverage import register_labels
from seropool.intake.joins.joining import unpacked
from seropool.intake.joins.lookup import Lookup
from seropool.intake.joins.register import selected_by
from seropool.intake.problems import in_yaml
from seropool.intake.table.column import group_rows
from seropool.results.data_warning import DataWarning
from seropool.results.quality import JoinAccount, StratumTested
from seropool.store.resolve import ResolvedSurvey


class RoundShare(NamedTuple):
    account: JoinAccount
    rows: dict[str, int]
    """Each register's rows in the round."""


class ShareTested:
    """One join's rows, round by round.

    A row is in the round that it names, and in any in which it has a result. If it names none, it
    is in each round in which its file has a result.
    """

    def __init__(self, lookup: Lookup, config: Config, resolved: ResolvedSurvey) -> None:
        self._lookup, self._resolved = lookup, resolved
        self._labels = register_labels(lookup, config)
        self._rounds = self._labels.pop("round", None)
        self._columns = {name: stratum_column(config.strata.index(name)) for name in self._labels}
        self._selected = lookup.wanted & selected_by(
            config.input, lookup.written, lookup.recoded, lookup.rows
        )

    def of_round(self, label: str) -> RoundShare:
        """Count the round's rows, in all and by stratum."""
        lookup, tested = self._lookup, self._tested(label)
        inside = np.zeros(lookup.rows, bool)
        for _, span in lookup.spans():
            inside[span] = label == ONLY_ROUND or tested[span].any()
        if self._rounds is not None:
            named = self._rounds.where(lambda text: label_key(text) == label_key(label))
            inside = tested | named | (inside & self._rounds.empty)
        expected = tested | (inside & self._selected)
        account = JoinAccount(
            files=lookup.join.files,
            rows=int(inside.sum()),
            with_result=int(tested.sum()),
            without_result=int((expected & ~tested).sum()),
            not_kept=int((inside & ~expected).sum()),
            names_round=self._rounds is not None or label == ONLY_ROUND,
            columns=list(self._labels),
            strata=list(self._by_stratum(expected, tested)),
        )
        rows = {register.name: int(inside[span].sum()) for register, span in lookup.spans()}
        return RoundShare(account, {name: count for name, count in rows.items() if count})

    def warnings(self, rounds: Sequence[str]) -> Iterator[DataWarning]:
        """Warn of rows that several results match, where that may be a mistake."""
        join, earlier = self._lookup.join, np.zeros(self._lookup.rows, bool)
        by, listed = " + ".join(join.keys), ", ".join(map(in_yaml, join.keys))
        header = f"[{listed}]" if len(join.keys) > 1 else listed
        for label in rounds:
            tested = self._tested(label)
            if self._rounds is None and (again := int((tested & earlier).sum())):
                text = (
                    f"{again:,} row(s) of '{join.files}' have a result in an earlier round too. If "
                    f"a {by} is used again for another specimen, add the round to the join's `by`."
                )
                yield DataWarning.of("joined-twice", text, join.files).shown_in(label)
            earlier |= tested
            # With many results to a row, the key is that of a household or a place.
            if 0 < (extra := self._results_without_ids(label) - tested.sum()) <= tested.sum():
                text = (
                    f"{extra:,} result(s) have the {by} of another, and all count. If it names one "
                    f"specimen or pool, say so: input: {{columns: {{pool_id: {header}}}}}"
                )
                yield DataWarning.of("joined-twice", text).about_round(label)

    def _results_without_ids(self, label: str) -> int:
        """Count the round's joined results that linking has no id to tell from a second copy."""
        by_file = self._resolved.rounds[label].summary.rows_by_file
        names = {register.name for register in self._lookup.registers}
        return sum(
            by_file.get(source.version.name, 0)
            for source in self._resolved.used
            if source.summary.layout == "tests"
            and not {"pool_id", "parent_id"} & set(source.summary.columns)
            and names & source.summary.matched.keys()
        )

    def _tested(self, label: str) -> Mask:
        tested = np.zeros(self._lookup.rows, bool)
        for register, span in self._lookup.spans():
            for source in self._resolved.used:
                for written, sets in source.summary.matched.get(register.name, {}).items():
                    for packed in sets if label_key(written) == label_key(label) else ():
                        tested[span] |= unpacked(packed, register.rows)
        return tested

    def _by_stratum(self, expected: Mask, tested: Mask) -> Iterator[StratumTested]:
        if not self._labels or not expected.any():
            return
        columns = {self._columns[n]: labels.select(expected) for n, labels in self._labels.items()}
        group = group_rows(*columns.values())
        example = np.zeros(group.max() + 1, int)
        example[group] = np.arange(len(group))
        counts = np.bincount(group), np.bincount(group, tested[expected])
        rows, results = Counter[tuple[str, ...]](), Counter[tuple[str, ...]]()
        spell = self._resolved.canonical.spell
        for row, listed, with_result in zip(example, *counts, strict=True):
            stratum = tuple(spell(name, column.text_at(row)) for name, column in columns.items())
            rows[stratum] += int(listed)
            results[stratum] += int(with_result)
        for stratum in sorted(rows, key=lambda labels: list(map(natural_key, labels))):
            yield StratumTested(
                labels=list(stratum), rows=rows[stratum], with_result=results[stratum]
            )


def note_on(account: JoinAccount) -> str:
    """Say how many of a join's rows have a result."""
    expected = account.with_result + account.without_result
    return (
        f"Of {expected:,} row(s) of '{account.files}', {account.with_result:,} have a result and "
        f"{account.without_result:,} have none{'' if account.names_round else ' in this round'}."
    )
