"""All the registers of one entry of `input.join`, as one table in which keys are looked up."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from seropool.common.arrays import Ints, Mask
from seropool.config import Config
from seropool.intake.formats import limits
from seropool.intake.joins.keys import SEPARATOR, loosely
from seropool.intake.joins.register import (
    Register,
    RegisterTable,
    join_of,
    joinable_columns,
    setting_columns,
)
from seropool.intake.problems import Problem, name_lines, on_sheet, printable
from seropool.intake.table.column import Column, as_mask

NO_MATCH = -1


class Lookup:
    """The rows of the registers, one below the other, in the order received."""

    def __init__(self, config: Config, position: int, registers: Sequence[Register]) -> None:
        self.join = config.input.join[position]
        self.registers = [register for register in registers if register.tables]
        self._tables = [(r.name, table) for r in self.registers for table in r.tables]
        self._starts = np.cumsum([0, *(len(table.lines) for _, table in self._tables)])
        self.rows = int(self._starts[-1])
        self.written = self._stacked(lambda table: table.written)
        self.recoded = self._stacked(lambda table: table.recoded)
        self.plain = self._stacked(lambda table: table.plain)
        self.headers = {n: h for _, table in self._tables for n, h in table.headers.items()}
        self.in_key = {name for _, table in self._tables for name in table.in_key}
        self.gives = list(self.recoded)
        """The columns that it gives or, until a register comes, that it might."""
        if not self.registers:
            self.gives = [*joinable_columns(config), *setting_columns(config, position)]

    @cached_property
    def wanted(self) -> Mask:
        return np.concatenate([np.zeros(0, bool), *(table.wanted for _, table in self._tables)])

    def spans(self) -> Iterator[tuple[Register, slice]]:
        """Yield each register with its rows."""
        start = 0
        for register in self.registers:
            yield register, slice(start, start := start + register.rows)

    def find(self, keys: pa.Array) -> Ints:
        """Find each key's row. One that is on several has NO_MATCH, as one that is on none."""
        rows = pc.index_in(keys, self._keys, skip_nulls=True).fill_null(NO_MATCH).to_numpy()
        return np.where(np.append(self._repeated, True)[rows], NO_MATCH, rows).astype(np.int32)

    def nearly_matched(self, keys: pa.Array) -> int:
        """Count the keys that are no row's, but would be if written a little differently."""
        absent = keys.filter(pc.invert(pc.is_in(keys, self._keys)))
        return int(pc.is_in(loosely(absent), loosely(self._keys), skip_nulls=True).true_count)

    def place_of(self, row: int) -> str:
        """Name a row's file and line."""
        name, table, line = self._locate(row)
        sheet = f", sheet '{printable(table.sheet)}'" if table.sheet else ""
        return f"{name}{sheet}, {name_lines(name, [line])}"

    def repeats(self) -> list[Problem]:
        """Report each row whose key an earlier row has."""
        if not self._repeated.any():
            return []
        rows = np.flatnonzero(self._repeated)
        keys = self._keys.take(rows)
        first = rows[pc.index_in(keys, keys).to_numpy()]
        later, problems = np.flatnonzero(first != rows), []
        header = " + ".join(self.join.keys.values())
        for register, span in self.spans():
            own = later[(span.start <= rows[later]) & (rows[later] < span.stop)]
            for at in own[: limits.LINES_LISTED].tolist():
                name, table, line = self._locate(rows[at])
                key = printable(keys[at].as_py().replace(SEPARATOR, " + "))
                cause = f"This key is also in {self.place_of(first[at])}, so it matches twice."
                remedy = _ONE_ROW_A_KEY
                if not span.start <= first[at]:
                    remedy += " If this file replaces that one, withdraw that one."
                problem = Problem(name, line, header, key, cause, remedy)
                problems.append(on_sheet(problem, table.sheet))
            if (unlisted := len(own) - limits.LINES_LISTED) > 0:
                more = f"{unlisted:,} more lines repeat a key."
                problems.append(Problem(register.name, None, header, "", more, _ONE_ROW_A_KEY))
        return problems

    def with_repeats(self) -> list[str]:
        """Name the registers that have a key which is on several rows."""
        return [register.name for register, span in self.spans() if self._repeated[span].any()]

    @cached_property
    def _keys(self) -> pa.Array:
        return pa.concat_arrays([pa.array([], pa.string()), *(t.key for _, t in self._tables)])

    @cached_property
    def _repeated(self) -> Mask:
        keys = self._keys
        if pc.count_distinct(keys).as_py() == len(keys) - keys.null_count:
            return np.zeros(len(keys), bool)
        codes = pd.Series(keys.dictionary_encode().indices.fill_null(NO_MATCH).to_numpy())
        return codes.duplicated(keep=False).to_numpy() & as_mask(keys.is_valid())

    def _locate(self, row: int) -> tuple[str, RegisterTable, int]:
        at = int(np.searchsorted(self._starts, row, side="right")) - 1
        name, table = self._tables[at]
        return name, table, int(table.lines[row - self._starts[at]])

    def _stacked(self, of: Callable[[RegisterTable], Mapping[str, Column]]) -> dict[str, Column]:
        """A column that one register lacks is empty there."""
        tables = [table for _, table in self._tables]
        return {
            name: Column.concatenate(
                [of(t).get(name) or Column.constant("", len(t.lines)) for t in tables]
            )
            for name in dict.fromkeys(name for table in tables for name in of(table))
        }


def lookups(registers: Sequence[Register], paths: Sequence[str], config: Config) -> list[Lookup]:
    """Put each register, by its path in the inbox, with the others of its join."""
    positions = [join_of(path, config) for path in paths]
    return [
        Lookup(config, at, [r for r, own in zip(registers, positions, strict=True) if own == at])
        for at in range(len(config.input.join))
    ]


_ONE_ROW_A_KEY = (
    "Keep one row for each key or, if ids recur, add the column that tells them apart to `by`."
)
