"""Multilevel regression and poststratification (Oh et al.). Only a fit imports JAX."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from seropool.config import Config
from seropool.errors import ConfigError
from seropool.results.multilevel import MultilevelSummary

if TYPE_CHECKING:
    import pandas as pd

    from seropool.multilevel.attempts import Draws
    from seropool.multilevel.cells import PoststratCells

__all__ = [
    "MultilevelFit",
    "MultilevelSummary",
    "fit_multilevel",
    "require_sampler",
    "write_multilevel",
]


@dataclass(frozen=True)
class MultilevelFit:
    table: "pd.DataFrame"
    """The rows of multilevel.csv."""
    summary: MultilevelSummary
    draws: "Draws"
    cells: "PoststratCells"


def require_sampler() -> None:
    """Raise ConfigError unless the optional extra is installed."""
    if not all(find_spec(name) for name in ("jax", "numpyro", "h5netcdf", "h5py")):
        raise ConfigError(
            "The multilevel model needs NumPyro and JAX, which are an optional extra. Install it "
            'with: pip install "seropool[multilevel]" (in a checkout: pip install ".[multilevel]"),'
            " or remove the `multilevel` section from the config."
        )


def fit_multilevel(
    label: str,
    patterns: "pd.DataFrame",
    config: Config,
    population: "pd.DataFrame | None" = None,
    threads: int = 1,
) -> MultilevelFit:
    """Fit one round's pattern table; without a `multilevel` section, with its defaults."""
    require_sampler()
    from seropool.multilevel.fit import fit_round

    return fit_round(label, patterns, config, population, threads)


def write_multilevel(
    label: str,
    patterns_path: Path,
    population_path: Path | None,
    config: Config,
    out_dir: Path,
    threads: int = 1,
) -> None:
    """Fit one round and write multilevel.csv, multilevel.json and multilevel.nc."""
    require_sampler()
    import pandas as pd

    from seropool.common.csv_io import write_csv
    from seropool.common.files import write_text
    from seropool.multilevel.netcdf import write_draws

    population = pd.read_parquet(population_path) if population_path else None
    fit = fit_multilevel(label, pd.read_parquet(patterns_path), config, population, threads)
    write_draws(fit, out_dir / "multilevel.nc")
    write_csv(fit.table, out_dir / "multilevel.csv")
    write_text(out_dir / "multilevel.json", fit.summary.model_dump_json(indent=2) + "\n")
