"""Worklists. All specimens are invented."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import seropool
from seropool import make_worklist
from seropool.cli import app
from seropool.errors import ConfigError, DataError
from seropool.worklist.sheet import as_csv, write_sheet


def specimens(count, **columns):
    return pd.DataFrame({"specimen_id": [f"{n:04}" for n in range(count)], **columns})


@settings(max_examples=15)
@given(st.lists(st.sampled_from("ABC"), min_size=1, max_size=60), st.integers(1, 12))
def test_everyone_is_pooled_once_in_even_pools_within_strata(regions, size):
    listed = specimens(len(regions), region=regions)
    sheet = make_worklist(listed, pool_size=size, by="region", seed=1)
    assert sorted(sheet["specimen_id"]) == listed["specimen_id"].tolist()
    assert (sheet.groupby("pool_id")["region"].nunique() == 1).all()
    for region, rows in sheet.groupby("region"):
        sizes = rows["pool_id"].value_counts()
        assert len(sizes) == np.ceil(regions.count(region) / size)
        assert sizes.max() <= min(size, sizes.min() + 1)


def test_the_recorded_seed_gives_the_same_pools_whatever_the_order():
    first = make_worklist(specimens(40), pool_size=5)
    seed = first["seed"].iloc[0]
    assert make_worklist(specimens(40)[::-1], pool_size=5, seed=seed).equals(first)
    other = make_worklist(specimens(40), pool_size=5, seed=seed + 1)
    assert other["specimen_id"].tolist() != first["specimen_id"].tolist()
    assert not set(other["pool_id"]) & set(first["pool_id"])


def test_like_weights_share_a_pool_and_clusters_do_not():
    listed = specimens(24, weight=[1, 9.5, 3] * 8, cluster=["a"] * 12 + ["b"] * 12)
    pools = make_worklist(listed, pool_size=4, seed=3).groupby("pool_id")
    assert pools[["weight", "cluster"]].nunique().to_numpy().tolist() == [[1, 1]] * 6


def test_wells_run_down_the_columns_and_on_to_the_next_plate():
    sheet = make_worklist(specimens(98), pool_size=1, seed=1)
    places = sheet[["plate", "well"]].iloc[[0, 1, 8, 95, 96]].to_numpy().tolist()
    assert places == [[1, "A1"], [1, "B1"], [1, "A2"], [1, "H12"], [2, "A1"]]


def test_a_plan_gives_each_stratum_its_size():
    plan = pd.DataFrame(
        {"round": ["1", "2", "2"], "region": ["North", "North", "South"], "pool_size": [9, 2, 6]}
    ).assign(specimens=6)
    sheet = make_worklist(specimens(12, Region=["north", "South"] * 6), plan=plan, seed=1)
    assert sheet.groupby("region")["pool_id"].nunique().to_dict() == {"South": 1, "north": 3}
    with pytest.raises(DataError, match="no stratum east"):
        make_worklist(specimens(2, region="East"), plan=plan)


def test_other_columns_are_copied_only_on_request():
    listed = specimens(2, name="An Invented Name", sex="F", round="2026")
    assert list(make_worklist(listed, pool_size=2, keep=["sex"]))[6:] == ["sex", "round", "seed"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("id,region\n1,A\n1,B\n", "lines 2, 3.*more than one row"),
        ("id,region\n1,A\n2,\n", "line 3.*empty"),
        ("id,region,weight\n1,A,0\n", "line 2.*above 0"),
        ("tube,region\n1,A\n", "--id"),
        ("id,area\n1,A\n", "no column 'region'"),
        ("id,region\n", "no specimens"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, rows, message):
    (tmp_path / "list.csv").write_text(rows)
    with pytest.raises(DataError, match=message):
        make_worklist(tmp_path / "list.csv", pool_size=2, by=["region"])


def test_a_filled_workbook_needs_no_config_and_keeps_text(tmp_path):
    listed = specimens(7).replace("0006", "=1+1")
    sheet, path = make_worklist(listed, pool_size=3, seed=1), tmp_path / "sheet.xlsx"
    with pytest.raises(DataError, match="formula"):
        as_csv(sheet)
    write_sheet(sheet, path)
    book = openpyxl.load_workbook(path)
    ids = book.active["D"][1:]
    assert [(c.value, c.data_type) for c in ids] == [(i, "s") for i in sheet["specimen_id"]]
    for cell, result in {"E2": "positive", "E5": "negative", "E7": "negative"}.items():
        book.active[cell] = result
    book.save(path)
    found = seropool.estimate_prevalence([path]).iloc[0]
    assert found[["pools", "positive_pools", "specimens"]].tolist() == [3, 1, 7]
    with pytest.raises(ConfigError, match="may have been filled in"):
        write_sheet(sheet, path)


@pytest.mark.parametrize(
    "reading",
    [
        {"columns": {"pool_id": "Tube", "pool_size": "Sera", "result": "Call", "status": "State"}},
        {"constants": {"pool_size": 1}},
    ],
)
def test_a_sheet_is_read_beside_the_settings_for_the_labs_own_files(reading):
    sheet = make_worklist(specimens(7), pool_size=3, seed=1)
    sheet["pool_result"] = np.where(sheet["well"] == "A1", "positive", "negative")
    found = seropool.estimate_prevalence(sheet, {"input": reading}).iloc[0]
    assert found[["pools", "positive_pools", "specimens"]].tolist() == [3, 1, 7]


def test_another_file_still_needs_the_size_that_the_config_names():
    sheet = make_worklist(specimens(7), pool_size=3, seed=1).assign(pool_result="negative")
    with pytest.raises(DataError, match="no column 'Sera'"):
        seropool.estimate_prevalence(
            sheet.drop(columns="seed"), {"input": {"columns": {"pool_size": "Sera"}}}
        )


def test_the_command_prints_csv_and_the_seed(tmp_path):
    specimens(3).to_csv(tmp_path / "list.csv", index=False)
    options = ["worklist", str(tmp_path / "list.csv"), "--pool-size", "2", "--seed", "7"]
    done = CliRunner().invoke(app, options)
    assert done.stdout.splitlines()[0] == "plate,well,pool_id,specimen_id,pool_result,result,seed"
    assert done.stdout.splitlines()[1].endswith(",,,7")
    assert done.stderr == "3 specimens in 2 pools, from seed 7.\n"
    assert CliRunner().invoke(app, [*options, "--retests"]).exit_code == 2
