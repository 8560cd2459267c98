"""Altering release bundles, carelessly or with fresh hashes."""

import hashlib
import json
import zipfile

from seropool.results.bundle import MANIFEST, manifest_text

CRATE = "ro-crate-metadata.json"


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def forged(original, changes, path):
    """A bundle with changed members, by someone who also brings every listed hash up to date."""
    members = members_of(original)
    for name, change in changes.items():
        old, members[name] = members[name], change(members[name])
        assert members[name] != old
    crate = json.loads(members[CRATE])
    for entity in crate["@graph"]:
        if entity["@id"] in changes:
            entity["sha256"] = sha(members[entity["@id"]])
    members[CRATE] = json.dumps(crate).encode()
    del members[MANIFEST]
    members[MANIFEST] = manifest_text({name: sha(data) for name, data in members.items()})
    return zipped(members, path)


def sha(content):
    return hashlib.sha256(content).hexdigest()
