"""The model's cells: a stratum within a cluster, with its factor levels and covariates."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seropool.common.arrays import Array, Index
from seropool.common.folder import natural_key
from seropool.common.labels import label_key, nearest_label
from seropool.config import Config
from seropool.config.multilevel import MultilevelConfig
from seropool.errors import ConfigError, DataError
from seropool.estimate.domains import stratum_sizes
from seropool.estimate.sample import MIXED, Sample, members_by_stratum
from seropool.estimate.survey.design import SamplingUnits
from seropool.model.tree import Stratum

CLUSTER = "cluster"


class Cell(NamedTuple):
    stratum: Stratum
    cluster: str | None
    unit: int | None = None
    """Of a sampled cell: which of the design's clusters it is in, since ids can repeat."""


class Factor(NamedTuple):
    name: str
    levels: list[str]
    sampled: int
    """So many levels, the first ones, have specimens."""


class Predictors(NamedTuple):
    """One row a cell."""

    levels: Index
    """One column a factor. A population that lists no clusters lacks theirs, the last."""
    covariates: Array
    """Standardised over the population."""


@dataclass(frozen=True)
class PoststratCells:
    """The cells that the likelihood needs, and those that the estimates stand for."""

    factors: list[Factor]
    clustered: bool
    """Whether the last factor is the clusters'."""
    sampled: Predictors
    of_patterns: list[int | dict[Stratum, int]]
    """The sampled cell of each pattern's members."""
    population: Predictors
    count: Array
    stratum: Index
    """For each population cell, its position in `strata`."""
    strata: list[Stratum]

    @classmethod
    def of(
        cls, sample: Sample, population: pd.DataFrame | None, config: Config
    ) -> "PoststratCells":
        """The clusters are those of the direct estimates' survey design."""
        settings = config.multilevel or MultilevelConfig()
        names = list(config.strata if settings.factors is None else settings.factors)
        clustered = sample.cluster is not None and CLUSTER not in config.strata
        named = settings.cluster or (CLUSTER if sample.cluster is not None else None)
        if named in config.strata:
            names += [] if named in names else [named]
        elif named and not clustered:
            raise ConfigError(
                f"multilevel.cluster is '{named}', but this round's rows name no cluster. "
                f"Map the lab's column, as in input: {{columns: {{cluster: {named}}}}}"
            )
        column = settings.cluster if settings.cluster not in config.strata else None
        counted = _counted(sample, population, config.strata, column, settings.covariates)
        within: list[Any] = [(None, None)] * len(sample.pools)
        if clustered and sample.cluster is not None:
            ids = [label for _, label in sample.cluster_names]
            ids = _as_listed(ids, counted.cells) if counted.by_cluster else ids
            units: Any = SamplingUnits.of(sample, config.estimate).cluster
            within = [(ids[at], unit) for at, unit in zip(sample.cluster, units, strict=True)]
        sampled, of_patterns = _sampled(sample, within)

        seen, listed = (
            [[cell.stratum[config.strata.index(name)] for cell in cells] for name in names]
            for cells in (sampled, counted.cells)
        )
        if clustered:
            seen.append(_cluster_levels(sample, sampled, of_patterns, config))
            if counted.by_cluster:
                listed.append(_listed_levels(counted.cells, sampled, seen[-1], config))
        factors = [
            _factor(name, seen[index], listed[index] if index < len(listed) else [])
            for index, name in enumerate(names + [CLUSTER] * clustered)
        ]
        covariates = _standardised(counted, settings.covariates)
        strata = sorted(
            {cell.stratum for cell in counted.cells}, key=lambda s: [natural_key(x) for x in s]
        )
        position = {stratum: index for index, stratum in enumerate(strata)}
        return cls(
            factors,
            clustered,
            Predictors(_codes(factors, seen, sampled), _look_up(covariates, counted, sampled)),
            of_patterns,
            Predictors(_codes(factors, listed, counted.cells), covariates),
            counted.count,
            np.array([position[cell.stratum] for cell in counted.cells]),
            strata,
        )

    @property
    def clusters_listed(self) -> bool:
        return self.clustered and self.population.levels.shape[1] == len(self.factors)

    @property
    def stratum_sizes(self) -> Array:
        return np.bincount(self.stratum, self.count).astype(float)


@dataclass(frozen=True)
class _Counted:
    cells: list[Cell]
    count: Array
    covariates: Array
    by_cluster: bool


def _counted(
    sample: Sample,
    population: pd.DataFrame | None,
    strata: list[str],
    cluster: str | None,
    covariates: list[str],
) -> _Counted:
    """The population's cells; with margins or no table, the sampled strata stand for it."""
    if population is None or population[strata].isna().to_numpy().any():
        sizes = stratum_sizes(sample, strata, population).sizes
        cells = [Cell(stratum, None) for stratum in sample.strata]
        return _Counted(cells, sizes, np.empty((len(cells), 0)), False)
    sampled = set(sample.strata)
    has_specimens = [tuple(row) in sampled for row in population[strata].to_numpy().tolist()]
    population = population[(population["count"] > 0) | np.array(has_specimens)]
    by_cluster = cluster in population.columns
    clusters = population[cluster].tolist() if by_cluster else [None] * len(population)
    labels = population[strata].to_numpy().tolist()
    cells = [Cell(tuple(row), name) for row, name in zip(labels, clusters, strict=True)]
    values = population[covariates].to_numpy(float)
    return _Counted(cells, population["count"].to_numpy(float), values, by_cluster)


