"""The survey's population file, read together with its hash."""

from pathlib import Path

from seropool.config import Config
from seropool.errors import BusyError
from seropool.intake.population import Population, PopulationError, read_population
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


def is_population_of(label: str, paths: list[Path], config: Config, sha256: str | None) -> bool:
    """Tell whether a round's recorded hash is that of these files, or of its own rows in them."""
    if population_hash(paths) == sha256:
        return True
    if not (sha256 and config.population and len(paths) == len(config.population.files)):
        return False
    try:
        return read_population(paths, config).hash_of_round(label) == sha256
    except PopulationError:
        return False
