"""The joined files that count, which every result file is read against."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from seropool.common.files import digest
from seropool.config import Config
from seropool.intake.joins.lookup import Lookup, lookups
from seropool.intake.joins.register import Register, join_of, read_register
from seropool.intake.options import match_path
from seropool.intake.problems import Problem
from seropool.link.parsed import DeliverySummary
from seropool.record.versions import Version


class Registers:
    """Reads each joined file once. They are not cached between runs."""

    def __init__(self, config: Config, path_of: Callable[[Version], Path]) -> None:
        self.config, self._path_of = config, path_of
        self._read: dict[tuple[str, str], Register] = {}
        self.joins: list[Lookup] = lookups([], [], config)
        self.key = ""
        """A hash of the files in `joins`. Rows that were read under another are out of date."""

    def is_joined(self, version: Version) -> bool:
        return join_of(version.path, self.config) is not None

    def register(self, version: Version) -> Register:
        if version.key not in self._read:
            read = read_register(self._path_of(version), version.path, self.config)
            problems = [replace(problem, file=version.name) for problem in read.problems]
            self._read[version.key] = replace(read, name=version.name, problems=problems)
        return self._read[version.key]

    def summary(self, version: Version) -> DeliverySummary:
        """Describe a joined file as a delivery that has no rows of its own in any round."""
        register, position = self.register(version), join_of(version.path, self.config)
        assert position is not None
        from_path = match_path(version.path, self.config.input.join[position].from_path)
        return DeliverySummary(
            layout="tests" if register.tables else None,
            rows_read=register.rows,
            rounds={},
            strays=0,
            excluded={},
            # Equal bytes are one delivery only if they are joined alike.
            labels={"join": [str(position)]} | {name: [v] for name, v in from_path.items()},
            columns=[],
            headers=register.headers,
            unread_headers=register.unread_headers,
            problems=register.problems,
            notes=register.notes,
            warnings=register.warnings,
        )

    def use(self, versions: Sequence[Version]) -> list[Problem]:
        """Join results to these files from now on, and list what is wrong in and between them."""
        registers = list(map(self.register, versions))
        if (key := digest([v.key for v in versions]) if versions else "") != self.key:
            self.joins = lookups(registers, [v.path for v in versions], self.config)
            self.key = key
        own = [problem for register in registers for problem in register.problems]
        return own + [problem for lookup in self.joins for problem in lookup.repeats()]
