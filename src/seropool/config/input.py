"""The `input` and `population` sections."""

import codecs
import operator
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from seropool.config.section import Section

_SINGLE_COLUMNS = (
    *("pool_size", "result", "pool_result", "pools", "positive_pools", "positive_retests"),
    *("retests", "weight", "frequency", "total_specimens", "count", "status"),
)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Threshold(NamedTuple):
    """A comparison such as `>= 1.1`."""

    sign: str
    value: float

    @classmethod
    def parse(cls, text: str) -> "Threshold":
        if not (match := re.fullmatch(r"\s*([<>]=?)\s*(-?[0-9]*\.?[0-9]+)\s*", text)):
            raise ValueError(f'\'{text}\' is not a comparison. Write ">= 1.1" or "< 38", in quotes')
        return cls(match[1], float(match[2]))

    @property
    def upward(self) -> bool:
        return self.sign.startswith(">")

    def holds(self, measurement: float) -> bool:
        return bool(_COMPARISONS[self.sign](measurement, self.value))


def _comparison(text: str) -> str:
    Threshold.parse(text)
    return text


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not an encoding. Try utf-8, cp1252 or cp1250") from None
    return codecs.lookup(name).name


def _one_character(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t"}.get(text, text)
    if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
        raise ValueError('give one character such as ";" or "|", in quotes, or `tab`')
    return text


def _path_pattern(text: str) -> str:
    names = re.findall(r"\{([^{}]+)\}", text)
    if not names or len(names) != text.count("{") or len(names) != text.count("}"):
        raise ValueError('name each value in braces, as in "{round}/{lab}-*.csv"')
    return text


def _as_cell(given: Any) -> Any:
    return "" if given is None else str(given) if isinstance(given, bool) else given


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple | set) else [given]


def _only_labels_are_joined(columns: dict[str, Any]) -> dict[str, Any]:
    for name, header in columns.items():
        if isinstance(header, list) and (name in _SINGLE_COLUMNS or not header):
            raise ValueError(f"give {name} one header. Only labels, ids and dates take several")
    return columns


def _names_headers(given: Any) -> Any:
    headers = [*given, *given.values()] if isinstance(given, dict) else _as_list(given)
    if not headers or not all(isinstance(header, str | int) and header != "" for header in headers):
        raise ValueError("give a header, a list of headers, or {the results' header: theirs}")
    return given


Key = Annotated[str | list[str] | dict[str, str], BeforeValidator(_names_headers)]
Headers = Annotated[dict[str, str | list[str] | None], AfterValidator(_only_labels_are_joined)]
Cell = Annotated[str, BeforeValidator(_as_cell)]
CellValues = Annotated[list[Cell], BeforeValidator(_as_list)]
Comparison = Annotated[str, AfterValidator(_comparison)]


class ResultWords(Section):
    """The lab's own words for results. They are added to the built-in ones, and overrule them."""

    positive: CellValues = []
    """Words that mean positive."""
    negative: CellValues = []
    """Words that mean negative. `""` stands for an empty cell."""
    unusable: CellValues = []
    """Words for results that are left out and counted."""

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        meanings: dict[str, str] = {}
        for meaning, words in self:
            for word in words:
                if (other := meanings.setdefault(word.strip().casefold(), meaning)) != meaning:
                    raise ValueError(f"'{word}' is both {other} and {meaning}. Keep one")
        return self


class Cutoff(Section):
    """How a numeric reading (Ct, optical density) becomes a result."""

    positive: Comparison
    """Positive readings: `">= 1.1"` for an optical density, `"< 38"` for a Ct."""
    negative: Comparison | None = None
    """Negative readings, such as `"< 0.8"`. Absent: all that are not positive."""
    grey_zone: Literal["unusable", "negative", "positive"] = "unusable"
    """What a reading between the two counts as."""

    @model_validator(mode="after")
    def _sides_are_apart(self) -> Self:
        if self.negative:
            yes, no = Threshold.parse(self.positive), Threshold.parse(self.negative)
            middle = (yes.value + no.value) / 2
            if yes.upward == no.upward or (yes.holds(middle) and no.holds(middle)):
                raise ValueError("a reading could be both positive and negative. Check the signs")
        return self


class Bands(Section):
    """A stratum made by cutting a number, such as an age, into bands."""

    column: str
    """The header of the number."""
    edges: list[float] = Field(min_length=1)
    """Where each band starts: `[0, 18, 65]` gives `0-17`, `18-64` and `65+`."""
    labels: list[str] | None = None
    """A name for each band, to match the population table."""
    missing: Annotated[str, Field(min_length=1)] | None = None
    """For rows without the number: `drop` to leave them out and count them, or a band's name."""

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        if any(low >= high for low, high in pairwise(self.edges)):
            raise ValueError("edges must rise. Put them in order, each once")
        if self.labels is not None and len(self.labels) != len(self.edges):
            raise ValueError("give one label for each edge: the last band has no upper end")
        return self


