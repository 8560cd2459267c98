"""Three antigens in one simulated survey, from the inbox to a verified release."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml

import seropool
from seropool.config import load_config
from seropool.errors import DataError
from seropool.record.acceptance import accept
from seropool.release.freeze import make_release
from seropool.release.verify import verify_bundle
from seropool.store.ingest import ingest

CENSUS = {"file": "pop.csv", "wide": {"site": {"n": "north", "s": "south"}}}
SHARED = {"strata": ["site"], "report": {"suppress_below": 5}, "population": CENSUS}
READING = {"constants": {"pool_size": 1}, "columns": {"pool_id": "id"}}
ANTIGENS = {"measles": ("mv", 200, 0.98), "rubella": ("rv", 500, 0.9), "Hep B's": ("hb", 970, 0.95)}


def own_settings(name, shared):
    header, cutoff, sensitivity = ANTIGENS[name]
    columns = shared.get("columns", {}) | {"result": header}
    return {
        "input": shared | {"columns": columns, "cutoff": {"positive": f">= {cutoff}"}},
        "assays": {header: {"sensitivity": sensitivity, "specificity": 0.995}},
        "bias": {"sensitivity": [sensitivity - 0.05, 1]},
    }


def configure(survey, **reading):
    targets = {name: own_settings(name, {}) for name in ANTIGENS}
    settings = SHARED | {"input": READING | reading, "targets": targets}
    survey.folder.config.write_text(yaml.safe_dump(settings, sort_keys=False))
    (survey.root / "pop.csv").write_text("n,s\n300,700\n")


def deliver(survey, label, headers=("mv", "rv", "hb"), people=120):
    random = np.random.default_rng(int(label))
    rows = {"round": label, "id": range(people), "site": ["north", "south"] * (people // 2)}
    rows |= {header: random.integers(1, 1000, people) for header in headers}
    pd.DataFrame(rows).to_csv(path := survey.folder.inbox / f"{label}.csv", index=False)
    return path


def test_three_antigens_equal_three_surveys_and_their_release_verifies(survey):
    configure(survey, join=[{"files": "field.csv", "by": ["round", "id"]}])
    delivered = [deliver(survey, "1", ("mv", "rv")), deliver(survey, "2")]
    whole = [pd.read_csv(path) for path in delivered]
    paths = [survey.root / path.name for path in delivered]  # joined beforehand
    for rows, path, joined in zip(whole, delivered, paths, strict=True):
        rows.to_csv(joined, index=False)
        rows.drop(columns="site").to_csv(path, index=False)
    pd.concat(whole)[["round", "id", "site"]].to_csv(survey.folder.inbox / "field.csv", index=False)
    survey.advance()

    table = seropool.read_results(survey.root / "results/prevalence.csv")
    assert table["target"].unique().tolist() == list(ANTIGENS)
    for name in ANTIGENS:
        alone = survey.root / "alone.yaml"
        alone.write_text(yaml.safe_dump(SHARED | own_settings(name, READING)))
        expected = seropool.estimate_prevalence(paths[name == "Hep B's" :], alone)
        found = table[table["target"] == name].reset_index(drop=True)
        assert list(found.columns) == ["target", *expected.columns]
        numbers = expected.select_dtypes("number").columns
        np.testing.assert_allclose(found[numbers].astype(float), expected[numbers].astype(float))

    index = (survey.root / "reports/index.html").read_text()
    assert 'href="measles/2.html"' in index
    assert "share their pools" in (survey.root / "reports/measles/2.html").read_text()
    public = seropool.read_results(survey.root / "reports/index/prevalence.csv")
    hidden = public[public["flags"] == "suppressed"]
    assert set(hidden["target"]) == {"Hep B's"} and hidden["positive_pools"].isna().all()

    with seropool.connect_survey(survey.root) as connection:
        for view, rows in {"used_rows": [120, 240, 240], "prevalence": [3, 6, 6]}.items():
            counts = connection.sql(f"SELECT count(*) FROM {view} GROUP BY target ORDER BY target")
            assert [count for (count,) in counts.fetchall()] == rows
        targets = connection.sql("SELECT DISTINCT target FROM deliveries").fetchall()
        assert len(targets) == 3
    seropool.rebuild_store(survey.root)

    make_release(survey.root, "2", publishable=True)
    public, restricted = sorted(survey.folder.releases.glob("*.zip"))
    found = verify_bundle(restricted)
    assert found.faults == verify_bundle(public).faults == []
    assert [t.split(":")[0] for t in found.checked if "recomputed" in t] == list(ANTIGENS)
    names = zipfile.ZipFile(public).namelist()
    assert "targets/rubella/report/2.html" in names
    assert not [name for name in names if "results/" in name or name.startswith("record/")]

    # One target's new assay repeats that target's work alone, and revises its release alone.
    config = survey.folder.config
    config.write_text(config.read_text().replace("sensitivity: 0.9\n", "sensitivity: 0.88\n"))
    survey.advance()
    changed = json.loads((survey.root / "results/manifest.json").read_text())["changed"]
    assert "reports/rubella/2.html" in changed
    assert not [name for name in changed if "measles" in name]
    assert 'id="revisions"' in (survey.root / "reports/rubella/2.html").read_text()


def test_the_targets_share_one_record(survey):

    def ingested():
        return ingest(survey.folder, load_config(survey.folder.config))

    configure(survey, on_invalid="skip_file")
    deliver(survey, "1", ("mv", "rv"), people=20)
    bad = deliver(survey, "2", people=20)
    bad.write_text(bad.read_text() + "2,99,north,1,1,what\n")
    first = ingested()
    assert [(r.target, r.label) for r in first.rounds] == [("measles", "1"), ("rubella", "1")]
    assert seropool.delivery_history(survey.root)["name"].tolist() == ["1.csv"]
    assert "For Hep B's: " in (survey.root / "results/problems.csv").read_text()
    assert "2.csv has problems and was skipped." in first.warnings

    deliver(survey, "2", people=20)
    (lacking,) = (w for w in ingested().data_warnings if w.code == "no-result")
    assert lacking.text == "For Hep B's: Round 1 has no usable result in 1.csv."

    accept(survey.folder, [lacking.id], "not tested yet")
    assert lacking.text not in ingested().warnings

    deliver(survey, "2", ("mv", "rv"), people=20)
    with pytest.raises(DataError, match=r"For Hep B's: .*2.csv"):
        ingested()
    seropool.erase_delivery(survey.root, "2.csv", "sent in error")
    bad.unlink()
    assert ingested().labels == ["1"]

    survey.configure(
        "input: {constants: {pool_size: 1}, columns: {result: mv}, cutoff: {positive: '> 5'}}"
    )
    assert [r.target for r in ingested().rounds] == [""]
