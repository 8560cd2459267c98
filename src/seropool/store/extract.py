"""The part of the record that one round rests on, and recomputing the round from it elsewhere."""

import shutil
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pydantic import BaseModel, ValidationError

from seropool.common.folder import SurveyFolder, round_slug
from seropool.config import Config
from seropool.errors import ConfigError, IntegrityError
from seropool.intake.population import read_population
from seropool.link.parsed import ParsedDelivery
from seropool.record.archive import ARCHIVE, verified_copy
from seropool.record.fingerprint import last_ingest, read_whole_ledger
from seropool.record.ledger import read_ledger, write_ledger
from seropool.record.versions import CurrentVersions, Version, current_versions
from seropool.results.quality import Account, RoundQuality
from seropool.store.accounting import SKIPPED_FILE, QualityBuilder
from seropool.store.cache import MemoryCache, read_version
from seropool.store.registers import Registers
from seropool.store.resolve import ResolvedSurvey, resolve_deliveries

ROUND_INPUTS = "round.json"


class RoundInputs(BaseModel):
    """What a round owes to the rest of the survey."""

    round: str
    entries: list[int]
    """The ledger entries that received its files."""
    spellings: dict[str, list[str]]
    """Labels are spelled as they first arrived, perhaps in another round."""
    skipped_rows: int
    """Those of skipped files, which are not in the record."""


class Recomputed(NamedTuple):
    patterns: pd.DataFrame
    population: pd.DataFrame | None
    account: Account


def round_inputs(quality: RoundQuality, resolved: ResolvedSurvey) -> RoundInputs:
    """Name the deliveries and spellings that are needed to recompute a round."""
    entries = {file.entry for file in quality.files if file.status != "skipped"}
    entries |= {source.version.entry for source in resolved.rounds[quality.round].consulted}
    # Without a register that a file's other rounds matched, their rows would count in this one.
    joined = {
        name for s in resolved.used if s.version.entry in entries for name in s.summary.matched
    }
    joined |= {name for lookup in resolved.joins for name in lookup.with_repeats()}
    entries |= {s.version.entry for s in resolved.registers if s.version.name in joined}
    spellings: dict[str, set[str]] = {}
    for source in resolved.used:
        if source.version.entry in entries:
            # How other rounds are spelled changes nothing in this one, and there may be thousands.
            written = source.summary.labels | {"round": [quality.round]}
            for column, labels in resolved.canonical.of(written).items():
                spellings.setdefault(column, set()).update(labels)
    return RoundInputs(
        round=quality.round,
        entries=sorted(filter(None, entries)),
        spellings={column: sorted(labels) for column, labels in spellings.items()},
        skipped_rows=quality.account.excluded.get(SKIPPED_FILE, 0),
    )


def _inputs_name(target: str) -> str:
    return f"round-{round_slug(target)}.json" if target else ROUND_INPUTS


def export_record(folder: SurveyFolder, label: str, record: Path, target: str = "") -> None:
    """Write the ledger as of the last ingest, the round's inputs and its archived files.

    Several targets may be written to one folder, and then share the ledger and the files.
    """
    ingested = last_ingest(folder)
    exported = {round.label: round for round in ingested.rounds_of(target)} if ingested else {}
    if ingested is None or label not in exported:
        known = f"Use: {', '.join(exported)}." if exported else "Do `seropool run` first."
        raise ConfigError(f"The store has no round '{label}'. {known}")
    ledger = read_whole_ledger(folder.store)[: ingested.entries]
    inputs = folder.root / exported[label].recipe.path
    (record / ARCHIVE).mkdir(parents=True, exist_ok=True)
    for number in RoundInputs.model_validate_json(inputs.read_bytes()).entries:
        entry = ledger[number - 1]
        copy = verified_copy(folder.store, entry.sha256, entry.name)
        shutil.copyfile(copy, record / ARCHIVE / entry.sha256)
    write_ledger(record, ledger)
    shutil.copyfile(inputs, record / _inputs_name(target))


def recompute_round(
    record: Path, config: Config, population_files: list[Path] | None, target: str = ""
) -> Recomputed:
    """Read what `export_record` wrote, checking the chain and each file's hash. Writes nothing."""
    name, targets = _inputs_name(target), config.each_target()
    own = next(other for other in targets if other.name == target)
    try:
        inputs = RoundInputs.model_validate_json((record / name).read_bytes())
    except (OSError, ValidationError):
        raise IntegrityError(f"{record / name} is missing or has been changed.") from None
    whole = current_versions(read_ledger(record))
    withdrawn = {version.key for version in whole.withdrawn}
    needed = [v for v in whole.current if v.entry in inputs.entries and v.key not in withdrawn]
    if len(needed) != len(inputs.entries):
        raise IntegrityError(f"{name} names a delivery that is not current in the ledger.")

    def path_of(version: Version) -> Path:
        return verified_copy(record, version.sha256, version.name)

    def read(version: Version) -> ParsedDelivery:
        return read_version(path_of(version), version, own, targets, registers)

    registers = Registers(own.config, path_of)

    population = read_population(population_files, own.config) if population_files else None
    cache, versions = MemoryCache(read, registers), CurrentVersions(needed)
    # Problems in the files' other rounds, whose other files are not here, must not matter.
    resolved = resolve_deliveries(
        versions, cache, own.config, population, on_invalid="stop", spellings=inputs.spellings
    )
    builder = QualityBuilder(resolved, versions)
    if inputs.round not in builder.rounds:
        raise IntegrityError(f"These files and settings give no result for round '{inputs.round}'.")
    account = builder.quality(inputs.round).account
    if skipped := inputs.skipped_rows:
        excluded = dict(sorted((account.excluded | {SKIPPED_FILE: skipped}).items()))
        account = account.model_copy(
            update={"rows_read": account.rows_read + skipped, "excluded": excluded}
        )
    patterns = cache.patterns(resolved.rounds[inputs.round].key).to_pandas()
    return Recomputed(patterns, resolved.canonical.population_of(inputs.round), account)
