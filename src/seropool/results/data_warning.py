"""A warning about the data, which stays open until they change or someone accepts it."""

from collections.abc import Iterable
from typing import Self

from pydantic import BaseModel, ConfigDict

from seropool.common.files import digest

_ID_DIGITS = 8


class Acceptance(BaseModel):
    """The ledger entry that closed a warning."""

    model_config = ConfigDict(frozen=True)

    entry: int
    time: str
    user: str | None
    reason: str | None


class DataWarning(BaseModel):
    """Something in the deliveries that may have made the figures wrong."""

    model_config = ConfigDict(frozen=True)

    id: str
    """Its code and a hash of what it is about, so the same in every run and on every machine."""
    code: str
    """The kind of warning."""
    round: str | None = None
    """None if it is about the survey as a whole."""
    text: str
    accepted: Acceptance | None = None

    @classmethod
    def of(cls, code: str, text: str, subject: object = None) -> Self:
        """Make a warning. An acceptance lasts while `subject`, by default the text, is the same."""
        mark = digest([code, text if subject is None else subject])[:_ID_DIGITS]
        return cls(id=f"{code}-{mark}", code=code, text=text)

    def shown_in(self, label: str | None) -> Self:
        """Put it on a round's page. One acceptance closes it on every page."""
        return self.model_copy(update={"round": label})

    def about_round(self, label: str) -> Self:
        """Make it one round's own, so that its like in another round has another id."""
        return self.of(self.code, self.text, [label, self.id]).shown_in(label)

    def __str__(self) -> str:
        return f"[{self.id}] {self.text}"


def still_open(warnings: Iterable[DataWarning]) -> list[DataWarning]:
    """List the warnings that nobody has accepted."""
    return [warning for warning in warnings if not warning.accepted]


def each_once(warnings: Iterable[DataWarning]) -> list[DataWarning]:
    """Keep one warning of each id. One that several rounds show then names none."""
    kept: dict[str, DataWarning] = {}
    for warning in warnings:
        if kept.setdefault(warning.id, warning).round != warning.round:
            kept[warning.id] = warning.shown_in(None)
    return list(kept.values())
