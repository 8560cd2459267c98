"""The three sampling designs of Oh et al., each with a freshly drawn population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from seropool.errors import ConfigError
from seropool.simulate.survey import numbered

SHARES = {
    "sex": {"female": 0.5, "male": 0.5},
    "race": {"race-1": 0.5, "race-2": 0.3, "race-3": 0.1, "race-4": 0.1},
    "age": {"age-1": 0.1, "age-2": 0.2, "age-3": 0.6, "age-4": 0.1},
}
GROUP_SD = 0.5


@dataclass(frozen=True)
class SamplingDesign:
    """logit p = intercept + N(0, 0.5) effects + sex effect × (male − ½) + slope × area score."""

    people: int
    traits: tuple[str, ...]
    area: str | None = None
    """The column of the areas within which pools are formed: `area` is a stratum column."""
    areas: int = 1
    sampled_areas: int = 1
    sex_effect: float = 0.0
    area_slope: float = 0.0

    @property
    def strata(self) -> list[str]:
        return [*(["area"] if self.area == "area" else []), *self.traits]

    @property
    def model(self) -> dict[str, Any]:
        """The `multilevel` settings of the model that the population is drawn from."""
        model: dict[str, Any] = {"factors": [name for name in self.strata if name != "sex"]}
        if self.area:
            model["covariates"] = ["male", "area_score"]
        return model | ({"cluster": "cluster"} if self.area == "cluster" else {})

    def draw_population(self, rng: np.random.Generator) -> pd.DataFrame:
        """One row a cell, with its `count` and its `effect` on the logit scale."""
        levels = {name: list(SHARES[name]) for name in self.traits}
        index = pd.MultiIndex.from_product(
            [range(self.areas), *levels.values()], names=["place", *levels]
        )
        cells = index.to_frame(index=False)
        place = cells.pop("place").to_numpy()
        share, effect = rng.uniform(0.75, 1.25, self.areas)[place], np.zeros(len(cells))
        for name in self.traits:
            codes = pd.Index(levels[name]).get_indexer(pd.Index(cells[name]))
            share = share * np.array(list(SHARES[name].values()))[codes]
            if name != "sex":
                effect += rng.normal(0, GROUP_SD, len(levels[name]))[codes]
        cells["count"] = rng.multinomial(self.people, share / share.sum())
        if self.area:
            score = rng.normal(size=self.areas)
            cells.insert(0, self.area, numbered(self.area, place, self.areas))
            cells["male"] = (cells["sex"] == "male").astype(int)
            cells["area_score"] = ((score - score.mean()) / score.std()).round(4)[place]
            effect += rng.normal(0, GROUP_SD, self.areas)[place]
            effect += self.sex_effect * (cells["male"] - 0.5)
            effect += self.area_slope * cells["area_score"]
        return cells.assign(effect=effect)[cells["count"] > 0].reset_index(drop=True)

    def draw_sample(
        self, cells: pd.DataFrame, pools: int, pool_size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The cell of each specimen, in an order whose runs of `pool_size` are the pools."""
        counts = cells["count"].to_numpy()
        place = cells[self.area].cat.codes.to_numpy() if self.area else np.zeros(len(cells), int)
        chosen = np.sort(rng.choice(self.areas, self.sampled_areas, replace=False))
        clustered = self.area == "cluster"
        shares = np.ones(len(chosen)) if clustered else np.bincount(place, counts)[chosen]
        group = pd.factorize(cells["age"])[0] if clustered else np.zeros(len(cells), int)
        sample = []
        for area, area_pools in zip(chosen, _apportion(pools, shares), strict=True):
            quotas = _apportion(area_pools * pool_size, np.ones(group.max() + 1))
            taken = [
                _take(np.flatnonzero((place == area) & (group == index)), counts, quota, rng)
                for index, quota in enumerate(quotas)
            ]
            sample.append(rng.permutation(np.concatenate(taken)))
        return np.concatenate(sample)


DESIGNS = {
    "simple": SamplingDesign(1_000, ("race", "age")),
    "stratified": SamplingDesign(20_000, ("sex", "race"), "area", 10, 10, 0.25, 0.5),
    "cluster": SamplingDesign(200_000, ("sex", "race", "age"), "cluster", 80, 10, 0.5, 0.3),
}


def _apportion(total: int, shares: np.ndarray) -> np.ndarray:
    """Whole numbers that sum to the total, each within one of its share."""
    return np.diff(np.rint(total * np.cumsum(shares) / shares.sum()), prepend=0).astype(int)


def _take(
    cells: np.ndarray, counts: np.ndarray, quota: int, rng: np.random.Generator
) -> np.ndarray:
    """The cells of people drawn without replacement."""
    if quota > counts[cells].sum():
        raise ConfigError(
            f"This design would sample {quota} people from a group of {counts[cells].sum()}. "
            "Ask for fewer or smaller pools."
        )
    return np.repeat(cells, rng.multivariate_hypergeometric(counts[cells], quota))
