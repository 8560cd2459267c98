"""Public surveys. scripts/studies/multilevel_real.py runs all of Belgium's rounds."""

import pandas as pd
import pytest
from studies.multilevel_real import belgium, kenya


def test_belgium_is_near_the_published_model_and_reaches_every_cell(real):
    [(fit, published)] = belgium(real / "belgium", None, ["2"])
    assert fit.summary.converged
    assert fit.summary.overall.estimate == pytest.approx(published, abs=0.0075)
    assert (fit.table["scope"] == "stratum").sum() == 220


@pytest.mark.parametrize("retests", [True, False])
def test_kenya_gets_an_estimate_for_each_education_level(real, retests):
    fit, joint = kenya(real / "kenya", retests)
    women, table = pd.read_csv(real / "kenya" / "hivsurv.csv"), fit.table
    own = women.groupby("EDUC.")["HIV"].agg(["mean", "size"])
    assert fit.summary.converged
    assert table[["scope", "education"]].equals(joint[["scope", "education"]])
    assert table["specimens"].tolist() == [428, *own["size"]]
    assert table["estimate"][0] == pytest.approx(35 / 428, abs=0.01)
    levels = table.iloc[1:]
    if retests:
        # Partial pooling keeps the order of the women's own results, and draws them together.
        assert levels["estimate"].rank().tolist() == own["mean"].rank().tolist()
        assert 0.5 < levels["estimate"].std() / own["mean"].std() < 1
    else:
        assert levels["estimate"].between(joint["lower"][1:], joint["upper"][1:]).all()
