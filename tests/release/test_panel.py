"""A simulated panel with margins and weighted members, from its lab file to both bundles."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from seropool.common.folder import SurveyFolder
from seropool.pipeline.launch.runner import run_workflow
from seropool.record.fingerprint import last_ingest
from seropool.release.freeze import make_release
from seropool.release.verify import verify_bundle
from seropool.results.people import PEOPLE

MARGINS = {"both.csv": "age,sex,count\nold,F,30\nold,M,20\n", "a.tsv": "sex\tcount\nF\t30\nM\t20\n"}


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    folder = SurveyFolder(tmp_path_factory.mktemp("panel"))
    folder.inbox.mkdir(parents=True)
    folder.config.parent.mkdir()
    for name, text in MARGINS.items():
        (folder.root / name).write_text(text)
    settings = {
        "strata": ["age", "sex"],
        "population": {"margins": [str(folder.root / name) for name in MARGINS]},
        "assays": {"elisa": {"sensitivity": 0.95, "specificity": 0.99}},
    }
    folder.config.write_text(json.dumps(settings))
    rows = [
        (label, f"S{i}", i // 2, "old", "FM"[i < 80], int(hit), i % 2 if hit else "", 1 + i % 3)
        for label in (1, 2)
        for i in range(160)
        for hit in [(i // 2) % (5 - label) == 0]
    ]
    names = ["round", "specimen_id", "pool_id", "age", "sex", "pool_result", "result", "weight"]
    pd.DataFrame(rows, columns=names).to_csv(folder.inbox / "lab.csv", index=False)
    run_workflow(folder.root, cores=1)
    make_release(folder.root, "2")
    make_release(folder.root, "2", publishable=True)
    return folder


def members(panel, form):
    with zipfile.ZipFile(next(panel.releases.glob(f"*-{form}.zip"))) as bundle:
        return {name: bundle.read(name) for name in bundle.namelist()}


def test_the_lists_of_people_stay_in_the_store(panel):
    stored = pd.read_parquet(panel.root / last_ingest(panel).rounds[1].patterns.path)
    hashes = np.concatenate(stored["people"])
    assert len(hashes) == 160
    files = members(panel, "publishable")
    for folder in (panel.results, panel.root / "reports"):
        files |= {str(path): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert any(name.endswith("patterns.parquet") for name in files)
    for name, content in files.items():
        if name.endswith(".parquet"):
            table = pq.read_table(io.BytesIO(content))
            assert not set(table.column_names) & set(PEOPLE.names), name
            content = str(table.to_pydict()).encode()
        assert not any(str(one).encode() in content for one in hashes.tolist()), name


def test_margins_are_archived_and_recomputed(panel):
    record = {n: text for n, text in members(panel, "restricted").items() if "/population/" in n}
    assert [record[name].decode() for name in sorted(record)] == list(MARGINS.values())
    assert verify_bundle(next(panel.releases.glob("*-restricted.zip"))).faults == []
    for name, content in members(panel, "publishable").items():
        assert str(panel.root).encode() not in content, name
