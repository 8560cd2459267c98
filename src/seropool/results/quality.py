"""What a round's figures rest on: its files, and what became of every row."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from seropool.errors import ContradictionError
from seropool.results.data_warning import DataWarning


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Account(_Frozen):
    """Rows read = rows used + the rows excluded for each reason."""

    rows_read: int
    rows_used: int
    excluded: dict[str, int] = {}
    """Rows left out, by a reason in plain words."""
    specimens_used: int
    specimens_excluded: dict[str, int] = {}
    """Specimens in first-stage pools that were read correctly but left out, by reason."""

    @model_validator(mode="after")
    def _balances(self) -> Self:
        if self.rows_read != self.rows_used + sum(self.excluded.values()):
            raise ValueError("rows read must equal rows used plus rows excluded")
        return self


class InputFile(_Frozen):
    """A delivery with rows in the round."""

    name: str
    sha256: str
    """Empty for a data frame."""
    bytes: int
    received: str | None = None
    """UTC, ISO 8601. None for a file that was read without a store."""
    entry: int | None = None
    """The number of the ledger entry that received it."""
    rows: int
    """Its rows in this round, used or not."""
    removed: bool = False
    """It has left the inbox. Its data stay."""
    status: Literal["used", "duplicate", "skipped", "joined"] = "used"
    """The rows of a `joined` file are in `joins`, and not in the account."""

    @property
    def counts(self) -> bool:
        return self.status in ("used", "joined")


class StratumTested(_Frozen):
    labels: list[str]
    rows: int
    with_result: int


class JoinAccount(_Frozen):
    """A join's rows in the round = those with a result + those without + those not kept."""

    files: str
    rows: int
    with_result: int
    without_result: int
    not_kept: int
    """Left out by `keep` or `drop`."""
    names_round: bool
    """If not, `rows` are all those of each file that has a result in the round."""
    columns: list[str]
    """The `strata` that the files give."""
    strata: list[StratumTested]


class LabelMatch(_Frozen):
    """A label taken for another that differs only in case, spacing or accents."""

    column: str
    written: str
    matched: str


class LedgerMark(_Frozen):
    """One ledger entry. Its hash covers every entry before it."""

    entry: int
    hash: str
    time: str


class Revision(_Frozen):
    """A delivery or withdrawal that changed data already received for the round."""

    kind: Literal["replaced", "corrected", "withdrawn", "reinstated", "erased"]
    name: str
    sha256: str
    previous_sha256: str | None = None
    """Replaced: the version that no longer counts."""
    rows: int | None = None
    """Corrected: the number of earlier rows that it overrules."""
    entry: int | None = None
    time: str | None = None
    user: str | None = None
    reason: str | None = None


class RoundQuality(_Frozen):
    """The contents of a round's quality.json."""

    round: str
    account: Account
    files: list[InputFile] = []
    joins: list[JoinAccount] = Field(default=[], exclude_if=lambda joins: not joins)
    population_sha256: str | None = None
    """Of the population's file, of the list of its margins' hashes, or of the round's own rows."""
    notes: list[str] = []
    """Sentences for the record."""
    warnings: list[str] = []
    """The texts of the `data_warnings` that are open."""
    data_warnings: list[DataWarning] = []
    """Things that may have made the figures wrong, such as a skipped file: open or accepted."""
    differences: list[str] = []
    """Why the round is not like for like with the one before. They quote no count."""
    discordant_pool: str | None = None
    """The id and line of the first pool that its retests contradict."""
    label_matches: list[LabelMatch] = []
    labs: list[str] = []
    first_date: str | None = None
    last_date: str | None = None
    ledger: LedgerMark | None = None
    """The last entry that touches the round."""
    revisions: list[Revision] = []


@contextmanager
def naming_discordant_pool(quality: RoundQuality) -> Iterator[None]:
    """Add a pool's id and line to a refusal by the statistics, which see neither."""
    try:
        yield
    except ContradictionError as error:
        if quality.discordant_pool is None:
            raise
        raise ContradictionError(
            f"{error} Or correct the data: the first that disagrees with its retests is "
            f"{quality.discordant_pool}."
        ) from None
