"""What the last ingest produced, and whether another is due. Needs neither pandas nor DuckDB."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from pydantic import BaseModel, ValidationError

from seropool.common.files import digest, sha256_of, write_text
from seropool.common.folder import SurveyFolder
from seropool.config import Config
from seropool.errors import IntegrityError
from seropool.record.inbox import Inbox, scan_inbox
from seropool.record.ledger import LEDGER, Entry, head_of, read_ledger
from seropool.results.data_warning import DataWarning, still_open

DATABASE = "survey.duckdb"
STATE = "state.json"
# The packages that ingest cannot reach. Listing these, and not the others, means that a new
# package is hashed until someone says otherwise.
_AFTER_INGEST = frozenset(
    {
        "estimate",
        "multilevel",
        "regression",
        "design",
        "simulate",
        "disclosure",
        "worklist",
        "report",
        "release",
        "draft",
        "api",
        "cli",
    }
    | {"workflow"}  # in a wheel only
)


class Export(BaseModel):
    path: str
    """Relative to the survey folder."""
    sha256: str


class RoundExport(BaseModel):
    label: str
    target: str = ""
    patterns: Export
    quality: Export
    recipe: Export
    """Its `RoundInputs`: what `recompute_round` needs to know."""
    population: Export | None = None
    """Its own table, if each round has one or there are `targets`."""
    basis: str = ""
    """A hash of all that decides `patterns`."""


class Ingested(BaseModel):
    rounds: list[RoundExport] = []
    """Those with a usable result, earliest first, once for each target that has one."""
    population: Export | None = None
    problems: int = 0
    """The lines of results/problems.csv."""
    data_warnings: list[DataWarning] = []
    """Those of every round and of the survey, open or accepted."""
    target_warnings: dict[str, list[DataWarning]] = {}
    """The same for each of `targets`, as at the ingest."""
    awaited: dict[str, list[str]] = {}
    """The labs of `survey.labs` that have not delivered, by round."""
    entries: int = 0
    """The length of the ledger that it is based on."""
    fingerprint: str = ""
    """What `fingerprint` gives for as long as there is nothing new to ingest."""

    @property
    def warnings(self) -> list[str]:
        """The texts of the open warnings."""
        return [warning.text for warning in still_open(self.data_warnings)]

    @property
    def labels(self) -> list[str]:
        """The rounds in which any target has a usable result, earliest first."""
        return list(dict.fromkeys(round.label for round in self.rounds))

    def rounds_of(self, target: str) -> list[RoundExport]:
        return [round for round in self.rounds if round.target == target]

    def exports(self) -> list[Export]:
        exports = [e for r in self.rounds for e in (r.patterns, r.quality, r.recipe)]
        exports += [r.population for r in self.rounds if r.population]
        return [*exports, self.population] if self.population else exports


class StoreState(BaseModel):
    head: str = ""
    """The hash of the last entry written, by which a shortened ledger is noticed."""
    seen: str = ""
    """The `inputs_hash` of what has been ingested; empty after a failure."""
    ingested: Ingested | None = None
    held: list[DataWarning] = []
    """The replacements that stopped the last ingest."""

    def open_warnings(self) -> list[DataWarning]:
        """List the held deliveries, and then the other warnings that nobody has accepted."""
        return still_open([*self.held, *(self.ingested.data_warnings if self.ingested else [])])


def read_state(store: Path) -> StoreState:
    """Read `state.json`. A missing or damaged one reads as empty."""
    try:
        return StoreState.model_validate_json((store / STATE).read_bytes())
    except (FileNotFoundError, ValidationError):  # like the database, it can be made again
        return StoreState()


def write_state(store: Path, state: StoreState) -> None:
    write_text(store / STATE, state.model_dump_json(indent=1))


def read_whole_ledger(store: Path) -> list[Entry]:
    """Read the ledger, and check against the state that its end was not cut off."""
    head = read_state(store).head
    ledger = read_ledger(store)
    if head and all(entry.hash != head for entry in ledger):
        raise IntegrityError(
            f"{store / LEDGER} has lost entries, or has been rewritten: the last one that seropool "
            f"wrote is not in it. Restore it from a backup. To accept it as it is, delete {STATE} "
            "beside it."
        )
    return ledger


def last_ingest(folder: SurveyFolder) -> Ingested | None:
    return read_state(folder.store).ingested


def fingerprint(folder: SurveyFolder, config: Config) -> str:
    """Hash what there is to ingest. The value stays the same once that has been ingested."""
    inputs = inputs_hash(
        folder, config, scan_inbox(folder, config), read_whole_ledger(folder.store)
    )
    return next_fingerprint(folder, read_state(folder.store), inputs)


def next_fingerprint(folder: SurveyFolder, state: StoreState, inputs: str) -> str:
    """Keep the last fingerprint if its inputs and files are as they were, or make a new one."""
    last = state.ingested
    if last and state.seen == inputs:
        files = [folder.store / DATABASE, *(folder.root / e.path for e in last.exports())]
        if all(file.exists() for file in files):
            return last.fingerprint
    return digest([inputs, last and last.fingerprint])


def inputs_hash(
    folder: SurveyFolder,
    config: Config,
    inbox: Inbox,
    ledger: Sequence[Entry],
    population_sha256: str | None = None,
) -> str:
    """Hash all that an ingest depends on."""
    if config.population and not population_sha256:
        population_sha256 = population_hash([folder.root / n for n in config.population.files])
    settings = config.model_dump(
        mode="json",
        include={
            "survey": {"rounds", "labs"},
            "input": {"on_invalid", "ignore"},
            "population": True,
            "multilevel": {"covariates", "cluster"},
            "targets": {"__all__": {"multilevel"}},
        },
    )
    return digest(
        [inbox.listing(), head_of(ledger), reading_hash(config), settings, population_sha256]
    )


def population_hash(paths: Sequence[Path]) -> str | None:
    """Hash the population table, or the list of its margins' hashes. None if one is absent."""
    if not paths or not all(path.is_file() for path in paths):
        return None
    hashes = [sha256_of(path) for path in paths]
    return hashes[0] if len(hashes) == 1 else digest(hashes)


def reading_hash(config: Config) -> str:
    """Hash the settings and the code that turn a file into rows and patterns."""
    if config.targets:
        return digest([[t.name, t.after, reading_hash(t.config)] for t in config.each_target()])
    # What a source leaves unset differs from what it sets to the default.
    options = config.input.model_dump(
        mode="json", exclude={"on_invalid", "ignore"}, exclude_unset=True
    )
    sampling = config.sampling.model_dump(mode="json")
    terms = [config.terms, sorted(config.term_references)]
    return digest([options, config.strata, sampling, terms, list(config.assays), _code_hash()])


def ingest_modules() -> list[Path]:
    """The source files whose change makes every stored row and round stale."""
    package = Path(__file__).parents[1]
    modules = sorted(package.rglob("*.py"))
    return [path for path in modules if path.relative_to(package).parts[0] not in _AFTER_INGEST]


@cache
def _code_hash() -> str:
    return digest([sha256_of(path) for path in ingest_modules()])
