"""The survey's population file, read together with its hash."""

from pathlib import Path

from seropool.common.files import sha256_of
from seropool.config import Config
from seropool.errors import BusyError
from seropool.intake.population import Population, read_population


def read_population_file(base: Path, config: Config) -> tuple[Population | None, str | None]:
    """Read the config's population table, if any, and hash the bytes that were read."""
    if config.population is None:
        return None, None
    path = base / config.population.file
    sha256 = sha256_of(path) if path.is_file() else None
    population = read_population(path, config)
    if sha256 != sha256_of(path):
        raise BusyError(f"{path} changed while it was being read. Try again when it is saved.")
    return population, sha256
