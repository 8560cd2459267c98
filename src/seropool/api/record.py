"""A survey folder's record of deliveries."""

from pathlib import Path

import pandas as pd

from seropool.common.folder import SurveyFolder
from seropool.config import load_config
from seropool.record.history import history, withdraw
from seropool.record.ledger import Entry


def delivery_history(directory: str | Path = ".") -> pd.DataFrame:
    """The ledger, oldest entry first."""
    entries = history(SurveyFolder(Path(directory)))
    return pd.DataFrame(map(dict, entries), columns=list(Entry.model_fields))


def withdraw_delivery(
    directory: str | Path, file: str | Path, reason: str, *, undo: bool = False
) -> None:
    """Take a file out of the results from the next run on or, with `undo`, put it back."""
    withdraw(SurveyFolder(Path(directory)), file, reason, undo)


def rebuild_store(directory: str | Path = ".") -> None:
    """Make the database again from the archive and the ledger."""
    from seropool.store.ingest import rebuild

    folder = SurveyFolder(Path(directory))
    rebuild(folder, load_config(folder.config))
