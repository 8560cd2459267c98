"""What earlier versions wrote must keep opening. scripts/make_fixtures.py made these files."""

import io
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from seropool.common.folder import SurveyFolder
from seropool.config import load_config
from seropool.record.history import history
from seropool.release.verify import verify_bundle, verify_survey
from seropool.results.bundle import FORMAT, open_bundle
from seropool.store.ingest import ingest, rebuild

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=range(1, FORMAT + 1))
def fixtures(request):
    return FIXTURES / f"format-{request.param}"


def test_the_restricted_bundle_recomputes(fixtures):
    found = verify_bundle(fixtures / "restricted.zip")
    assert found.faults == []
    assert any("recomputed from the raw files" in line for line in found.checked)


def test_the_publishable_bundle_verifies(fixtures):
    assert verify_bundle(fixtures / "publishable.zip").faults == []


@pytest.mark.parametrize("update", [ingest, rebuild])
def test_the_store_opens_and_gives_the_released_patterns(fixtures, tmp_path, update):
    zipfile.ZipFile(fixtures / "store.zip").extractall(tmp_path)
    folder = SurveyFolder(tmp_path)
    folder.inbox.mkdir()
    assert verify_survey(tmp_path).faults == []
    events = {"received", "replaced", "withdrawn"} | (
        {"accepted"} if history(folder)[0].format > 1 else set()
    )
    assert {entry.event for entry in history(folder)} == events
    assert fixtures.name == f"format-{history(folder)[0].format}"

    rounds = {round.label: round for round in update(folder, load_config(folder.config)).rounds}

    with open_bundle(fixtures / "restricted.zip") as bundle:
        release = bundle.release()
        released = pd.read_parquet(io.BytesIO(bundle.read("results/patterns.parquet")))
    assert list(rounds) == [release.previous_round, release.round]
    patterns = pd.read_parquet(tmp_path / rounds[release.round].patterns.path)
    sums = ["pools", "weight", "weight_squares"]
    keys = [name for name in released if name not in sums]
    now, then = (t.groupby(keys, dropna=False)[sums].sum(min_count=1) for t in (patterns, released))
    pd.testing.assert_frame_equal(now, then)


def test_no_fixture_names_a_path_of_the_machine_that_made_it(fixtures):
    for name in ("store", "restricted", "publishable"):
        with zipfile.ZipFile(fixtures / f"{name}.zip") as archive:
            for member in archive.namelist():
                found = re.search(rb"/(tmp|home|root|work|Users|var)/", archive.read(member))
                assert not found, member
