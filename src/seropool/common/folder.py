"""Where things live in a survey folder, and how a round's label becomes a path."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

_MAX_PLAIN_LENGTH, _MAX_STEM_LENGTH, _HASH_DIGITS = 60, 40, 10
_PLAIN_LABEL = re.compile(r"[a-z0-9]+([-_][a-z0-9]+)*|\d{4}-[WQH]\d{1,2}")
_TAKEN = re.compile(r"index|public|con|prn|aux|nul|com\d|lpt\d|\d{4}-[wqh]\d{1,2}")


def round_slug(label: str) -> str:
    """Make a file name for a round that no other label shares, even where case is ignored.

    Plain labels stand for themselves. All others end in `--` and a hash, which no plain one does.
    """
    if (
        len(label) <= _MAX_PLAIN_LENGTH
        and _PLAIN_LABEL.fullmatch(label)
        and not _TAKEN.fullmatch(label)
    ):
        return label
    letters = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9]+", letters))[:_MAX_STEM_LENGTH].rstrip("-") or "round"
    return f"{stem}--{hashlib.sha256(label.encode()).hexdigest()[:_HASH_DIGITS]}"


@lru_cache(maxsize=65536)
def natural_key(label: str) -> tuple[tuple[str | int, ...], str]:
    """Make a sort key that puts `2` before `10`."""
    parts = re.split(r"([0-9]{1,100})", label.casefold())
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts)), label


def survey_root(config: Path | None) -> Path:
    """Find what a config's paths are relative to: the folder above `config/`, or else its own."""
    if config is None:
        return Path()
    folder = config.absolute().parent
    return folder.parent if folder.name == "config" else folder


@dataclass(frozen=True)
class SurveyFolder:
    """The paths within one survey."""

    root: Path
    target: str = ""
    """One of several targets, whose results and reports then lie in folders of their own."""

    @property
    def config(self) -> Path:
        return self.root / "config" / "config.yaml"

    @property
    def inbox(self) -> Path:
        return self.root / "data" / "inbox"

    @property
    def store(self) -> Path:
        return self.root / "data" / "store"

    @property
    def results(self) -> Path:
        return self.root / "results" / self._subfolder

    @property
    def reports(self) -> Path:
        return self.root / "reports" / self._subfolder

    @property
    def releases(self) -> Path:
        return self.root / "releases"

    @property
    def _subfolder(self) -> str:
        return round_slug(self.target) if self.target else ""

    def round_results(self, label: str) -> Path:
        return self.results / round_slug(label)

    def round_report(self, label: str) -> Path:
        return self.reports / f"{round_slug(label)}.html"
