"""The format of a release bundle, and reading one that may come from anyone.

It lives here, below `seropool.release`, because reports quote earlier releases.
"""

import hashlib
import hmac
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import yaml
from pydantic import BaseModel, ValidationError

from seropool.common.folder import round_slug
from seropool.config import Config, parse_config
from seropool.config.targets import ONLY_TARGET
from seropool.errors import ConfigError, IntegrityError, SeropoolError
from seropool.results.data_warning import DataWarning
from seropool.results.software import Software

# Raise this when the last published seropool could not verify a new bundle, as when the config
# gains a key. It then asks for a newer seropool, and does not call the bundle faulty.
FORMAT = 2
MANIFEST = "manifest.sha256"
DESCRIPTION = "release.json"
CONFIG = "config/config.yaml"
MAP = "record/map.geojson"

MAX_MEMBERS = 100_000
MAX_BYTES = 64 * 2**30
MAX_BYTES_IN_MEMORY = 256 * 2**20

Form = Literal["restricted", "publishable"]
_FILE_NAME = re.compile(r"(?P<slug>.+)-release-(?P<number>[0-9]+)-(restricted|publishable)\.zip")
_MEMBER_NAME = re.compile(r"\w[\w.-]{0,199}(/\w[\w.-]{0,199}){0,9}/?", re.ASCII)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)
_REMEDY = "Get a fresh copy from whoever released it."


class ReleasedTarget(BaseModel):
    """What differs between the targets of one release."""

    previous_round: str | None
    files: list[str]
    """The names of the deliveries that it uses."""
    population_sha256: str | None


class Release(BaseModel):
    """`release.json`. Fields may be added within a format, so unknown ones are ignored."""

    format: int = FORMAT
    form: Form
    round: str
    number: int
    created: str
    """UTC, ISO 8601."""
    previous_round: str | None
    software: Software
    ledger_entries: int
    ledger_head: str
    deliveries: dict[str, str]
    """The SHA-256 of each file that the round uses, by its name in the inbox."""
    population_sha256: str | None
    map_sha256: str | None = None
    warnings: list[DataWarning] = []
    """Those about the round or the whole survey that were open or accepted."""
    restricted_sha256: str | None = None
    """In the publishable form: the hash of the restricted bundle that it was made from."""
    salt: str | None = None
    """In the restricted form: a random secret, so that no count can be guessed from a hash."""
    ledger_outline: str | None = None
    """Set where `ledger_head` and `deliveries` are salted: a hash of when each entry was made."""
    targets: dict[str, ReleasedTarget] = {}
    """Those of the config's `targets` that have results in the round."""

    def by_target(self) -> dict[str, "Release"]:
        """Describe each target's part as a release of its own. Without targets there is one."""
        return {
            name: self.model_copy(
                update={
                    "previous_round": own.previous_round,
                    "population_sha256": own.population_sha256,
                    "deliveries": {n: h for n, h in self.deliveries.items() if n in own.files},
                }
            )
            for name, own in self.targets.items()
        } or {ONLY_TARGET: self}

    def salted(self, sha256: str) -> str:
        """Salt a hash for publication: HMAC-SHA-256 of its text, keyed by the salt's text."""
        assert self.salt is not None
        return hmac.digest(self.salt.encode(), sha256.encode(), "sha256").hex()

    @property
    def file_name(self) -> str:
        return f"{round_slug(self.round)}-release-{self.number}-{self.form}.zip"

    @property
    def published_table(self) -> str:
        return f"report/{round_slug(self.round)}/prevalence.csv"


def target_prefix(target: str) -> str:
    """Name the folder of a bundle that holds a target's `results/` and `report/`."""
    return f"targets/{round_slug(target)}/" if target else ""


def within_target(member: str) -> str:
    """Give a member's name less its target's folder."""
    return re.sub(r"^targets/[^/]+/", "", member)


def release_number(file_name: str, label: str | None = None) -> int | None:
    """Read the number in a bundle's file name; None if it is no bundle, or not of that round."""
    match = _FILE_NAME.fullmatch(file_name)
    if match and (label is None or match["slug"] == round_slug(label)):
        return int(match["number"])
    return None


def manifest_text(hashes: Mapping[str, str]) -> str:
    """Write the hashes in the form that `sha256sum --check` reads."""
    return "".join(f"{hashes[name]}  {name}\n" for name in sorted(hashes))


@contextmanager
def open_bundle(path: Path) -> Iterator["Bundle"]:
    """Open a bundle for reading, or raise `IntegrityError` if it is no zip file."""
    if path.is_dir():
        raise ConfigError(
            f"{path} is a folder, and a bundle is read as the zip file that was released. Name "
            "that file, not what it unpacks to. For a survey folder, use `seropool verify --dir`."
        )
    try:
        archive = zipfile.ZipFile(path)
    except _DAMAGE as error:
        raise IntegrityError(f"{path} is not a readable zip file ({error}). {_REMEDY}") from None
    with archive:
        yield Bundle(path, archive)


