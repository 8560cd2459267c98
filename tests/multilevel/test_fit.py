"""A whole fit: its files, its diagnostics, and what happens when it fails."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from patterns import configured, pattern_table, pools

from seropool.common.csv_io import read_csv
from seropool.errors import ConfigError
from seropool.estimate.round import estimate_round
from seropool.intake.population import Population
from seropool.multilevel.diagnostics import convergence, diagnose
from seropool.multilevel.model import Parameters
from seropool.multilevel.round import fit_multilevel, write_multilevel
from seropool.multilevel.sampler import Chains, Effort
from seropool.results.multilevel import MultilevelSummary
from seropool.results.schemas import validate_table
from seropool.simulate.draw import simulate_survey
from seropool.store.in_memory import load_frame

with warnings.catch_warnings(action="ignore"):
    import arviz


def test_a_clustered_survey_gives_files_that_agree_with_each_other_and_the_truth(tmp_path):
    simulated = simulate_survey(
        0.1, design="cluster", pools=40, pool_size=3, retest=True, sensitivity="95/100"
    )
    config = simulated.config
    survey = load_frame(simulated.rows, config, Population(simulated.population))
    patterns = survey.patterns("1")
    patterns.to_parquet(tmp_path / "patterns")
    survey.population.to_parquet(tmp_path / "population")
    write_multilevel("1", tmp_path / "patterns", tmp_path / "population", config, tmp_path, 2)

    table = read_csv(tmp_path / "multilevel.csv", text=["round", "flags", *config.strata])
    validate_table("multilevel.csv", table, config.strata)
    summary = MultilevelSummary.model_validate_json((tmp_path / "multilevel.json").read_bytes())
    assert summary.converged
    assert (summary.sampled_clusters, summary.unsampled_clusters) == (10, 70)
    keys = ["round", "scope", *config.strata]
    unsampled = table["flags"] == "unsampled"
    direct, _ = estimate_round("1", patterns, config, survey.population)
    assert unsampled.sum() == summary.unsampled_strata > 0
    assert table[~unsampled].reset_index()[keys].equals(direct[keys])
    assert table[~unsampled]["specimens"].tolist() == direct["specimens"].tolist()
    both = table.merge(simulated.truth, on=keys, validate="1:1")
    assert len(both) == len(simulated.truth) == len(table)
    assert both["prevalence"].between(both["lower"], both["upper"]).mean() > 0.8

    draws = arviz.from_netcdf(tmp_path / "multilevel.nc")
    overall = draws.posterior["overall_prevalence"].to_numpy()
    assert overall.shape == (4, 1000)
    assert np.median(overall) == pytest.approx(summary.overall.estimate)
    limits = summary.overall.lower, summary.overall.upper
    assert limits == pytest.approx(tuple(arviz.hdi(overall.ravel(), 0.95)))
    assert summary.diagnostics.overall_ess == pytest.approx(arviz.ess(overall), rel=0.05)
    assert draws.posterior["group_sd"]["factor"].values.tolist() == ["race", "age", "cluster"]
    assert draws.sample_stats["diverging"].dtype == bool


def test_a_failed_fit_is_retried_flagged_and_never_the_headline():
    settings = {"multilevel": {"chains": 2, "warmup": 20, "draws": 20, "headline": "model"}}
    fit = fit_multilevel("r", pattern_table(pools(5, 40, 6)), configured(config=settings))
    summary = fit.summary
    assert (summary.diagnostics.attempts, summary.diagnostics.draws) == (3, 80)
    assert (summary.converged, summary.headline) == (False, "direct")
    assert fit.table["flags"].tolist() == ["not_converged"]
    assert summary.cautions[0].code == "not_converged"
    assert summary.cautions[0].serious
    assert not any(shift.reliable for shift in summary.prior_sensitivity)


def test_a_seed_gives_the_same_result_on_any_number_of_threads():
    config = configured(config={"multilevel": {"prior_prevalence": 0.001, "headline": "model"}})
    no_positives = pattern_table(pools(50, 30, 0))
    one, two = (fit_multilevel("r", no_positives, config, threads=n) for n in (1, 2))
    assert one.summary == two.summary
    assert one.summary.headline == "model"
    assert 0 < one.summary.overall.lower < one.summary.overall.upper < 0.002


def test_r_hat_and_sample_sizes_agree_with_arviz():
    rng = np.random.default_rng(4)
    draws = rng.normal(size=(4, 1000, 4))
    for step in range(1, 1000):
        draws[:, step, 1] += 0.7 * draws[:, step - 1, 1]
    draws[0, :, 2] += 0.5
    draws[0, :, 3] *= 3
    r_hat, bulk, tail = convergence(draws)
    assert r_hat == pytest.approx([arviz.rhat(draws[..., i]) for i in range(4)], abs=1e-4)
    for index in (0, 1):
        assert bulk[index] == pytest.approx(arviz.ess(draws[..., index]), rel=0.05)
        assert tail[index] == pytest.approx(arviz.ess(draws[..., index], method="tail"), rel=0.05)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (None, []),
        ("diverged", ["diverged"]),
        ("apart", ["R-hat", "size"]),
        ("stuck", ["R-hat", "size"]),
    ],
)
def test_each_fault_fails_the_diagnostics(fault, words):
    overall, effect = np.random.default_rng(5).normal(size=(2, 4000))
    effect[:1000] += 2 * (fault == "apart")
    effect *= fault != "stuck"
    none = np.empty((4000, 0))
    parameters = Parameters(overall, none, none, (effect[:, None],), {})
    stats = {"diverging": np.arange(4000) < (fault == "diverged")}
    failures = diagnose(Chains(Effort(4, 0, 1000), 0.9, parameters, stats), overall, 1).failures
    assert len(failures) == len(words)
    assert all(word in failure for word, failure in zip(words, failures, strict=True))


def test_without_the_extra_the_message_gives_the_install_command(monkeypatch):
    monkeypatch.setattr("seropool.multilevel.round.find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r'pip install "seropool\[multilevel\]"'):
        fit_multilevel("r", pattern_table(pools(5, 40, 6)), configured())


def test_the_summary_is_read_without_jax():
    code = "import sys, seropool.multilevel.round; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
