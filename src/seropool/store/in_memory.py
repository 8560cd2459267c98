"""A survey read straight from files or a data frame. Nothing is written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from seropool.common.files import sha256_of
from seropool.common.folder import SurveyFolder
from seropool.config import Config
from seropool.config.root import SurveyTarget
from seropool.config.targets import ONLY_TARGET
from seropool.errors import ConfigError, DataError
from seropool.intake.canonical import Delivery
from seropool.intake.delivery import read_delivery, read_frame
from seropool.intake.formats.filetypes import delivery_name
from seropool.intake.formats.limits import FILE_BYTES
from seropool.intake.options import pattern_warnings
from seropool.intake.population import Population
from seropool.intake.problems import FRAME, Problem
from seropool.intake.targets import Read, read_for_target
from seropool.link.parsed import ParsedDelivery, to_arrow
from seropool.reconcile.cancellations import warn_of_cancellations
from seropool.record.versions import CurrentVersions, Version
from seropool.results.data_warning import DataWarning
from seropool.results.quality import RoundQuality
from seropool.store.accounting import QualityBuilder
from seropool.store.cache import DeliveryCache, MemoryCache
from seropool.store.population import read_population_file
from seropool.store.registers import Registers
from seropool.store.resolve import InvalidData, resolve_deliveries
from seropool.store.targets import (
    files_with_results,
    problems_of_all,
    warn_between_targets,
    warnings_of_all,
)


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
        return self.stored_patterns(label).to_pandas(use_threads=False)

    def stored_patterns(self, label: str) -> pa.Table:
        """The same as the store exports them."""
        return self._cache.patterns(self._builder.resolved.rounds[self._known(label)].key)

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
    """Read and link lab files for a config without `targets`."""
    files = [Path(path) for path in paths]
    targets, populations = config.each_target(), {ONLY_TARGET: population}
    return load_targets(files, targets, base, populations)[ONLY_TARGET]


def load_frame(frame: pd.DataFrame, config: Config, population: Population | None = None) -> Survey:
    """Read and link the rows of a data frame for a config without `targets`."""
    targets, populations = config.each_target(), {ONLY_TARGET: population}
    return load_targets(frame, targets, None, populations)[ONLY_TARGET]


def load_targets(
    data: pd.DataFrame | Sequence[Path],
    targets: Sequence[SurveyTarget],
    base: Path | None,
    populations: Mapping[str, Population | None],
) -> dict[str, Survey]:
    """Read and link a frame or lab files, for each target.

    Later files count as received later. A target without a population gets that of its config,
    whose paths are relative to `base`; with no `base`, it gets none.
    """
    is_frame = isinstance(data, pd.DataFrame)
    files = {} if isinstance(data, pd.DataFrame) else _as_versions(data, base or Path())
    current = CurrentVersions([Version(FRAME, "", 0)] if is_frame else list(files))

    def parse(target: SurveyTarget, registers: Registers, version: Version) -> ParsedDelivery:
        read: Read = (
            partial(read_frame, data)
            if isinstance(data, pd.DataFrame)
            else partial(read_delivery, files[version], version.name, joins=registers.joins)
        )
        return to_arrow(read_for_target(read, target, targets), target.config)

    caches, resolved, hashes = {}, {}, {}
    for target in targets:
        name, population = target.name, populations.get(target.name)
        if population is None and base is not None:
            population, hashes[name] = read_population_file(base, target.config)
        registers = Registers(target.config, files.__getitem__)
        caches[name] = MemoryCache(partial(parse, target, registers), registers if files else None)
        resolved[name] = resolve_deliveries(current, caches[name], target.config, population)
    if targets[0].config.input.on_invalid == "stop" and any(r.remaining for r in resolved.values()):
        raise InvalidData(problems_of_all({name: r.problems() for name, r in resolved.items()}))
    surveys = {}
    for target in targets:
        own, cache, config = resolved[target.name], caches[target.name], target.config
        unmatched = pattern_warnings([v.name for v in current.current], config.input, whole=False)
        found = [DataWarning.of("pattern", text) for text in unmatched]
        found += warn_of_cancellations(own.used, cache.parent_rows, own.canonical)
        found += warn_between_targets(target, resolved)
        of_use = files_with_results(resolved)
        builder = QualityBuilder(own, current, survey=config.survey, found=found, of_use=of_use)
        surveys[target.name] = Survey(builder, cache, hashes.get(target.name))
    return surveys


def check_deliveries(
    deliveries: Mapping[str, Sequence[Delivery]],
    targets: Sequence[SurveyTarget],
    populations: Mapping[str, Population | None],
) -> tuple[list[Problem], list[DataWarning]]:
    """Every problem and warning within and between these files, whatever `on_invalid` says.

    The mappings are by target.
    """
    files = enumerate(deliveries[targets[0].name])
    current = CurrentVersions([Version(d.name, str(order), 0, order=order) for order, d in files])

    def parse(target: SurveyTarget, version: Version) -> ParsedDelivery:
        return to_arrow(deliveries[target.name][version.order], target.config)

    caches = {target.name: MemoryCache(partial(parse, target)) for target in targets}
    resolved = {
        name: resolve_deliveries(
            current, caches[name], config, populations.get(name), on_invalid="stop"
        )
        for name, config, _ in targets
    }
    warnings = {}
    for name, config, _ in targets:
        # A lab checks its own files, so it does not wait for other labs, and no row is skipped.
        survey = config.survey.model_copy(update={"labs": []})
        of_use = files_with_results(resolved)
        builder = QualityBuilder(resolved[name], current, survey=survey, of_use=of_use)
        found = Survey(builder, caches[name], None).warnings
        warnings[name] = [warning for warning in found if warning.code != "skipped-rows"]
    problems = problems_of_all({name: own.problems() for name, own in resolved.items()})
    return [replace(problem, action="") for problem in problems], warnings_of_all(warnings)


def _as_versions(paths: Sequence[Path], base: Path) -> dict[Version, Path]:
    named = {delivery_name(path, SurveyFolder(base).inbox): path for path in paths}
    files = {}
    for order, (name, path) in enumerate(named.items()):
        try:
            size = path.stat().st_size
            # Intake refuses a file past the limit at once; hashing it first would take long.
            version = Version(
                name, sha256_of(path) if size <= FILE_BYTES else "", size, order=order
            )
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        files[version] = path
    return files
