"""Reading a frame or lab files for an estimate, with keyword arguments laid over the config."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

import pandas as pd

from seropool.api.inputs import Data, Settings, as_config, as_paths
from seropool.common.progress import track
from seropool.config import Config, parse_config
from seropool.config.targets import TARGET
from seropool.errors import ConfigError, DataError
from seropool.estimate.bias.assay_check import failed_check
from seropool.estimate.round import round_estimator
from seropool.estimate.sample import Sample
from seropool.estimate.table import prevalence_table
from seropool.estimate.warnings import round_warnings
from seropool.intake.population import Population, margins_by, read_population
from seropool.intake.problems import describe_problems
from seropool.results.analysis import RoundWarning, warning_lines
from seropool.results.flags import (
    FEW_CLUSTERS,
    FEW_POSITIVE_CLUSTERS,
    NOT_LINEAR,
    SAME_PEOPLE,
    read_flags,
)
from seropool.results.quality import naming_discordant_pool
from seropool.store.in_memory import Survey, load_targets
from seropool.store.targets import problems_of_all, warnings_of_all

if TYPE_CHECKING:
    pass

log = logging.getLogger("seropool")
Found = TypeVar("Found")


class Overrides(TypedDict, total=False):
    """Keyword arguments that take the place of the config's settings."""

    by: str | Sequence[str] | None
    """The strata columns."""
    sensitivity: float | str | None
    specificity: float | str | None
    """A proportion, or validation counts such as "154/181"."""
    method: str | None
    interval: str | None
    level: float | None
    population: pd.DataFrame | Sequence[pd.DataFrame] | None
    """The strata columns and `count`; or a list of margins, each with some of those columns."""
    target: str | None
    """One of the config's `targets`, in place of them all."""


@dataclass(frozen=True)
class LoadedTarget:
    """One target's data, with the settings that apply to it."""

    survey: Survey
    config: Config
    target: str

    def show(self, by_round: Mapping[str, list[RoundWarning]]) -> None:
        for line in warning_lines(by_round, self.target):
            log.warning("%s", line)

    def rounds(self) -> Iterable[tuple[str, pd.DataFrame, Config, pd.DataFrame | None]]:
        for label in track(self.survey.rounds, "Estimating"):
            yield label, self.survey.patterns(label), self.config, self.survey.population_of(label)

    def estimated(self) -> Iterator[tuple[str, pd.DataFrame, Sample, pd.DataFrame | None]]:
        """Yield each round's label, prevalence table, sample and population; then warn."""
        warnings = {}
        for label, patterns, config, population in self.rounds():
            with naming_discordant_pool(self.survey.quality(label)):
                estimator = round_estimator(label, patterns, config, population)
            table = prevalence_table(label, estimator, bias=False)
            warnings[label] = round_warnings(table, estimator, failed_check(estimator), True)
            yield label, table, estimator.sample, population
        self.show(warnings)

    def explained(self, table: pd.DataFrame) -> pd.DataFrame:
        """Say what the flags that put a table's limits in doubt mean."""
        found = {flag for cell in table["flags"].unique() for flag in read_flags(cell)}
        for flag in (FEW_CLUSTERS, FEW_POSITIVE_CLUSTERS, NOT_LINEAR, SAME_PEOPLE):
            if flag in found:
                log.warning("Rows flagged %s: %s", flag.code, flag.meaning)
        return table

    def each(
        self, work: Callable[[str, pd.DataFrame, Config, pd.DataFrame | None], Found]
    ) -> dict[str, Found]:
        found = {}
        for arguments in self.rounds():
            with naming_discordant_pool(self.survey.quality(arguments[0])):
                found[arguments[0]] = work(*arguments)
        return found


def load(
    data: Data, given: Settings, overrides: Overrides, multilevel: bool = False
) -> list[LoadedTarget]:
    """Read the data for each target that has a usable result, and log what was left out."""
    if unknown := overrides.keys() - Overrides.__annotations__.keys():
        known = ", ".join(Overrides.__annotations__)
        raise TypeError(f"Unknown argument '{min(unknown)}'. The keyword arguments are: {known}.")
    stated, base = as_config(given)
    tables = overrides.get("population")
    frames: list[Any] = list(tables) if isinstance(tables, list | tuple) else [tables]
    if tables is not None and not (frames and all(isinstance(t, pd.DataFrame) for t in frames)):
        raise ConfigError(
            "`population` must be a frame of the strata columns and `count`, or a list of margins."
        )
    chosen = overrides.get("target")
    if chosen is not None and chosen not in stated.targets:
        known = f"Use: {', '.join(stated.targets)}." if stated.targets else "The config has none."
        raise ConfigError(f"There is no target '{chosen}'. {known}")
    targets, populations = [], {}
    for target in stated.each_target():
        config = _overridden(target.config, overrides, multilevel)
        if target.name and TARGET in map(str.casefold, config.strata):
            raise ConfigError(
                f"Each target has its own rows already. Leave '{TARGET}' out of `by`."
            )
        config, populations[target.name] = _weighted(
            config, target.config, base, None if tables is None else frames
        )
        targets.append(target._replace(config=config))
    source = data if isinstance(data, pd.DataFrame) else as_paths(data)
    surveys = load_targets(source, targets, base, populations)
    surveys = {name: survey for name, survey in surveys.items() if chosen in (None, name)}
    _tell(surveys)
    usable = [t for t in targets if t.name in surveys and surveys[t.name].rounds]
    if not usable:
        raise DataError("No row has a usable result. `seropool check` shows how a file is read.")
    return [LoadedTarget(surveys[name], config, name) for name, config, _ in usable]


