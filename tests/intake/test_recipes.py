"""The configs of docs/recipes.md, on the public files that they are for."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import seropool
from seropool.config import load_config
from seropool.store.in_memory import load_files

DOCS = Path(__file__).parents[2] / "docs"
RECIPES = {
    "belgium": "serology.csv",
    "emilia-romagna": "mosquito_data.csv",
    "kenya": "hivsurv.csv",
    "bats": "data_prepped.csv",
    "vectorsurv": "sample_pools.csv",
    "kemri": "pool_data.dta",
    "nhanes": "nhanes.csv",
}


@pytest.fixture
def pools(real, tmp_path):
    """A survey by its recipe, and one row for each of its patterns."""

    def pools(name, target=0):
        shutil.copytree(real / name, tmp_path / "data", dirs_exist_ok=True)
        config = load_config(DOCS / "recipes" / f"{name}.yaml")
        config = config.each_target()[target].config
        survey = load_files([tmp_path / "data" / RECIPES[name]], config, tmp_path)
        table = pd.concat([survey.patterns(label) for label in survey.rounds], ignore_index=True)
        parts = ["size", "assay", "positive", "retests", "members"]
        return survey, table.join(pd.DataFrame(map(json.loads, table["tree"]), columns=parts))

    return pools


def counted(table):
    return table["pools"].sum(), table["pools"] @ table["positive"]


@pytest.mark.parametrize("name", RECIPES)
def test_the_docs_show_the_recipe_that_is_tested(name):
    recipe = (DOCS / "recipes" / f"{name}.yaml").read_text(encoding="utf-8")
    assert f"```yaml\n{recipe}```" in (DOCS / "recipes.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", RECIPES)
def test_a_real_survey_draws_no_warning(pools, name):
    assert pools(name)[0].warnings == []


def test_belgium(pools):
    survey, table = pools("belgium")
    assert (len(survey.rounds), len(survey.population)) == (7, 220)
    assert table["pools"].sum() == 22_545
    assert table["stratum"].str.contains("Liege").any()


def test_emilia_romagna(pools):
    survey, table = pools("emilia-romagna")
    assert survey.rounds == [str(year) for year in range(2013, 2024)]
    assert (table["pools"].sum(), table["size"].min(), table["size"].max()) == (16_382, 1, 260)


def test_kenya(pools):
    _, table = pools("kenya")
    assert counted(table) == (86, 31)
    assert table["pools"] @ table["size"] == 428
    women = table["retests"].map(lambda retests: sum(n * retest[2] for n, retest in retests))
    assert table["pools"] @ women == 35


def test_bats(pools):
    _, table = pools("bats")
    assert counted(table[table["size"] == 3]) == (721, 107)
    assert counted(table[table["size"] == 1]) == (710, 94)


def test_kemri(pools):
    _, table = pools("kemri")
    assert counted(table) == (250, 75)
    assert table["pools"] @ table["size"] == 1_500
    people = table["retests"].map(lambda retests: sum(n * retest[2] for n, retest in retests))
    assert (table["pools"] @ people, table["pools"] @ (people > 0)) == (112, 65)


def test_nhanes(pools, real):
    survey, _ = pools("nhanes")
    account = survey.quality("all").account
    assert (account.rows_read, account.excluded) == (8_591, {"unusable result": 745})
    found = seropool.estimate_prevalence(real / "nhanes/nhanes.csv", DOCS / "recipes/nhanes.yaml")
    overall = found.iloc[0]  # against R's survey package
    assert overall["degrees_of_freedom"] == 16
    assert overall[["estimate", "standard_error"]].tolist() == pytest.approx(
        [0.112143, 0.005446], abs=1e-6
    )


def test_vectorsurv(pools):
    found = [counted(pools("vectorsurv", target)[1]) for target in range(5)]
    assert found == [(838, 33), (814, 0), (841, 0), (1, 0), (1, 0)]
