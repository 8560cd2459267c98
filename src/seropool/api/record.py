"""A survey folder's record of deliveries."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from seropool.common.folder import SurveyFolder
from seropool.config import load_config
from seropool.pipeline.status import RunStatus, current_status
from seropool.record.acceptance import accept
from seropool.record.erasure import Erasure
from seropool.record.history import history, withdraw
from seropool.record.ledger import Entry
from seropool.results.data_warning import DataWarning


def delivery_history(directory: str | Path = ".") -> pd.DataFrame:
    """The ledger, oldest entry first."""
    entries = history(SurveyFolder(Path(directory)))
    return pd.DataFrame(map(dict, entries), columns=list(Entry.model_fields))


def withdraw_delivery(
    directory: str | Path, file: str | Path, reason: str, *, undo: bool = False
) -> None:
    """Take a file out of the results from the next run on or, with `undo`, put it back."""
    withdraw(SurveyFolder(Path(directory)), file, reason, undo)


def erase_delivery(
    directory: str | Path, file: str | Path, reason: str, *, keep_latest: bool = False
) -> Erasure:
    """Destroy every version of a file, with the results, and say where copies remain."""
    from seropool.pipeline.erase import erase

    return erase(SurveyFolder(Path(directory)), file, reason, keep_latest)


def survey_status(directory: str | Path = ".") -> RunStatus:
    """Read the last run's status, with the labs awaited and the warnings that are open now."""
    return current_status(SurveyFolder(Path(directory)))


def open_warnings(directory: str | Path = ".") -> pd.DataFrame:
    """List the open warnings about the data: `id`, `code`, `round` and `text`."""
    return _as_frame(survey_status(directory).open_warnings)


def accept_warnings(directory: str | Path, ids: str | Iterable[str], reason: str) -> pd.DataFrame:
    """Close warnings, or let held deliveries through. Returns them as `open_warnings` did."""
    given = [ids] if isinstance(ids, str) else ids
    return _as_frame(accept(SurveyFolder(Path(directory)), given, reason))


def _as_frame(warnings: list[DataWarning]) -> pd.DataFrame:
    return pd.DataFrame(map(dict, warnings), columns=["id", "code", "round", "text"])


def rebuild_store(directory: str | Path = ".") -> None:
    """Make the database again from the archive and the ledger."""
    from seropool.store.ingest import rebuild

    folder = SurveyFolder(Path(directory))
    rebuild(folder, load_config(folder.config))
