"""Reading the population table, with the hash of the bytes that were read."""

from pathlib import Path

import pandas as pd

from seropool import intake
from seropool.config import Config
from seropool.errors import BusyError
from seropool.files import sha256_of


def read_population_file(base: Path, config: Config) -> tuple[pd.DataFrame | None, str | None]:
    if config.population is None:
        return None, None
    path = base / config.population.file
    sha256 = sha256_of(path) if path.is_file() else None
    population = intake.read_population(path, config)
    if sha256 != sha256_of(path):
        raise BusyError(f"{path} changed while it was being read. Try again when it is saved.")
    return population, sha256
