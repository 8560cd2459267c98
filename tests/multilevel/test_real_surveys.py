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
def test_kenya_covers_the_women_s_own_results_by_education(real, retests):
    fit, joint = kenya(real / "kenya", retests)
    women, table = pd.read_csv(real / "kenya" / "hivsurv.csv"), fit.table
    own = women.groupby("EDUC.")["HIV"].agg(["mean", "size"])
    assert fit.summary.converged
    assert table[["scope", "education"]].equals(joint[["scope", "education"]])
    assert table["specimens"].tolist() == [428, *own["size"]]
    assert table["estimate"][0] == pytest.approx(35 / 428, abs=0.01)
    large = own[own["size"] > 50]
    limits = table.set_index("education").loc[large.index.astype(str)]
    assert large["mean"].between(limits["lower"].to_numpy(), limits["upper"].to_numpy()).all()