class TableOptions(Section):
    """How one table is saved and headed."""

    columns: Headers = {}
    """Our name: the file's header, or for a label several, as in `round: [year, week]`. `null`
    stops a column from being read."""
    recode: dict[str, dict[Cell, Cell]] = {}
    """The file's header: {their value: ours}. Other values stay as they are."""
    keep: dict[str, CellValues] = {}
    """A header (or our name for it): the values whose rows are used. The rest are counted."""
    drop: dict[str, CellValues] = {}
    """A header (or our name for it): shell patterns, such as `"NTC*"`, of rows to leave out."""
    sheet: str | Annotated[list[str], Field(min_length=1)] | None = None
    """A workbook's sheet, by name or number from 1; a list; or `"*"` for every one with the
    columns. Absent: the only one with the columns."""
    sheet_column: str | None = None
    """Our name for the column that the sheet's name gives, such as a stratum or `round`."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of files that are not Unicode, such as `cp1250`. Absent: Western European."""
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = None
    """What separates cells. Absent: comma, semicolon, tab or `|`, whichever gives the header."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where a file does not settle what `1,234` means."""


class ReadingOptions(TableOptions):
    """How a lab file becomes tests."""

    constants: dict[str, Cell] = {}
    """Values for columns that the files lack, such as `pool_size: 1`."""
    results: ResultWords = ResultWords()
    cutoff: Cutoff | None = None
    cutoffs: dict[str, Cutoff] = {}
    """In place of `cutoff`, for one column (`result`, `pool_result`) or else one assay, by name."""
    from_path: Annotated[str, AfterValidator(_path_pattern)] | None = None
    """Values that only the folder or file name gives, such as `"{round}/{lab}-*.csv"`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read `01/02/2024`. Needed only where no date in the file settles it."""
    round_from_date: Literal["week", "mmwr_week", "month", "quarter", "year"] | None = None
    """Make rounds from `date`: `2024-W05` (ISO or MMWR), `2024-01`, `2024-Q1` or `2024`."""
    bands: dict[str, Bands] = {}
    """Strata made from a number, by the stratum's name."""
    same_name: Literal["replace", "add"] = "replace"
    """Whether new content under a known name replaces the earlier, or is a further delivery."""


class Source(ReadingOptions):
    """Settings for some files only. Mappings are merged key by key with those of `input`."""

    files: str
    """A pattern for paths in the inbox, such as `lab-b/*`."""


class Join(TableOptions):
    """Files that describe pools or specimens and hold no result, such as a field register."""

    files: str
    """A pattern for their paths in the inbox, such as `field/*.csv`."""
    by: Key
    """What identifies a row: a header of both files, a list of them, or {the results' header:
    theirs}. Our name for a column will do for its header."""
    to: str = "*"
    """A pattern for the paths of the result files that they are joined to."""
    from_path: Annotated[str, AfterValidator(_path_pattern)] | None = None
    """Values that only their folder or file name gives, such as `"field/{round}.csv"`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read their `01/02/2024`. Needed only where no date in the file settles it."""

    @property
    def keys(self) -> dict[str, str]:
        """{The results' header: theirs}, however `by` is written."""
        return self.by if isinstance(self.by, dict) else {h: h for h in _as_list(self.by)}


class InputConfig(ReadingOptions):
    """How lab files are read."""

    on_invalid: Literal["stop", "skip_file", "skip_rows"] = "stop"
    """What to do with a file that has problems."""
    ignore: CellValues = []
    """Patterns for paths in the inbox that are not deliveries, such as `README*`."""
    sources: list[Source] = []
    """Overrides by file pattern. Where several match, the later one wins."""
    join: list[Join] = []
    """Files that give the results further columns. Each may be joined by a column of an earlier."""


class PopulationConfig(TableOptions):
    """The population that the overall estimate stands for."""

    file: str | None = None
    """A table of the strata columns and a count, relative to the survey folder. A `round` column
    gives each round its own population."""
    margins: list[str] = []
    """In place of `file`: tables of one or more strata columns and a count, to rake to."""
    count: str = "count"
    """The header of the count column."""
    wide: dict[str, dict[Cell, Cell]] = {}
    """In place of `count`, a stratum or `round` spread over columns: {their header: our label}."""
    bands: dict[str, Bands] = {}
    """As in `input`. Needed only if the table's ages have another header than the lab's."""

    @property
    def files(self) -> list[str]:
        """The table, or else the margins."""
        return self.margins if self.file is None else [self.file]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (not self.margins):
            raise ValueError("give either `file` or `margins`: exactly one of the two")
        if len({frozenset(labels) for labels in self.wide.values()}) > 1:
            raise ValueError("wide: each stratum must give a label to the same headers")
        if not all(labels and all(labels.values()) for labels in self.wide.values()):
            raise ValueError("wide: give each header a label, as in {sex: {men: M, women: F}}")
        return self
