"""The model's part of the page, from fits written by hand so that no sampler is needed."""

from dataclasses import replace

import pandas as pd
import pytest
from report.surveys import BY_REGION, counts, publish, words

from seropool.common.csv_io import write_csv
from seropool.config.multilevel import MultilevelConfig
from seropool.results.multilevel import MultilevelSummary


def modelled(root, headline, failures=(), **settings):
    direct = publish(root, counts(5, 100, [20, 30, 2], region=[*"ABC"]), **BY_REGION, **settings)
    overall = {"estimate": 0.077, "mad": 0.004, "lower": 0.061, "upper": 0.093}
    keys = {"round": "all", "scope": ["overall", *["stratum"] * 4], "region": [None, *"ABCD"]}
    flags = ["not_converged"] * 5 if failures else ["", "", "", "", "unsampled"]
    table = pd.DataFrame(keys | {"specimens": [1500, 500, 500, 500, 0]} | overall)
    write_csv(table.assign(flags=flags), direct.results("multilevel.csv"))
    sampler = {"attempts": 1, "chains": 4, "warmup": 500, "draws": 1000, "target_acceptance": 0.9}
    mixing = {"max_r_hat": 1.004, "min_ess_bulk": 900, "min_ess_tail": 800, "overall_ess": 2500}
    summary = MultilevelSummary(
        round="all",
        level=0.95,
        seed=1,
        factors={"region": 4},
        covariates=[],
        sampled_clusters=0,
        unsampled_clusters=None,
        weighting="population",
        unsampled_strata=1,
        unsampled_share=0.2,
        converged=not failures,
        headline="direct" if failures else headline,
        overall=overall,
        parameters=[],
        diagnostics=sampler | mixing | {"divergences": 0, "failures": list(failures)},
        predictive_checks=[],
        prior_sensitivity=[],
        cautions=[],
    )
    direct.results("multilevel.json").write_text(summary.model_dump_json())
    config = direct.config.model_copy(update={"multilevel": MultilevelConfig(headline=headline)})
    both = replace(direct, config=config)
    both.write_pages()
    return both


@pytest.mark.parametrize(("headline", "whose"), [("direct", "direct"), ("model", "model’s")])
def test_both_estimates_are_shown_and_one_is_named_the_headline(tmp_path, headline, whose):
    survey = modelled(tmp_path, headline)
    direct = f"{100 * survey.table('prevalence.csv').estimate[0]:.1f}"
    lead = {"direct": f"{direct}% (95% confidence", "model": "7.7% (95% credible"}[headline]
    assert lead in words(survey.page, "headline") and lead in words(survey.index, "headline")
    assert f"The headline figure is the {whose} estimate" in words(survey.page, "model")
    table = words(survey.page, "model-strata")
    assert f"Overall {direct} " in table and "D – – 7.7 6.1 to 9.3 0 Not sampled" in table
    assert "R-hat is 1.004" in words(survey.page, "diagnostics")


def test_a_failed_fit_never_looks_clean(tmp_path):
    survey = modelled(tmp_path, "model", failures=["There were 40 divergences."])
    assert "7.7" not in words(survey.page, "summary") + words(survey.index)
    section = words(survey.page, "model")
    assert "because the model’s fit failed" in section and "40 divergences" in section
    assert words(survey.page, "model-strata").count("Unreliable fit") == 5


def test_the_model_gives_no_suppressed_stratum_away(tmp_path):
    survey = modelled(tmp_path, "model", report={"suppress_below": 5})
    assert "Overall" in words(survey.page, "model-overall")
    assert words(survey.page, "model-strata") == ""
