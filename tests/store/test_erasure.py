"""Which versions `erase` destroys, what the store makes of that, and cancelled tests."""

import duckdb
import pytest

from seropool.errors import BusyError, ConfigError
from seropool.pipeline import erase as erasing
from seropool.pipeline.erase import erase
from seropool.record.history import verify_store, withdraw
from seropool.release.verify import verify_survey
from seropool.store.duckdb import database
from seropool.store.ingest import rebuild


def pools(*ids):
    return " | ".join(["pool_id,pool_size,result", *(f"{id},5,neg" for id in ids)])


def codes(ingested):
    return [warning.code for warning in ingested.data_warnings]


def archived(bench):
    return len(list((bench.folder.store / "archive").iterdir()))


@pytest.fixture
def stored(bench):
    """One pool in a.csv, and three in the second version of b.csv."""
    bench.put("a.csv", pools("A"))
    for ids in ("BC", "BCD"):
        bench.put("b.csv", pools(*ids))
        bench.ingest()
    return bench


def test_every_version_and_copy_goes_and_never_comes_back(stored):
    stored.put("copy.csv", pools(*"BCD"))
    stored.ingest()
    withdraw(stored.folder, "copy.csv", "a test")
    done = erase(stored.folder, "data/inbox/b.csv", "an order", False)
    assert (done.names, done.inbox_copies) == (["b.csv", "copy.csv"],) * 2
    assert (len(done.sha256), archived(stored), verify_store(stored.folder)) == (2, 1, [])
    assert codes(stored.ingest()) == ["erased-in-inbox"] * 2
    assert (stored.pools(), archived(stored)) == (1, 1)
    assert "still in data/inbox/b.csv" in verify_survey(stored.folder.root).notes[-1]

    stored.remove("copy.csv")
    stored.put("b.csv", pools("E"))
    ingested = stored.ingest()
    assert (codes(ingested), stored.pools()) == ([], 2)
    assert rebuild(stored.folder, stored.config).exports() == ingested.exports()
    assert "erased" in {revision.kind for revision in stored.quality().revisions}


def test_the_latest_version_can_be_spared_and_its_loss_stays_known(stored):
    stored.put("b.csv", pools(*"BC", "E"))
    assert codes(stored.ingest()) == ["lost-results"]
    done = erase(stored.folder, "b.csv", "an order", True)
    assert (done.other_versions, done.inbox_copies, archived(stored)) == (["b.csv"], [], 2)
    assert (codes(stored.ingest()), stored.pools()) == (["lost-results"], 4)


def test_further_deliveries_under_one_name_keep_apart_after_an_erasure(bench):
    bench.configure(input={"same_name": "add"})
    for name, id in [("a.csv", "A"), ("twin.csv", "A"), ("a.csv", "B")]:
        bench.put(name, pools(id))
        bench.ingest()
    erase(bench.folder, "twin.csv", "an order", False)
    bench.put("a.csv", pools("C"))
    bench.ingest()
    assert bench.pools() == 2
    assert len(erase(bench.folder, "a.csv", "an order", False).entries) == 2
    assert archived(bench) == 0


def test_a_refusal_changes_nothing(stored, monkeypatch):
    before = stored.events()
    for name, reason, keep in [
        ("c.csv", "why", False),
        ("b.csv", " ", False),
        ("a.csv", "?", True),
    ]:
        with pytest.raises(ConfigError):
            erase(stored.folder, name, reason, keep)
    monkeypatch.setattr(database, "SECONDS_FOR_DATABASE", 0)
    with (
        duckdb.connect(stored.folder.store / "survey.duckdb", read_only=True),
        pytest.raises(BusyError),
    ):
        erase(stored.folder, "b.csv", "why", False)
    assert (stored.events(), stored.pools(), archived(stored)) == (before, 4, 3)


@pytest.mark.parametrize(
    ("step", "recorded"),
    [("remove_outputs", False), ("write_ledger", False), ("destroy_erased", True)],
)
def test_an_interrupted_erasure_is_whole_or_absent_after_a_run(stored, monkeypatch, step, recorded):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(erasing, step, interrupt)
        erase(stored.folder, "b.csv", "an order", False)
    found = verify_survey(stored.folder.root)
    assert (found.ok, any("to finish" in note for note in found.notes)) == (True, recorded)
    stored.ingest()
    assert (stored.pools(), archived(stored)) == ((1, 1) if recorded else (4, 3))
    assert bool(erase(stored.folder, "b.csv", "an order", False).entries) != recorded
    assert archived(stored) == 1


def test_a_cancelled_id_that_still_counts_draws_a_warning_and_a_rerun_does_not(bench):
    header = "round,pool_id,pool_size,result,status"
    bench.put("a.csv", f"{header} | 1,A,5,pos,final | 1,B,5,neg,final | 2,C,5,neg,final")
    bench.ingest()
    bench.put("b.csv", f"{header} | 1,A,5,pos,entered-in-error | 1,C,5,,cancelled")
    bench.ingest()
    bench.put("c.csv", f"{header} | 1,C,5,neg,final")
    bench.ingest()
    (warning,) = (w for w in bench.quality("1").data_warnings if w.code == "cancelled-test")
    assert "b.csv cancels tests whose ids still count in a.csv, line 2." in warning.text
    assert "cancelled-test" not in [w.code for w in bench.quality("2").data_warnings]
