"""A population that is given as margins."""

import pandas as pd
import pytest
from store.bench import is_current

from seropool.api.loading import load
from seropool.config import parse_config
from seropool.errors import ConfigError
from seropool.intake.population import PopulationError

STRATA = ["age", "sex", "region"]
AGE, SEX = "Age;Count\nyoung;30\nold;70\nTotal;100\n", "sex,count\nFemale,52\nMale,48\n"
ROWS = "age,sex,region,pool_size,result | YOUNG,Female,N,1,pos | old,Male,N,1,neg"


def configure(bench, *margins, **options):
    names = [f"data/inbox/margin-{number}.csv" for number in range(len(margins))]
    for name, content in zip(names, margins, strict=True):
        (bench.folder.root / name).write_text(content)
    bench.config = parse_config({"strata": STRATA, "population": {"margins": names, **options}})


def test_margins_are_exported_one_below_the_other(bench):
    configure(bench, AGE, SEX)
    bench.put("a.csv", ROWS)
    ingested = bench.ingest()
    table = pd.read_parquet(bench.folder.root / ingested.population.path)
    assert list(table) == [*STRATA, "count"]
    assert table.fillna("-").to_numpy().tolist() == [
        ["young", "-", "-", 30],
        ["old", "-", "-", 70],
        ["-", "Female", "-", 52],
        ["-", "Male", "-", 48],
    ]
    assert '["young","Female","N"]' in bench.patterns()["stratum"].tolist()
    assert not ingested.warnings and is_current(bench.folder, bench.config)
    configure(bench, AGE, SEX.replace("48", "50"))
    assert not is_current(bench.folder, bench.config)
    assert "counts 102" in bench.ingest().warnings[0]


def test_a_label_that_its_margin_lacks_is_an_error(bench):
    configure(bench, AGE, SEX)
    (problem,) = bench.problems(ROWS.replace("Female", "Femal"))
    assert "margin by sex has no such sex. The nearest is 'Female'" in problem.problem


@pytest.mark.parametrize(
    ("margins", "options", "words"),
    [
        ((SEX, SEX), {}, "by sex, and so is"),
        ((AGE, "gender,count\nF,1\n"), {}, "any of the strata"),
        ((AGE, SEX), {"keep": {"year": [2024]}}, "No margin has the column 'year'"),
    ],
)
def test_margins_that_cannot_be_used(bench, margins, options, words):
    configure(bench, *margins, **options)
    with pytest.raises(PopulationError, match=words):
        bench.load(ROWS)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"population": {"file": "a", "margins": ["b"]}}, "exactly one"),
        ({"population": {"count": "n"}}, "exactly one"),
        ({"strata": []}, "there are none"),
        ({"multilevel": {"covariates": ["density"]}}, "whole population table"),
        ({"multilevel": {"cluster": "village"}}, "whole population table"),
    ],
)
def test_settings_that_do_not_go_with_margins(settings, words):
    with pytest.raises(ConfigError, match=words):
        parse_config({"strata": STRATA, "population": {"margins": ["a"]}} | settings)


def test_the_api_takes_frames_and_by_sums_the_margins_that_remain(tmp_path):
    rows = pd.DataFrame({"age": "old", "sex": "F", "region": "N", "pool_size": 1, "result": [1]})
    margins = [
        pd.DataFrame({"age": "old", "sex": ["F", "M"], "count": [6, 4]}),
        pd.DataFrame({"region": ["N"], "count": [10]}),
    ]
    [loaded] = load(rows, None, {"by": STRATA, "population": margins})
    assert loaded.survey.population["region"].isna().tolist() == [True, True, False]
    paths = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    for margin, path in zip(margins, paths, strict=True):
        margin.to_csv(path, index=False)
    config = parse_config({"strata": STRATA, "population": {"margins": paths}})
    [by_age] = load(rows, config, {"by": "age"})
    assert by_age.survey.population.to_numpy().tolist() == [["old", 10]]
    assert load(rows, config, {"by": []})[0].survey.population is None
