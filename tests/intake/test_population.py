import pandas as pd
import pytest

from seropool.config import parse_config
from seropool.errors import DataError
from seropool.intake.population import read_population


@pytest.fixture
def population(tmp_path):
    def population(content, strata=("region",), sections=None, **settings):
        (path := tmp_path / "population.csv").write_text(content, encoding="utf-8")
        given = {"strata": list(strata), "population": {"file": path.name, **settings}}
        return (
            read_population(path, parse_config(given | (sections or {}))).table.to_numpy().tolist()
        )

    return population


BY_SEX = "region,sex,count\nLiège,f,10\nLIEGE,m,20\nLiège,Total,30\nNA,f,5\nNA,m,0\nNA,Total,5\n"


def test_a_finer_table_is_summed_without_its_subtotals(population):
    assert population(BY_SEX) == [["Liège", 30], ["NA", 5]]
    assert population(BY_SEX, strata=[]) == [[35]]
    assert len(population(BY_SEX, strata=["region", "sex"])) == 4


def test_keep_chooses_rows(population):
    assert population(BY_SEX, keep={"sex": "Total"}) == [["Liège", 30], ["NA", 5]]
    assert population(BY_SEX, keep={"sex": "f"}) == [["Liège", 10], ["NA", 5]]


def test_headers(population):
    as_labs_call_it = {"input": {"columns": {"region": "prov"}}}
    assert population("Prov,Population\nA,7\n", sections=as_labs_call_it) == [["A", 7]]
    own = {"count": "N 2024", "columns": {"region": "nuts"}, "recode": {"nuts": {"BE33": "Liège"}}}
    assert population("nuts,count,N 2024\nBE33,1,2.5\n", **own) == [["Liège", 2.5]]


def test_the_multilevel_models_columns(population):
    model = {"multilevel": {"covariates": ["density"], "cluster": "village"}}
    content = "region,village,sex,density,count\nA,01,f,1,10\nA,01,m,5,30\nA,02,f,2,7\n"
    assert population(content, sections=model) == [["A", "01", 40, 4], ["A", "02", 7, 2]]
    assert population("region,density,count\nA,2,7\n", sections=model) == [["A", 7, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("region,count\nA,1\nB,4\na,2\n", "lines 2, 4, .*more than one row"),
        ("region,count\nA,-1\nB,\n", "(?s)line 2.*from 0.*line 3.*missing"),
        ("region,count\nA,0\n", "counts nobody"),
        ("region,people\nA,1\n", r"population: \{count: HEADER\}"),
        ("area,count\nA,1\n", r"population: \{columns: \{region: HEADER\}\}"),
    ],
)
def test_problems(population, content, cause):
    with pytest.raises(DataError, match=cause):
        population(content)


def test_a_frame_and_a_missing_file(tmp_path):
    config = parse_config({"strata": ["region"]})
    frame = pd.DataFrame({"region": [1, 2], "count": [12.345, 7]})
    assert read_population(frame, config).table.to_numpy().tolist() == [["1", 12.345], ["2", 7]]
    with pytest.raises(DataError, match="No such file"):
        read_population(tmp_path / "absent.csv", config)
