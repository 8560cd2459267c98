"""The survey's population file, read together with its hash."""

from pathlib import Path

from seropool.config import Config
from seropool.errors import BusyError
from seropool.intake.population import Population, read_population
from seropool.record.fingerprint import population_hash


def read_population_file(base: Path, config: Config) -> tuple[Population | None, str | None]:
    """Read the config's population table or margins, if any, and hash the bytes that were read."""
    if config.population is None:
        return None, None
    paths = [base / name for name in config.population.files]
    sha256 = population_hash(paths)
    population = read_population(paths, config)
    if sha256 != population_hash(paths):
        named = " or ".join(map(str, paths))
        raise BusyError(f"{named} changed while it was being read. Try again when it is saved.")
    return population, sha256
