"""A survey folder's record of deliveries, and its result tables."""

from pathlib import Path

import pandas as pd

from seropool import store
from seropool.config import load_config
from seropool.config.root import RESERVED_NAMES
from seropool.folder import SurveyFolder
from seropool.store.ledger import Entry
from seropool.tables import read_csv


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


def read_results(path: str | Path) -> pd.DataFrame:
    """A prevalence, change, design or multilevel table, with its labels exactly as delivered."""
    content = Path(path).read_bytes()
    strata = set(read_csv(content).columns) - RESERVED_NAMES
    return read_csv(content, text=["round", "previous_round", "flags", *strata])
