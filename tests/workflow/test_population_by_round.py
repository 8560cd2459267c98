"""One population for each round, from the store to a verified release."""

import pandas as pd
import pytest

import seropool
from seropool.release.freeze import make_release
from seropool.release.verify import verify_bundle

ROWS = "round,site,count\n2024,north,100\n2024,south,900\n2024,Total,1000\n"
LATER = "2025,north,900\n2025,south,100\n2025,Total,1000\n"


def test_a_new_years_rows_recompute_no_other_round(survey):
    survey.configure("population: {file: census.csv}\n")
    (census := survey.root / "census.csv").write_text(ROWS)
    paths = [survey.deliver("2024")]
    survey.advance()
    census.write_text(ROWS + LATER)
    paths.append(survey.deliver("2025"))
    assert survey.advance() == {"estimate 2025", "report 2025", "series all"}

    table = pd.read_csv(survey.root / "results/prevalence.csv")
    overall = table.loc[table["scope"] == "overall", "estimate"].tolist()
    north, south = table.loc[table["scope"] == "stratum", "estimate"][:2]
    expected = [0.1 * north + 0.9 * south, 0.9 * north + 0.1 * south]
    assert overall == pytest.approx(expected, abs=1e-3)
    change = pd.read_csv(survey.root / "results/change.csv").iloc[0]
    assert change["change"] == pytest.approx(overall[1] - overall[0], abs=1e-6)
    in_memory = seropool.estimate_change(paths, survey.folder.config).iloc[0]
    assert change[["lower", "upper"]].tolist() == pytest.approx(
        in_memory[["lower", "upper"]].tolist(), abs=1e-6
    )

    assert survey.run().returncode == 0
    make_release(survey.root, "2025")
    assert verify_bundle(next(survey.folder.releases.glob("*.zip"))).faults == []
