"""The table of a register's rows that have a result."""

import json

import pandas as pd
from report.surveys import Published, words

from seropool.common.folder import SurveyFolder


def page(root, **settings):
    folder = SurveyFolder(root)
    folder.inbox.mkdir(parents=True)
    folder.config.parent.mkdir()
    register = pd.DataFrame({"id": range(60), "site": ["<i>east"] * 30 + ["west"] * 30})
    register.to_csv(folder.inbox / "field.csv", index=False)
    results = pd.DataFrame({"id": range(50), "pool_size": 1, "result": [0, 1] * 25})
    results.to_csv(folder.inbox / "lab.csv", index=False)
    settings |= {
        "strata": ["site"],
        "input": {"join": [{"files": "field.csv", "by": "id"}]},
        "assays": {"test": {"sensitivity": 1, "specificity": 1}},
    }
    folder.config.write_text(json.dumps(settings))
    return words(Published.of(root).page)


def test_the_share_tested_is_given_by_stratum(tmp_path):
    assert "<i>east 30 30 0 100.0% west 30 20 10 66.7% All 60 50 10 83.3%" in page(tmp_path)


def test_suppression_withholds_it(tmp_path):
    text = page(tmp_path, report={"suppress_below": 5})
    assert "The share tested is not shown" in text
    assert "83.3%" not in text
    assert "have a result" not in text
