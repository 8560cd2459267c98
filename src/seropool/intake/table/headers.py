"""Which of a table's headers is which of our columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from seropool.common.labels import header_key, nearest_label
from seropool.intake.problems import Unreadable, in_yaml, printable
from seropool.intake.values.vocabulary import CLUSTER_HEADERS, HEADER_SYNONYMS

_MIN_LIKENESS = 0.85
"""Of an unread header to one of our names, for a note that it may be misspelt."""
_SYNONYM_KEYS = {name: set(map(header_key, words)) for name, words in HEADER_SYNONYMS.items()}


@dataclass
class HeaderMatch:
    """One row, tried as the header. It will do if there are no problems."""

    headers: Sequence[str]
    columns: Mapping[str, str | list[str] | None]
    """The config's `columns`."""
    section: str
    """Where the config lines of remedies belong: `input` or `population`."""
    reserved: Collection[str] = ()
    """Names, such as the strata's, whose headers are never guessed to be something else."""
    positions: dict[str, int] = field(default_factory=dict)
    others: dict[str, int] = field(default_factory=dict)
    """The columns that `keep`, `drop`, `recode` and `bands` name, by the config's spelling."""
    layout: str = ""
    tabulated: str = ""
    """`frequency` or `total_specimens`, if the config has it read as such: not as a stratum."""
    problems: list[Unreadable] = field(default_factory=list)
    unless_all_retests: list[Unreadable] = field(default_factory=list)
    """Problems that do not matter in a file of retests, which inherit what it lacks."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._keys = [header_key(header) for header in self.headers]
        self.joined = {name: h for name, h in self.columns.items() if isinstance(h, list)}
        """The headers of each label that is made of several columns."""
        self.mapping = {n: h[0] if isinstance(h, list) else h for n, h in self.columns.items()}
        """One header for each name: of several, the first."""
        named = chain(self.mapping.values(), *self.joined.values())
        self._mapped = {at for header in named for at in self.called(header)}

    def called(self, header: str | None) -> list[int]:
        """Find a header's positions; those of its exact spelling, if that tells two apart."""
        key = header_key(header or "")
        alike = [at for at, other in enumerate(self._keys) if key and other == key]
        return [at for at in alike if self.headers[at] == header] or alike

    def stated(self, name: str, shared: bool = False) -> list[int]:
        """Find the positions that the config maps to the name, or that bear it.

        `shared` ones may be mapped to something else as well.
        """
        if name in self.mapping and not self.mapping[name]:
            return []
        key = header_key(name)
        own = [at for at, other in enumerate(self._keys) if other == key]
        free = [at for at in own if shared or at not in self._mapped]
        return self.called(self.mapping.get(name)) or ([] if name in self.joined else free)

    def guessed(self, name: str) -> list[int]:
        """Find the positions whose header is a synonym of the name."""
        if name in self.mapping:
            return []
        keys = _SYNONYM_KEYS.get(name, set()) - set(map(header_key, self.reserved))
        return [at for at, key in enumerate(self._keys) if key in keys and at not in self._mapped]

    def candidates(self, name: str) -> list[int]:
        """Find the stated positions, or else the guessed ones."""
        return self.stated(name) or self.guessed(name)

    def take(self, name: str, found: Sequence[int]) -> None:
        """Read the name from the one position found. Several are a problem."""
        if not found:
            return
        self.positions[name] = found[0]
        header = self.headers[found[0]]
        for part in self.joined.get(name, ()):
            self.take_other(part, "columns")
        if len(found) > 1:
            alike = len({self.headers[at] for at in found}) == 1
            choose = f"Say which: {self.setting(name, header)}"
            self.reject(
                f"More than one column could be {name}: {self.quote(found)}.",
                "Rename all but one." if alike else choose,
                header,
            )
        elif found == self.guessed(name):
            self.notes.append(
                f"Column {self.quote(found)} was read as {name}. If it is something else: "
                f"{self.setting(name, None)}"
            )

    def take_other(self, header: str, needed_by: str | None) -> None:
        """Find a column that the config names by its header, or by our name for it."""
        found = self.called(header) or [at for n, at in self.positions.items() if n == header]
        if len(found) > 1:
            self.reject(
                f"More than one column is called '{header}'.", "Rename all but one.", header
            )
        elif found:
            self.others[header] = found[0]
        elif needed_by:
            self.reject(
                f"There is no column '{header}', which `{self.section}.{needed_by}` names.",
                "Correct the name, or move the setting under `input.sources` for the files that "
                "have the column.",
            )
        else:
            self.notes.append(f"The config names a column '{header}' that this file lacks.")

    def lacks(self, name: str, alternative: str = "") -> None:
        """Reject the header for having no column for the name."""
        if header := self.mapping.get(name):
            problem = (
                f"There is no column '{printable(header)}', which the config gives for {name}."
            )
        else:
            problem = f"There is no column for {name}."
        remedy = f"Name its header: {self.setting(name, 'HEADER')}"
        self.reject(problem, f"{remedy} {alternative}".strip())

    def reject(self, problem: str, remedy: str, column: str = "") -> None:
        """Record why this row will not do as the header."""
        self.problems.append(Unreadable(problem, remedy, column=column))

    def setting(self, name: str, header: str | None) -> str:
        """Write the config line that maps the name to the header."""
        value = "null" if header is None else in_yaml(header)
        return f"{self.section}: {{columns: {{{in_yaml(name)}: {value}}}}}"

    def quote(self, positions: Iterable[int]) -> str:
        return ", ".join(f"'{printable(self.headers[at])}'" for at in positions)

    @property
    def wanted(self) -> set[int]:
        return {*self.positions.values(), *self.others.values()}

    @property
    def unread(self) -> list[str]:
        wanted = self.wanted
        return [header for at, header in enumerate(self.headers) if header and at not in wanted]

    def note_misspellings(self, absent: Iterable[str]) -> None:
        """Note unread headers that are nearly the name of an absent optional column."""
        unread = self.unread
        for name in absent:
            if name not in self.mapping and (header := nearest_label(name, unread, _MIN_LIKENESS)):
                self.notes.append(
                    f"Column '{printable(header)}' was not read. If it is {name}: "
                    f"{self.setting(name, header)}"
                )

    def note_unread_clusters(self) -> None:
        """Note a column such as `village`, since intervals that ignore clusters are too narrow."""
        if "cluster" in self.positions or "cluster" in self.mapping:
            return
        unread = {header_key(header): header for header in self.unread}
        if header := next((unread[key] for key in CLUSTER_HEADERS if key in unread), None):
            self.notes.append(
                f"Column '{printable(header)}' was not read. If people were sampled in these "
                f"groups, the intervals are too narrow without: {self.setting('cluster', header)}"
            )
