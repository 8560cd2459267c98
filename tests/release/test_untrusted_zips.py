import hashlib
import stat
import zipfile

import pytest

from seropool.errors import IntegrityError
from seropool.release.verify import verify_bundle
from seropool.results import bundle
from seropool.results.bundle import CONFIG, MANIFEST, manifest_text, open_bundle


def zip_of(path, *members, method=zipfile.ZIP_DEFLATED):
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in members if type(name) is str}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in (*members, (MANIFEST, manifest_text(hashes))):
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("name", ["../up", "a/../../up", "/top", "a\\b", "C:x", "a//b", "a\x1b[2J"])
def test_a_name_that_could_leave_the_folder_is_refused(tmp_path, name):
    with pytest.raises(IntegrityError, match="not a safe member name"):
        verify_bundle(zip_of(tmp_path / "a.zip", (name, b"x")), scratch=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


@pytest.mark.parametrize(("other", "reason"), [("A", "twice"), ("a/b", "inside a file")])
def test_names_that_clash_are_refused(tmp_path, other, reason):
    with pytest.raises(IntegrityError, match=reason):
        verify_bundle(zip_of(tmp_path / "a.zip", ("a", b"x"), (other, b"y")))


def test_a_link_is_refused(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = stat.S_IFLNK << 16
    with pytest.raises(IntegrityError, match="link"):
        verify_bundle(zip_of(tmp_path / "a.zip", (link, b"elsewhere")))


def test_what_could_unpack_without_bound_is_refused(tmp_path, monkeypatch):
    with pytest.raises(IntegrityError, match="unknown way"):
        verify_bundle(zip_of(tmp_path / "a.zip", ("a", b"x"), method=zipfile.ZIP_BZIP2))
    monkeypatch.setattr(bundle, "MAX_BYTES", 10_000)
    with pytest.raises(IntegrityError, match="it has over"):
        verify_bundle(zip_of(tmp_path / "b.zip", ("a", bytes(20_000))))


def test_yaml_aliases_are_not_expanded(tmp_path):
    path = zip_of(tmp_path / "a.zip", (CONFIG, b"a: &a [x, x]\nb: [*a, *a]\n"))
    with open_bundle(path) as opened, pytest.raises(IntegrityError, match="aliases"):
        opened.config()


def test_a_zip_cut_short_or_with_any_byte_flipped_gets_a_message(tmp_path):
    sound = zip_of(tmp_path / "a.zip", ("release.json", b"{}" * 20)).read_bytes()
    damaged = [sound[:-30], b"", b"not a zip"]
    damaged += [
        sound[:at] + bytes([sound[at] ^ 0xFF]) + sound[at + 1 :] for at in range(len(sound))
    ]
    for content in damaged:
        (tmp_path / "b.zip").write_bytes(content)
        with pytest.raises(IntegrityError):
            verify_bundle(tmp_path / "b.zip")
