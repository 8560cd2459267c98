"""The pandera models of the pattern table and the result tables."""

import pyarrow as pa
import pytest
from report.surveys import BY_REGION, edge_case, publish, regions

from seropool.common.contracts import BrokenContract
from seropool.common.csv_io import read_csv
from seropool.config.root import RESERVED_NAMES
from seropool.config.threshold import THRESHOLD_COLUMNS
from seropool.pipeline.round_outputs import combine
from seropool.results.patterns import SCHEMA, validate_patterns
from seropool.results.plan import PLAN_COLUMNS
from seropool.results.schemas import MODELS, DesignTable, DomainTable, validate_table


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    survey = publish(
        tmp_path_factory.mktemp("survey"), regions(["A", "B"], ["1", "2"]), **BY_REGION
    )
    found = {name: survey.table(name) for name in ("prevalence.csv", "change.csv", "design.csv")}
    shared = ["round", "scope", "region", "specimens", "estimate", "lower", "upper", "flags"]
    return found | {
        "bias_grid.csv": read_csv(survey.results("bias_grid.csv")),
        "multilevel.csv": found["prevalence.csv"][shared].assign(mad=0.01),
    }


@pytest.mark.parametrize(
    ("file", "wrong", "named"),
    [
        ("prevalence.csv", {"estimate": 4.2}, "estimate"),
        ("prevalence.csv", {"lower": 0.99}, "limits_are_in_order"),
        ("prevalence.csv", {"positive_pools": 10**6}, "positive_pools_are_among_the_pools"),
        ("prevalence.csv", {"pools": 60.5}, "pools"),
        ("prevalence.csv", {"scope": "all"}, "scope"),
        ("prevalence.csv", {"region": "A"}, "unique"),
        ("prevalence.csv", {"surplus": 1}, "surplus"),
        ("change.csv", {"change": 0.99}, "limits_enclose_the_change"),
        ("design.csv", {"pool_size": 0}, "pool_size"),
        ("design.csv", {"expected_cost": float("nan")}, "expected_cost"),
        ("design.csv", {"planning_low": 0.99}, "ranges_are_in_order"),
        ("multilevel.csv", {"upper": 0.0}, "limits_are_in_order"),
        ("bias_grid.csv", {"specificity": 1.01}, "specificity"),
    ],
)
def test_a_wrong_result_table_is_refused(tables, file, wrong, named):
    validate_table(file, tables[file], ["region"])
    with pytest.raises(BrokenContract, match=f"{file} .*{named}"):
        validate_table(file, tables[file].assign(**wrong), ["region"])


def test_a_table_must_have_the_surveys_strata_even_when_empty(tables):
    for table in (tables["change.csv"], tables["change.csv"][:0]):
        with pytest.raises(BrokenContract, match="age"):
            validate_table("change.csv", table, ["region", "age"])


@pytest.mark.parametrize("case", ["no positives", "all positive", "one pool", "never apart"])
def test_extreme_surveys_fit_the_models(case, tmp_path):
    survey = edge_case(case, tmp_path)
    combine({"": [survey.folder.round_results(label) for label in survey.rounds]}, tmp_path)
    assert (tmp_path / "prevalence.csv").read_bytes() == survey.results(
        "prevalence.csv"
    ).read_bytes()


def test_the_models_agree_with_the_other_lists_of_columns():
    for model in MODELS.values():
        if issubclass(model, DomainTable):
            assert model.to_schema().columns.keys() <= {*RESERVED_NAMES, *THRESHOLD_COLUMNS}
    assert DesignTable.to_schema().columns.keys() == {"round", "scope", *PLAN_COLUMNS}


PATTERN = {"stratum": '["A"]', "tree": '[5,"",1,[],[]]', "pools": 3}


@pytest.mark.parametrize(
    "wrong",
    [
        {"pools": 0},
        {"tree": None},
        {"stratum": "A"},
        {"weight": 2.0, "weight_squares": 4.0},
    ],
)
def test_a_wrong_pattern_is_refused(wrong):
    good = pa.Table.from_pylist([PATTERN], SCHEMA)
    weights = {"weight": 2.0, "weight_squares": 4.0, "weight_spread": 0.0}
    rounds = [("1", good), ("2", pa.Table.from_pylist([PATTERN | weights], SCHEMA)), ("4", good)]
    validate_patterns(rounds)
    rounds.insert(2, ("3", pa.Table.from_pylist([PATTERN, PATTERN | wrong], SCHEMA)))
    with pytest.raises(BrokenContract, match="round '3'"):
        validate_patterns(rounds)


def test_patterns_of_other_types_or_columns_are_refused():
    good = pa.Table.from_pylist([PATTERN], SCHEMA)
    for wrong in (good.drop_columns("cluster"), good.set_column(3, "pools", [[3.0]])):
        with pytest.raises(BrokenContract):
            validate_patterns([("1", good), ("2", wrong)])
