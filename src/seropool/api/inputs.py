"""The forms in which the public functions take data and settings."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from seropool.common.folder import survey_root
from seropool.config import Config, load_config, parse_config

Files = str | PathLike[str] | Iterable[str | PathLike[str]]
Data = pd.DataFrame | Files
Settings = Config | Mapping[str, Any] | str | PathLike[str] | None


def as_paths(files: Files) -> list[Path]:
    """Turn one path, or several, into a list."""
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]


def as_config(given: Settings) -> tuple[Config, Path]:
    """Load the settings, and find the folder that their paths are relative to."""
    if isinstance(given, str | PathLike):
        return load_config(Path(given)), survey_root(Path(given))
    return given if isinstance(given, Config) else parse_config(given), Path()
