"""A simulated survey with its truth, and the survey folder it becomes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import yaml

from seropool.common.files import replacing, write_text
from seropool.common.folder import SurveyFolder
from seropool.config import Config, parse_config
from seropool.errors import ConfigError

POPULATION_FILE = "data/population.csv"
TRUTH_FILE = "data/truth.csv"


@dataclass(frozen=True)
class SimulatedSurvey:
    """Everything that `seropool simulate` writes."""

    rows: pd.DataFrame
    """All labs' rows, of all rounds."""
    population: pd.DataFrame
    truth: pd.DataFrame
    """The keys of prevalence.csv and the true `prevalence`."""
    config_text: str

    @property
    def config(self) -> Config:
        return parse_config(yaml.safe_load(self.config_text))

    def write(self, folder: str | Path) -> None:
        """Make a survey folder, with one file for each round and lab in its inbox."""
        survey = SurveyFolder(Path(folder))
        _refuse_existing(survey)
        for (label, lab), rows in self.rows.groupby(["round", "lab"], observed=True):
            _write_csv(rows, survey.inbox / f"{label}-{lab}.csv")
        _write_csv(self.population, survey.root / POPULATION_FILE)
        # Rounded, so that the last bit of a platform's exp() does not change the file.
        _write_csv(self.truth.round({"prevalence": 12}), survey.root / TRUTH_FILE)
        write_text(survey.config, self.config_text)


def config_text(title: str, settings: dict[str, Any]) -> str:
    """Write the config of a simulated survey, which always says that it is one."""
    survey = {"title": title, "simulated": True}
    settings = {"survey": survey, "population": {"file": POPULATION_FILE}} | settings
    body = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None)
    return f"# Simulated by `seropool simulate`. The true prevalences are in {TRUTH_FILE}.\n{body}"


def truth_table(cells: pd.DataFrame, strata: list[str], label: str) -> pd.DataFrame:
    """Compute a round's true overall, margin and stratum prevalences from its cells' own."""
    cells = cells.assign(cases=cells["count"] * cells["prevalence"])
    groupings = [("margin", [name]) for name in strata if len(strata) > 1] + [("stratum", strata)]
    totals = [cells[["cases", "count"]].sum().to_frame().T.assign(scope="overall")]
    for scope, names in groupings:
        sums = cells.groupby(names, observed=True)[["cases", "count"]].sum()
        totals.append(sums.reset_index().astype(dict.fromkeys(names, str)).assign(scope=scope))
    table = pd.concat(totals, ignore_index=True)
    table = table.assign(round=label, prevalence=table["cases"] / table["count"])
    return table[["round", "scope", *strata, "prevalence"]]


def intercept_for(prevalence: float, effects: np.ndarray, counts: np.ndarray) -> float:
    """Solve for a in Σ share·expit(a + effect) = prevalence."""
    from scipy.optimize import brentq
    from scipy.special import expit

    def excess(intercept: float) -> float:
        return float(np.average(expit(intercept + effects), weights=counts)) - prevalence

    return float(brentq(excess, -800, 800, xtol=1e-14))


def numbered(prefix: str, codes: np.ndarray, total: int) -> Any:
    """Make labels such as `area-01` for codes from 0."""
    names = [f"{prefix}-{number:0{len(str(total))}}" for number in range(1, total + 1)]
    return pd.Categorical.from_codes(codes, pd.Index(names))


def _refuse_existing(survey: SurveyFolder) -> None:
    """Simulated rows must never join, or overwrite, a real survey's."""
    files = [survey.config, survey.root / POPULATION_FILE, survey.root / TRUTH_FILE, survey.store]
    files += [path for path in survey.inbox.glob("*") if not path.name.startswith(".")]
    if found := next((path for path in files if path.exists()), None):
        raise ConfigError(
            f"{survey.root} already holds a survey ({found}). Simulate into a new folder."
        )


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    # DuckDB writes millions of rows about ten times as fast as pandas.
    with replacing(path) as partial, duckdb.connect() as connection:
        table = pa.Table.from_pandas(frame, preserve_index=False)
        connection.from_arrow(table).write_csv(str(partial))
