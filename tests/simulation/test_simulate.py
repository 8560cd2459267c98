"""The simulator against closed forms, and the example against its committed files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from seropool.config import load_config
from seropool.errors import ConfigError
from seropool.model.assay import Assay
from seropool.model.dilution import Load
from seropool.simulate.draw import simulate_survey
from seropool.simulate.example import write_example
from seropool.simulate.lab import Lab, draw_specimens, draw_tests

CHECKOUT = Path(__file__).resolve().parents[2]


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def assert_share(outcomes, chance):
    assert np.mean(outcomes) == pytest.approx(
        chance, abs=4 * np.sqrt(chance * (1 - chance) / len(outcomes))
    )


def test_the_committed_example_is_what_the_simulator_writes(tmp_path):
    write_example(tmp_path)
    written = files_in(tmp_path)
    assert len(written) == 13
    for path, content in written.items():
        assert (CHECKOUT / path).read_bytes() == content, path
    config = load_config(tmp_path / "config" / "config.yaml")
    assert config.survey.simulated
    assert config.multilevel is None


def test_dorfman_rows_have_the_closed_form_rates():
    se, sp, p, k, n = 0.9, 0.95, 0.05, 4, 100_000
    pools = pd.DataFrame({"pool_size": np.full(n, k), "prevalence": p})
    rows = draw_tests(pools, Lab(Assay(se, sp), retest=True), np.random.default_rng(1))
    first, retests = rows[rows["parent_id"].isna()], rows[rows["parent_id"].notna()]
    youden, q = se + sp - 1, 1 - p
    assert rows["pool_id"].is_unique
    assert_share(first["result"] == "positive", se - youden * q**k)
    positive_pools = first.loc[first["result"] == "positive", "pool_id"]
    assert retests["parent_id"].value_counts().to_dict() == dict.fromkeys(positive_pools, k)
    called = p * se**2 + (1 - sp) * (se * q - youden * q**k)
    for place in range(k):
        found = (retests["result"].iloc[place::k] == "positive").sum()
        assert_share(np.arange(n) < found, called)


def test_dilution_thins_the_positive_pools():
    lab = Lab(Assay(0.95, 0.95, Load("poisson", 10)))
    pools = pd.DataFrame({"pool_size": np.full(100_000, 11), "prevalence": 0.01})
    empty = (1 - 0.01 * (1 - np.exp(-10 / 11))) ** 11
    rows = draw_tests(pools, lab, np.random.default_rng(2))
    assert_share(rows["result"] == "positive", 0.95 * (1 - empty) + 0.05 * empty)


def test_members_keep_their_own_prevalence_and_unusable_pools_are_not_retested():
    n = 50_000
    specimens = pd.DataFrame(
        {"pool": np.repeat(np.arange(n), 2), "prevalence": np.tile([0.02, 0.3], n)}
    )
    rows = draw_specimens(specimens, Lab(retest=True, inconclusive=0.1), np.random.default_rng(3))
    assert_share(rows["pool_result"][::2] == "inconclusive", 0.1)
    assert_share(rows["pool_result"][::2] == "positive", 0.9 * (1 - 0.98 * 0.7))
    assert_share(rows["result"][::2] == "positive", 0.81 * 0.02)
    assert_share(rows["result"][1::2] == "positive", 0.81 * 0.3)
    assert rows["result"].notna().equals(rows["pool_result"] == "positive")


@pytest.mark.parametrize("design", ["regions", "simple", "stratified", "cluster"])
def test_truth_is_the_asked_prevalence_and_seeds_repeat(design, tmp_path):
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        survey = simulate_survey([0.01, 0.2], design=design, pools=40, labs=2, seed=seed)
        survey.write(tmp_path / name)
    overall = survey.truth[survey.truth["scope"] == "overall"]
    assert overall["prevalence"].tolist() == pytest.approx([0.01, 0.2])
    assert files_in(tmp_path / "a") == files_in(tmp_path / "b") != files_in(tmp_path / "c")
    assert len(list((tmp_path / "a" / "data" / "inbox").iterdir())) == 4
    assert load_config(tmp_path / "c" / "config" / "config.yaml") == survey.config
    assert survey.config.survey.simulated


def test_specimens_are_drawn_from_the_stated_truth():
    survey = simulate_survey(0.2, pools=60_000, pool_size=1, sensitivity=1, specificity=1)
    truth = survey.truth.dropna().set_index("region")["prevalence"]
    assert truth.max() > 1.2 * truth.min()
    for region, results in survey.rows.groupby("region")["result"]:
        assert_share(results == "positive", truth[region])


def test_stratified_samples_are_proportional_and_pooled_within_areas():
    survey = simulate_survey(design="stratified", pools=200, pool_size=5)
    people = survey.population.groupby("area")["count"].sum()
    pools = survey.rows.groupby("pool_id")
    assert people.sum() == 20_000
    assert (pools["area"].nunique() == 1).all()
    assert (pools.size() == 5).all()
    assert (pools["race"].nunique() > 1).any()
    sampled = survey.rows.groupby("area")["pool_id"].nunique()
    assert np.abs(sampled.to_numpy() - people.to_numpy() / 100).max() <= 1


def test_cluster_samples_take_ten_clusters_equally_by_age():
    survey = simulate_survey(design="cluster", pools=400, pool_size=10)
    assert survey.population["cluster"].nunique() == 80
    assert survey.rows.groupby(["cluster", "age"], observed=True).size().tolist() == [100] * 40
    assert (survey.rows.groupby("pool_id")["cluster"].nunique() == 1).all()


def test_a_census_takes_everyone_once():
    survey = simulate_survey(design="simple", pools=200, pool_size=5)
    sampled = survey.rows.groupby(["race", "age"], observed=True).size()
    assert sampled.tolist() == survey.population["count"].tolist()


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"prevalence": 5}, "give 0.05"),
        ({"prevalence": float("nan")}, "give 0.05"),
        ({"pools": 0}, "Give 1 to"),
        ({"pools": 10**6, "pool_size": 10**6, "retest": True}, "fewer or smaller"),
        ({"sensitivity": "95"}, "Write a proportion"),
        ({"design": "simple", "pools": 201}, "fewer or smaller"),
        ({"design": "cluster", "strata": 3}, "its own strata"),
    ],
)
def test_impossible_settings_get_a_remedy(settings, remedy):
    with pytest.raises(ConfigError, match=remedy):
        simulate_survey(**settings)


def test_the_command_never_writes_into_a_survey_with_data(tmp_path):
    command = [sys.executable, "-m", "seropool", "simulate", "--pools", "8", "--se", "90/100"]
    subprocess.run([*command, tmp_path / "new"], check=True)
    assert len(pd.read_csv(tmp_path / "new" / "data" / "inbox" / "1-lab-1.csv")) == 8

    inbox = tmp_path / "real" / "data" / "inbox"
    inbox.mkdir(parents=True)
    (inbox / "lab.csv").write_text("pool_size,result\n5,negative\n")
    refused = subprocess.run([*command, tmp_path / "real"], capture_output=True, text=True)
    assert refused.returncode == 2
    assert "new folder" in refused.stderr
    assert len(files_in(tmp_path / "real")) == 1
