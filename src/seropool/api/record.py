"""A survey folder's record of deliveries."""

from pathlib import Path

import pandas as pd

from seropool import store
from seropool.config import load_config
from seropool.folder import SurveyFolder
from seropool.store.ledger import Entry


def delivery_history(directory: str | Path = ".") -> pd.DataFrame:
    """The ledger, oldest entry first."""
    entries = store.history(SurveyFolder(Path(directory)))
    return pd.DataFrame(map(dict, entries), columns=list(Entry.model_fields))


def withdraw_delivery(
    directory: str | Path, file: str | Path, reason: str, *, undo: bool = False
) -> None:
    """Take a file out of the results from the next run on or, with `undo`, put it back."""
    store.withdraw(SurveyFolder(Path(directory)), file, reason, undo)


def rebuild_store(directory: str | Path = ".") -> None:
    """Make the database again from the archive and the ledger."""
    folder = SurveyFolder(Path(directory))
    store.rebuild(folder, load_config(folder.config))
