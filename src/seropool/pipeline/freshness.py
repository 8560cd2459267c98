"""Whether `results/` and `reports/` are what a run would make now."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel

from seropool.common.files import digest, sha256_of
from seropool.common.folder import SurveyFolder
from seropool.config import Config
from seropool.config.targets import ONLY_TARGET
from seropool.errors import ConfigError
from seropool.pipeline.lock import lock_survey
from seropool.pipeline.settings import Settings, as_settings, merged_config
from seropool.pipeline.workspace import find_json
from seropool.record.fingerprint import fingerprint
from seropool.results.software import software


class InputHashes(BaseModel):
    """Hashes of all that results follow from."""

    data: str
    settings: str
    code: str
    map: str = ""

    @classmethod
    def of(cls, fingerprint: str, config: Config, folder: SurveyFolder) -> "InputHashes":
        drawn = folder.root / config.report.map.file if config.report.map else None
        return cls(
            data=fingerprint,
            settings=digest(as_settings(config)),
            # With the sampler's versions always, so that switching it on repeats no estimate.
            code=digest(software(multilevel=True).model_dump()),
            map=sha256_of(drawn) if drawn and drawn.is_file() else "",
        )


class Outcome(BaseModel):
    """What one run found in the store."""

    run: str
    overrides: Settings
    basis: InputHashes
    rounds: list[str]
    targets: dict[str, list[str]] = {}
    """The rounds of each of the config's `targets`."""
    problems: int
    warnings: list[str]

    def rounds_by_target(self) -> dict[str, list[str]]:
        """As `targets`, but a survey without them has one, with an empty name."""
        return self.targets or {ONLY_TARGET: self.rounds}


class Manifest(Outcome):
    """`results/manifest.json`, the last file that a run installs."""

    files: dict[str, str]
    """The SHA-256 of each published file, by its path in the survey folder."""
    changed: list[str]
    """The files that this run wrote; it left the others untouched."""
    cautions: list[str] = []
    """The serious warnings about the latest round's figures, worded for a terminal."""


_CHANGES = {
    "settings": "the settings have changed",
    "code": "seropool or a package it uses has changed",
    "data": "the inbox, the population table or the store has changed",
    "map": "the map has changed",
}


def manifest_path(folder: SurveyFolder) -> Path:
    return folder.results / "manifest.json"


def read_manifest(folder: SurveyFolder) -> Manifest | None:
    return find_json(manifest_path(folder), Manifest)


def has_content(path: Path, sha256: str) -> bool:
    return path.is_file() and sha256_of(path) == sha256


def why_stale(folder: SurveyFolder, config: Config) -> str | None:
    """Give the first reason found for a new run; None if there is none. Only content counts."""
    manifest = read_manifest(folder)
    if manifest is None:
        return "no run has finished"
    now = InputHashes.of(fingerprint(folder, config), config, folder)
    for part, reason in _CHANGES.items():
        if getattr(now, part) != getattr(manifest.basis, part):
            return reason
    for name, sha256 in manifest.files.items():
        if not has_content(folder.root / name, sha256):
            return f"{name} is missing or has changed"
    return None


@contextmanager
def fresh_results(folder: SurveyFolder) -> Iterator[Config]:
    """Keep runs out while results are read, and yield the config that made them.

    Raises if they are stale.
    """
    manifest = read_manifest(folder)
    config = merged_config(folder, manifest.overrides if manifest else {})
    with lock_survey(folder):
        if reason := why_stale(folder, config):
            raise ConfigError(f"The results are stale: {reason}. Run `seropool run` first.")
        yield config