class Bundle:
    """A zip whose names and sizes are safe to unpack. Nothing is read without checking its hash."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive
        self._check_directory()
        self.members = {info.filename: info for info in archive.infolist() if not info.is_dir()}
        self.hashes = self._read_manifest()

    def release(self) -> Release:
        content = self.read(DESCRIPTION)
        try:
            version = _FormatVersion.model_validate_json(content).format
            if version > FORMAT:
                raise SeropoolError(
                    f"{self.path} has bundle format {version}, and this seropool reads up to "
                    f"{FORMAT}. Install a newer seropool."
                )
            return Release.model_validate_json(content)
        except ValidationError:
            raise self._refusal(f"{DESCRIPTION} does not describe a release") from None

    def config(self) -> Config:
        content = self.read(CONFIG)
        try:
            # We write no aliases, and a few lines of them can expand beyond any memory.
            if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(content)):
                raise self._refusal(f"{CONFIG} has YAML aliases")
            settings = yaml.safe_load(content)
        except (yaml.YAMLError, RecursionError, ValueError):
            raise self._refusal(f"{CONFIG} is not valid YAML") from None
        return parse_config(settings, source=f"{self.path}: {CONFIG}")

    def read(self, name: str) -> bytes:
        content = self._whole(name)
        if hashlib.sha256(content).hexdigest() != self.hashes.get(name):
            raise self._refusal(f"{name} does not match its hash in the manifest")
        return content

    def unpack(self, target: Path) -> list[str]:
        """Write the members into an empty folder. Returns where they and the manifest disagree."""
        size = sum(info.file_size for info in self.members.values())
        if size > shutil.disk_usage(target).free:
            raise SeropoolError(
                f"{self.path} unpacks to {size / 2**20:,.0f} MB, more than is free in "
                f"{target.parent}. Set TMPDIR to a folder with more space."
            )
        faults = [f"{name} is missing" for name in self.hashes if name not in self.members]
        for name in self.members:
            if name in self.hashes:
                if self._unpack_one(name, target / name) != self.hashes[name]:
                    faults.append(f"{name} does not match its hash in the manifest")
            elif name != MANIFEST:
                faults.append(f"{name} is not in the manifest")
        return faults

    def _unpack_one(self, name: str, path: Path) -> str | None:
        digest = hashlib.sha256()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self._archive.open(name) as source, path.open("xb") as copy:
                while block := source.read(2**20):
                    digest.update(block)
                    copy.write(block)
        except _DAMAGE:
            return None
        return digest.hexdigest()

    def _check_directory(self) -> None:
        infos = self._archive.infolist()
        if len(infos) > MAX_MEMBERS or sum(info.file_size for info in infos) > MAX_BYTES:
            raise self._refusal(f"it has over {MAX_MEMBERS:,} members or {MAX_BYTES >> 30} GB")
        if sum(info.compress_size for info in infos) > self.path.stat().st_size:
            raise self._refusal("its members overlap")
        seen: set[str] = set()
        for info in infos:
            name = info.filename
            if not _MEMBER_NAME.fullmatch(name) or name != info.orig_filename:
                raise self._refusal(f"{info.orig_filename!r} is not a safe member name")
            if name.lower() in seen:
                raise self._refusal(f"{name} is in it twice")
            seen.add(name.lower())
            plain = stat.S_IFMT(info.external_attr >> 16) in (0, stat.S_IFREG, stat.S_IFDIR)
            # Only for these two methods does zipfile stop at the size that a member declares.
            bounded = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if not plain or not bounded or info.flag_bits & 1 or info.header_offset < 0:
                raise self._refusal(f"{name} is a link, encrypted or packed in an unknown way")
        for name in seen:
            if any(folder.as_posix() in seen for folder in Path(name).parents):
                raise self._refusal(f"{name} lies inside a file")

    def _read_manifest(self) -> dict[str, str]:
        text = self._whole(MANIFEST).decode("ascii", "replace")
        lines = re.findall(r"^([0-9a-f]{64})  ([\w./-]+)$", text, re.MULTILINE | re.ASCII)
        hashes = {name: digest for digest, name in lines}
        if manifest_text(hashes) != text:
            raise self._refusal(f"{MANIFEST} has been altered")
        return hashes

    def _whole(self, name: str) -> bytes:
        if name not in self.members:
            raise self._refusal(f"{name} is missing")
        if self.members[name].file_size > MAX_BYTES_IN_MEMORY:
            raise self._refusal(f"{name} is far too large")
        try:
            with self._archive.open(name) as source:
                return source.read(MAX_BYTES_IN_MEMORY)
        except _DAMAGE:
            raise self._refusal(f"{name} is damaged") from None

    def _refusal(self, reason: str) -> IntegrityError:
        return IntegrityError(f"{self.path} is not a sound release bundle: {reason}. {_REMEDY}")


class _FormatVersion(BaseModel):
    format: int
