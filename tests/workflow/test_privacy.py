"""Nothing is left of an erased file, and nothing published lets a hidden count be guessed."""

import hashlib
import hmac
import io
import json
import re
import zipfile

import pyarrow.parquet as pq
import pytest

from seropool import erase_delivery, make_release, verify_bundle, verify_survey
from seropool.errors import DataError, IntegrityError
from seropool.record.history import history
from seropool.record.ledger import extend, write_ledger

MARKER = "QXZMARKER"
HEADER = "round,site,pool_id,pool_size,result,name\n"


def unpacked(content):
    """The bytes, and all that they hold in compressed form."""
    if content.startswith(b"PAR1"):
        return content + str(pq.read_table(io.BytesIO(content)).to_pylist()).encode()
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return b"\n".join(unpacked(archive.read(name)) for name in archive.namelist())


def holding_marker(root):
    files = (path for path in root.rglob("*") if path.is_file())
    found = (path for path in files if MARKER.encode() in unpacked(path.read_bytes()).upper())
    return {path.relative_to(root).as_posix() for path in found}


def test_nothing_of_an_erased_file_is_left_but_what_is_named(survey):
    survey.deliver("1")
    file, store = survey.folder.inbox / "b.csv", survey.folder.store
    row = f"1,{MARKER} site,{MARKER}-id,1,positive,{MARKER} name\n"
    for rows in (1, 2):  # a repeated id draws a warning
        file.write_text(HEADER + row * rows)
        survey.advance()
    make_release(survey.root, "1", publishable=True)
    file.write_text(HEADER + row + f"1,north,B,1,{MARKER}?,\n")
    assert survey.run().returncode == 3
    file.write_text(HEADER + row * 2)
    for left_by_a_crash in (
        "incoming/copy",
        "survey.duckdb.damaged",
        "../../releases/.release-x/a",
    ):
        (store / left_by_a_crash).parent.mkdir(exist_ok=True)
        (store / left_by_a_crash).write_text(row)
    places = {name.split("/")[0] for name in holding_marker(survey.root)}
    assert places >= {"data", "results", "reports", "logs", ".seropool", "releases"}

    erased = survey.python("-m", "seropool", "erase", "b.csv", "--reason", "an order")
    assert erased.returncode == 0, erased.stderr
    bundles = [f"1-release-1-{form}.zip" for form in ("restricted", "publishable")]
    named = {"data/inbox/b.csv", *(f"releases/{name}" for name in bundles)}
    assert holding_marker(survey.root) == named
    assert re.search(
        f"hold the bytes.*: {bundles[0]}\n.*quote the file: {bundles[1]}", erased.stderr
    )

    for name in named:
        (survey.root / name).unlink()
    survey.advance()
    assert (holding_marker(survey.root), survey.positive_pools()) == (set(), {"1": 12})
    found = verify_survey(survey.root)
    assert found.ok
    assert "b.csv was erased" in found.notes[0]
    assert verify_bundle(make_release(survey.root, "1").path).ok


@pytest.mark.parametrize("removed", [False, True])
def test_a_file_that_was_refused_can_be_erased_from_the_messages(survey, removed):
    file = survey.folder.inbox / "b.csv"
    file.write_text(HEADER + f"1,north,B,1,{MARKER},\n")
    with pytest.raises(DataError):
        survey.advance()
    if removed:
        file.unlink()
    assert "results/problems.csv" in holding_marker(survey.root)
    erasure = erase_delivery(survey.root, "b.csv", "an order")
    survey.deliver("1")
    survey.advance()
    assert holding_marker(survey.root) == {f"data/inbox/{name}" for name in erasure.inbox_copies}
    assert verify_survey(survey.root).ok


def described(bundle):
    with zipfile.ZipFile(bundle) as archive:
        return json.loads(archive.read("release.json"))


def test_under_suppression_no_hash_of_private_data_is_published(survey):
    survey.configure("report: {suppress_below: 5}")
    for positive in (2, 3):  # the second makes a revision of a released figure
        path = survey.deliver("1", positive)
        path.write_text(path.read_text() + f"1,east,5,40,{positive * 9}\n1,west,5,40,15\n")
        survey.advance()
        public = make_release(survey.root, "1", publishable=True).path
    assert "Changes to released figures" in survey.folder.round_report("1").read_text()
    restricted = described(public.with_name("1-release-2-restricted.zip"))

    private = [*survey.folder.store.rglob("*"), *survey.folder.round_results("1").iterdir()]
    secrets = {hashlib.sha256(p.read_bytes()).hexdigest() for p in private if p.is_file()}
    published = [*survey.folder.reports.rglob("*.*"), *survey.folder.releases.glob("*publishable*")]
    secrets -= {hashlib.sha256(path.read_bytes()).hexdigest() for path in published}
    secrets |= {restricted["salt"], *(entry.hash for entry in history(survey.folder))}
    secrets |= set(re.findall("[0-9a-f]{64}", (survey.folder.store / "state.json").read_text()))
    text = b"".join(unpacked(path.read_bytes()) for path in published).decode("latin-1")
    assert [secret for secret in secrets if secret[:10] in text] == []

    # The restricted bundle's own hash is published, so its salt must be new each time.
    assert restricted["salt"] != described(public.with_name("1-release-1-restricted.zip"))["salt"]
    plain = hashlib.sha256(path.read_bytes()).hexdigest()
    salted = hmac.new(restricted["salt"].encode(), plain.encode(), "sha256").hexdigest()
    assert described(public)["deliveries"] == {"1.csv": salted}
    assert (verify_bundle(public).ok, verify_survey(survey.root).ok) == (True, True)

    # A publishable bundle alone still knows its ledger.
    for bundle in survey.folder.releases.glob("*restricted.zip"):
        bundle.unlink()
    survey.advance()
    other = extend([], history(survey.folder), "2001-01-01T00:00:00Z")
    (survey.folder.store / "state.json").unlink()
    write_ledger(survey.folder.store, other)
    with pytest.raises(IntegrityError, match="not the ledger"):
        survey.advance()
