"""A survey read straight from files or a data frame. Nothing is written."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from seropool.common.files import sha256_of
from seropool.common.folder import SurveyFolder
from seropool.config import Config
from seropool.errors import ConfigError, DataError
from seropool.intake.canonical import Delivery
from seropool.intake.delivery import read_delivery, read_frame
from seropool.intake.formats.filetypes import delivery_name
from seropool.intake.formats.limits import FILE_BYTES
from seropool.intake.options import pattern_warnings
from seropool.intake.population import Population
from seropool.intake.problems import FRAME, Problem
from seropool.link.parsed import to_arrow
from seropool.reconcile.cancellations import warn_of_cancellations
from seropool.record.versions import CurrentVersions, Version
from seropool.results.data_warning import DataWarning
from seropool.results.quality import RoundQuality
from seropool.store.accounting import QualityBuilder
from seropool.store.cache import DeliveryCache, MemoryCache
from seropool.store.population import read_population_file
from seropool.store.registers import Registers
from seropool.store.resolve import InvalidData, resolve_deliveries


class Survey:
    """Pattern counts and the record of their quality, round by round."""

    def __init__(
        self, builder: QualityBuilder, cache: DeliveryCache, population_sha256: str | None
    ) -> None:
        self._builder, self._cache = builder, cache
        self.rounds: list[str] = builder.rounds
        """The rounds that have a usable result, earliest first."""
        self.problems: list[Problem] = builder.resolved.problems()
        self._qualities = {r: builder.quality(r, (), population_sha256) for r in self.rounds}
        self.warnings: list[DataWarning] = builder.warnings(self._qualities.values())
        """Those of every round, and of the survey as a whole."""
        self.excluded_elsewhere = builder.excluded_outside_rounds()
        """By reason, the rows of rounds that have no usable result, and so no account."""
        self.population: pd.DataFrame | None = builder.resolved.canonical.population

    def patterns(self, label: str) -> pd.DataFrame:
        key = self._builder.resolved.rounds[self._known(label)].key
        return self._cache.patterns(key).to_pandas()

    def population_of(self, label: str) -> pd.DataFrame | None:
        """The table that weights this round."""
        return self._builder.resolved.canonical.population_of(self._known(label))

    def quality(self, label: str) -> RoundQuality:
        return self._qualities[self._known(label)]

    def _known(self, label: str) -> str:
        if label not in self.rounds:
            raise ConfigError(f"There is no round '{label}'. Use: {', '.join(self.rounds)}.")
        return label


def load_files(
    paths: Iterable[str | Path],
    config: Config,
    base: Path = Path(),
    population: Population | None = None,
) -> Survey:
    """Read and link lab files.

    Later files count as received later. `population.file` is relative to `base`.
    """
    inbox = SurveyFolder(Path(base)).inbox
    files = {delivery_name(Path(path), inbox): Path(path) for path in paths}
    versions = []
    for order, (name, path) in enumerate(files.items()):
        try:
            size = path.stat().st_size
            # Intake refuses a file past the limit at once; hashing it first would take long.
            versions.append(
                Version(name, sha256_of(path) if size <= FILE_BYTES else "", size, order=order)
            )
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    sha256 = None
    if population is None:
        population, sha256 = read_population_file(Path(base), config)
    registers = Registers(config, lambda version: files[version.name])
    return _survey(
        versions,
        lambda v: read_delivery(files[v.name], v.name, config, registers.joins),
        config,
        population,
        sha256,
        registers,
    )


def load_frame(frame: pd.DataFrame, config: Config, population: Population | None = None) -> Survey:
    """Read and link the rows of a data frame."""
    versions = [Version(FRAME, "", 0)]
    return _survey(versions, lambda v: read_frame(frame, config, v.name), config, population)


def check_deliveries(
    deliveries: Sequence[Delivery], config: Config, population: Population | None = None
) -> tuple[list[Problem], list[DataWarning]]:
    """Every problem and warning within and between these files, whatever `on_invalid` says."""
    versions = [Version(d.name, str(order), 0, order=order) for order, d in enumerate(deliveries)]
    cache = MemoryCache(lambda version: to_arrow(deliveries[version.order], config))
    resolved = resolve_deliveries(
        CurrentVersions(versions), cache, config, population, on_invalid="stop"
    )
    # A lab checks its own files, so it does not wait for other labs, and no row is skipped.
    survey = config.survey.model_copy(update={"labs": []})
    builder = QualityBuilder(resolved, CurrentVersions(versions), survey=survey)
    warnings = [w for w in Survey(builder, cache, None).warnings if w.code != "skipped-rows"]
    return [replace(problem, action="") for problem in resolved.problems()], warnings


def _survey(
    versions: list[Version],
    read: Callable[[Version], Delivery],
    config: Config,
    population: Population | None,
    population_sha256: str | None = None,
    registers: Registers | None = None,
) -> Survey:
    cache = MemoryCache(lambda version: to_arrow(read(version), config), registers)
    current = CurrentVersions(versions)
    resolved = resolve_deliveries(current, cache, config, population)
    if resolved.remaining and config.input.on_invalid == "stop":
        raise InvalidData(resolved.problems())
    unmatched = pattern_warnings([v.name for v in versions], config.input, whole=False)
    found = [DataWarning.of("pattern", text) for text in unmatched]
    found += warn_of_cancellations(resolved.used, cache.parent_rows, resolved.canonical)
    builder = QualityBuilder(resolved, current, survey=config.survey, found=found)
    return Survey(builder, cache, population_sha256)