def _weighted(
    config: Config, stated: Config, base: Path, frames: list[Any] | None
) -> tuple[Config, Population | None]:
    """Find the population, where it is not simply the one that the config names."""
    population = None if frames is None else read_population(frames, config)
    dropped = ", ".join(name for name in stated.strata if name not in config.strata)
    if population is None and config.population and config.population.margins and dropped:
        log.warning("The estimates are not raked to the population by %s.", dropped)
        whole = read_population([base / name for name in config.population.files], stated)
        if (population := margins_by(whole, config.strata)) is None:
            config = config.model_copy(update={"population": None})
    return config, population


def _overridden(config: Config, overrides: Overrides, multilevel: bool) -> Config:
    settings = config.model_dump(exclude_unset=True)
    settings["multilevel"] = (settings.get("multilevel") or {}) if multilevel else None
    if (by := overrides.get("by")) is not None:
        _restratify(settings, config, [by] if isinstance(by, str) else list(by))
    if (tables := overrides.get("population")) is not None:
        options: dict[str, Any] = (settings.get("population") or {}) | {"file": None, "margins": []}
        if isinstance(tables, pd.DataFrame):
            settings["population"] = options | {"file": "population"}
        else:
            margins = [f"margin {number + 1}" for number in range(len(tables))]
            settings["population"] = options | {"margins": margins}
    chosen = {key: overrides.get(key) for key in ("method", "interval", "level")}
    settings["estimate"] = settings.get("estimate", {}) | _given(chosen)

    accuracy = _given({kind: overrides.get(kind) for kind in ("sensitivity", "specificity")})
    if accuracy and len(config.assays) > 1:
        raise ConfigError("The config has several assays, so set their accuracy there.")
    if not config.assays:
        if assumed := [kind for kind in ("sensitivity", "specificity") if kind not in accuracy]:
            what = "a perfect test" if not accuracy else f"a {assumed[0]} of 1"
            log.warning(
                "Assuming %s. State the assay's sensitivity and specificity (--se, --sp).", what
            )
        settings["assays"] = {"": {"sensitivity": 1, "specificity": 1}}
    settings["assays"] = {name: assay | accuracy for name, assay in settings["assays"].items()}
    return parse_config(settings, source="settings")


def _restratify(settings: dict[str, Any], config: Config, strata: list[str]) -> None:
    """Forget what the config says of the strata that are dropped."""
    settings["strata"] = strata
    if config.compare:
        settings["compare"] = {name: own for name, own in config.compare.items() if name in strata}
    if config.population and config.population.margins:
        if not strata:
            log.warning("The population's margins are not used, since there are no strata.")
            settings["population"] = None
    elif config.population and config.strata and not set(strata) <= set(config.strata):
        log.warning("The population table is not used: it is not by %s.", ", ".join(strata))
        settings["population"] = None
    reading, population = settings.get("input", {}), settings.get("population") or {}
    for options in (reading, *reading.get("sources", ()), population):
        still_read = () if options is population else (*config.sampling.strata, *config.terms)
        for name in set(config.strata) - {*strata, *still_read}:
            header = options.get("columns", {}).pop(name, None)
            if isinstance(header, list) and name in {
                *options.get("keep", ()),
                *options.get("drop", ()),
            }:
                raise ConfigError(f"The config chooses rows by {name}, so `by` must include it.")
            if header and name in options.get("keep", {}):
                options["keep"][header] = options["keep"].pop(name)
            for key in ("constants", "bands"):
                options.get(key, {}).pop(name, None)


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _tell(surveys: Mapping[str, Survey]) -> None:
    """No row is left out, and no header guessed, without a word."""
    if problems := problems_of_all({name: survey.problems for name, survey in surveys.items()}):
        log.warning("%s", describe_problems(problems))
    qualities = {name: list(map(s.quality, s.rounds)) for name, s in surveys.items()}
    for note in dict.fromkeys(n for own in qualities.values() for q in own for n in q.notes):
        log.info("%s", note)
    warnings = warnings_of_all({name: survey.warnings for name, survey in surveys.items()})
    for text in dict.fromkeys(warning.text for warning in warnings):
        log.warning("%s", text)
    for name, survey in surveys.items():
        excluded: Counter[str] = Counter()
        for quality in qualities[name]:
            excluded.update(quality.account.excluded)
        excluded.update(survey.excluded_elsewhere)
        if counts := "; ".join(f"{n:,} {why}" for why, n in excluded.items()):
            log.warning("Rows left out%s: %s.", name and f" for {name}", counts)