def _sampled(
    sample: Sample, clusters: list[tuple[str | None, int | None]]
) -> tuple[list[Cell], list[int | dict[Stratum, int]]]:
    position: dict[Cell, int] = {}

    def place(stratum: Stratum, cluster: tuple[str | None, int | None]) -> int:
        return position.setdefault(Cell(stratum, *cluster), len(position))

    of_patterns: list[int | dict[Stratum, int]] = [
        {member: place(member, cluster) for member in members_by_stratum(sample.trees[tree])}
        if stratum == MIXED
        else place(sample.strata[stratum], cluster)
        for stratum, tree, cluster in zip(sample.stratum, sample.tree, clusters, strict=True)
    ]
    return list(position), of_patterns


def _cluster_levels(
    sample: Sample, cells: list[Cell], of_patterns: list[int | dict[Stratum, int]], config: Config
) -> list[str]:
    """Name each sampled cell's cluster by its id, and by the strata within which that holds."""
    assert sample.cluster is not None
    names: dict[int | None, str] = {}
    for at, place in zip(sample.cluster, of_patterns, strict=True):
        cell = cells[min(place.values()) if isinstance(place, dict) else place]
        drawn_in = json.loads(sample.cluster_names[at][0] or "[]")
        nested_in = cell.stratum if config.estimate.clusters == "nested" else ()
        names.setdefault(cell.unit, _level_name([*drawn_in, *nested_in], cell))
    return [names[cell.unit] for cell in cells]


def _listed_levels(
    listed: list[Cell], sampled: list[Cell], levels: list[str], config: Config
) -> list[str]:
    """Name the cluster of each row of the population table, as the sampled cells do."""
    nested = config.estimate.clusters == "nested"
    scope = config.strata if nested else [c for c in config.sampling.strata if c in config.strata]

    def key(cell: Cell) -> str:
        return _level_name([cell.stratum[config.strata.index(name)] for name in scope], cell)

    known: dict[str, str] = {}
    for cell, level in zip(sampled, levels, strict=True):
        if known.setdefault(key(cell), level) != level:
            raise DataError(
                f"Cluster '{cell.cluster}' names different clusters in different sampling strata, "
                "and the population table cannot tell them apart. Give each cluster an id of its "
                "own, or add the columns of `sampling.strata` to `strata`."
            )
    return [known.get(key(cell), key(cell)) for cell in listed]


def _level_name(within: list[str], cell: Cell) -> str:
    return str((*within, cell.cluster) if within else cell.cluster)


def _as_listed(labels: list[str], cells: list[Cell]) -> list[str]:
    """Cluster ids in the population table's spelling."""
    listed = {label_key(str(cell.cluster)): str(cell.cluster) for cell in cells}
    for label in dict.fromkeys(labels):
        if label_key(label) not in listed:
            nearest = nearest_label(label, listed.values())
            raise DataError(
                f"Cluster '{label}' has specimens but is not in the population table. "
                + (f"Did you mean '{nearest}'? Correct it, or add" if nearest else "Add")
                + " its rows to the table."
            )
    return [listed[label_key(label)] for label in labels]


def _factor(name: str, seen: Iterable[str], listed: Iterable[str]) -> Factor:
    sampled = sorted(set(seen), key=natural_key)
    return Factor(name, sampled + sorted(set(listed) - set(sampled), key=natural_key), len(sampled))


def _codes(factors: list[Factor], columns: list[list[str]], cells: list[Cell]) -> Index:
    codes = np.empty((len(cells), len(columns)), dtype=np.intp)
    for index, labels in enumerate(columns):
        codes[:, index] = pd.Index(factors[index].levels).get_indexer(pd.Index(labels))
    return codes


def _standardised(counted: _Counted, names: list[str]) -> Array:
    """Centred on the average person, whom the intercept's prior describes."""
    values, share = counted.covariates, counted.count / counted.count.sum()
    for name, column in zip(names, values[share > 0].T, strict=True):
        if np.ptp(column) == 0:
            raise ConfigError(
                f"multilevel.covariates: '{name}' is the same throughout the population table, "
                "so it has no slope. Leave it out."
            )
    centred = values - share @ values
    return centred / np.sqrt(share @ centred**2)


def _look_up(covariates: Array, counted: _Counted, sampled: list[Cell]) -> Array:
    if covariates.size == 0:
        return np.empty((len(sampled), 0))
    row = {cell: index for index, cell in enumerate(counted.cells)}
    wanted = [Cell(c.stratum, c.cluster if counted.by_cluster else None) for c in sampled]
    if absent := next((cell for cell in wanted if cell not in row), None):
        labels = ", ".join(filter(None, [*absent.stratum, absent.cluster]))
        raise DataError(
            f"The population table has no row, and so no covariates, for the sampled cell "
            f"({labels}). Add one; its count may be 0."
        )
    return covariates[[row[cell] for cell in wanted]]
