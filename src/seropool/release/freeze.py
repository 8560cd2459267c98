"""Making a release of one round from a survey folder's current results."""

import re
import secrets
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory

from seropool.common.files import sha256_of
from seropool.common.folder import SurveyFolder, round_slug
from seropool.config import Config
from seropool.config.report import EARLIER_ROUNDS_ON_A_PAGE
from seropool.disclosure.publishable import publishable_warnings
from seropool.errors import ConfigError, IntegrityError
from seropool.pipeline.freshness import Manifest, fresh_results, read_manifest
from seropool.pipeline.launch.runner import workflow_directory
from seropool.pipeline.questions import TREND_TERMS
from seropool.record.fingerprint import last_ingest
from seropool.record.history import history
from seropool.record.ledger import outline_of
from seropool.record.register import bundle_names, register, require_released_ledger
from seropool.release.pack import pack, place, refuse_existing
from seropool.release.questions import EARLIER_TERMS
from seropool.release.recompute import POPULATION, RECORD, RECORD_BEFORE
from seropool.release.source import write_software
from seropool.release.verify import verify_bundle
from seropool.report.revisions import files_in_use
from seropool.results.bundle import (
    MAP,
    Release,
    ReleasedTarget,
    open_bundle,
    target_prefix,
    within_target,
)
from seropool.results.data_warning import DataWarning, still_open
from seropool.results.quality import RoundQuality
from seropool.results.software import software
from seropool.store.extract import export_record

# Of the survey's own files, only those under these folders enter the publishable form.
_PUBLISHABLE = ("report/", "workflow/")
_SCRATCH = ".release-"
_SALT_BYTES = 32


@dataclass(frozen=True)
class Released:
    path: Path
    """The bundle that was asked for: at `out` if that was given, or else in `releases/`."""
    sha256: str
    number: int
    publishable: bool
    suppress_below: int | None
    open_warnings: tuple[str, ...] = ()
    """The texts of those about the round or the whole survey."""


def make_release(
    folder: str | Path,
    round: str,
    *,
    out: str | Path | None = None,
    publishable: bool = False,
) -> Released:
    """Freeze a round's current results as its next numbered release.

    The restricted bundle is always kept in `releases/`, and `out` gets a copy of the form asked
    for. A publishable bundle takes the number of the last release if it has that one's results.
    """
    survey = SurveyFolder(Path(folder))
    if out is not None:
        refuse_existing(Path(out))
    require_released_ledger(survey, history(survey))
    with fresh_results(survey) as config:
        manifest = read_manifest(survey)
        assert manifest is not None
        label = _known_round(str(round), manifest.rounds)
        unresolved = tuple(warning.text for warning in still_open(_warnings(survey, label)))
        survey.releases.mkdir(exist_ok=True)
        for abandoned in survey.releases.glob(f"{_SCRATCH}*/"):  # by a release that was killed
            shutil.rmtree(abandoned, ignore_errors=True)  # it may be another user's
        # Beside the store rather than in /tmp: it will hold raw data, and may be large.
        with TemporaryDirectory(prefix=_SCRATCH, dir=survey.releases) as name:
            release, bundles = _build(survey, config, manifest, label, publishable, Path(name))
            # First, since a path that the user gave is the likeliest to fail.
            if out is not None and Path(out).resolve() != _kept(survey, release).resolve():
                place(bundles[release.file_name][1], Path(out), release.form)
            for described, bundle in bundles.values():
                place(bundle, _kept(survey, described), described.form)
                register(survey, described.file_name, sha256_of(bundle))
    path = _kept(survey, release) if out is None else Path(out)
    return Released(
        path, sha256_of(path), release.number, publishable, config.report.suppress_below, unresolved
    )


def _kept(survey: SurveyFolder, release: Release) -> Path:
    return survey.releases / release.file_name


def _known_round(label: str, rounds: list[str]) -> str:
    for known in (label, *(known for known in rounds if round_slug(known) == label)):
        if known in rounds:
            return known
    near = get_close_matches(label, rounds, n=10, cutoff=0) if len(rounds) > 10 else rounds
    raise ConfigError(f"There are no results for round '{label}'. Name one of: {', '.join(near)}.")


def _build(
    survey: SurveyFolder,
    config: Config,
    manifest: Manifest,
    label: str,
    publishable: bool,
    scratch: Path,
) -> tuple[Release, dict[str, tuple[Release, Path]]]:
    """The release that was asked for, and all the new bundles by file name."""
    files = _outputs(survey, manifest, label) | _files_in(workflow_directory(), "workflow")
    files = {name: path for name, path in files.items() if _belongs(name)}
    bundles = {}
    restricted = _awaiting_publishable(survey, label, files) if publishable else None
    if restricted is None:
        release = _describe(survey, config, manifest, label)
        private = _raw_inputs(survey, config, release, scratch)
        private |= _earlier_trend_terms(survey, config, manifest, label)
        private |= write_software(scratch, multilevel=_has_model(config))
        path = pack(release, config, files | private, scratch)
        _require_sound(path)
        bundles[release.file_name] = release, path
    else:
        release, path = restricted
    if publishable:
        release = _as_publishable(release, path, config, survey)
        public = {
            name: path
            for name, path in files.items()
            if within_target(name).startswith(_PUBLISHABLE)
        }
        bundles[release.file_name] = release, pack(release, config, public, scratch)
    return release, bundles


def _as_publishable(release: Release, path: Path, config: Config, survey: SurveyFolder) -> Release:
    """Under suppression no plain hash may go out: trying counts until a file fits it is quick."""
    changes: dict[str, object] = {
        "form": "publishable",
        "restricted_sha256": sha256_of(path),
        "warnings": publishable_warnings(release.warnings, config),
        "salt": None,
    }
    if config.report.suppress_below is not None:
        changes |= {
            "deliveries": {
                name: release.salted(plain) for name, plain in release.deliveries.items()
            },
            "ledger_head": release.salted(release.ledger_head),
            "ledger_outline": outline_of(history(survey)[: release.ledger_entries]),
        }
    return release.model_copy(update=changes)


def _belongs(name: str) -> bool:
    """Of the workflow only the rules: a profile may have been given a site's accounts and paths."""
    return not name.startswith("workflow/") or name.endswith(("/Snakefile", ".smk"))


def _outputs(survey: SurveyFolder, manifest: Manifest, label: str) -> dict[str, Path]:
    """The round's files that the run published, and none that a user put beside them."""
    slug = round_slug(label)
    prefixes: dict[str, str] = {}
    for target in manifest.rounds_by_target():
        own, inside = SurveyFolder(Path(), target), target_prefix(target)
        reports = own.reports.as_posix()
        prefixes |= {
            f"{own.round_results(label).as_posix()}/": f"{inside}results/",
            f"{reports}/{slug}/": f"{inside}report/{slug}/",
            f"{reports}/{slug}.html": f"{inside}report/{slug}.html",
        }
    return {
        inside + name.removeprefix(prefix): survey.root / name
        for name in manifest.files
        for prefix, inside in prefixes.items()
        if name.startswith(prefix)
    }


def _files_in(directory: Path, prefix: str) -> dict[str, Path]:
    paths = (path for path in directory.rglob("*") if path.is_file())
    return {f"{prefix}/{path.relative_to(directory).as_posix()}": path for path in paths}


def _warnings(survey: SurveyFolder, label: str) -> list[DataWarning]:
    ingested = last_ingest(survey)
    assert ingested is not None
    return [warning for warning in ingested.data_warnings if warning.round in (label, None)]


def _describe(survey: SurveyFolder, config: Config, manifest: Manifest, label: str) -> Release:
    targets, deliveries = {}, dict[str, str]()
    for name, rounds in manifest.rounds_by_target().items():
        if label in rounds:
            path = SurveyFolder(survey.root, name).round_results(label) / "quality.json"
            quality = RoundQuality.model_validate_json(path.read_bytes())
            deliveries |= files_in_use(quality)
            targets[name] = ReleasedTarget(
                previous_round=_before(label, rounds),
                files=list(files_in_use(quality)),
                population_sha256=quality.population_sha256,
            )
    entries = history(survey)
    return Release(
        form="restricted",
        round=label,
        number=max(bundle_names(survey, label).values(), default=0) + 1,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        previous_round=_before(label, manifest.rounds),
        software=software(multilevel=_has_model(config)),
        ledger_entries=len(entries),
        ledger_head=entries[-1].hash,
        deliveries=deliveries,
        population_sha256=next(iter(targets.values())).population_sha256,
        map_sha256=manifest.basis.map or None,
        warnings=_warnings(survey, label),
        salt=secrets.token_hex(_SALT_BYTES),
        targets=targets if config.targets else {},
    )


def _before(label: str, rounds: list[str]) -> str | None:
    position = rounds.index(label)
    return rounds[position - 1] if position else None


def _has_model(config: Config) -> bool:
    return any(target.config.multilevel for target in config.each_target())


def _raw_inputs(
    survey: SurveyFolder, config: Config, release: Release, scratch: Path
) -> dict[str, Path]:
    """The round's record, that of the round its change is from, the population and the map."""
    files: dict[str, Path] = {}
    for target, own in release.by_target().items():
        for prefix, label in ((RECORD, own.round), (RECORD_BEFORE, own.previous_round)):
            if label is not None:
                export_record(survey, label, scratch / prefix, target)
                files |= _files_in(scratch / prefix, prefix)
    if config.report.map:
        files[MAP] = survey.root / config.report.map.file
    names = config.population.files if config.population else []
    for number, name in enumerate(names, 1):
        table, stem = survey.root / name, f"margin-{number:03}" if names[1:] else "population"
        # The extension says how to read it; the rest of a user's name may not suit a zip.
        extension = re.search(r"(\.[a-z]+(\.gz)?)?$", table.name.lower())
        files[f"{POPULATION}/{stem}{extension[0] if extension else ''}"] = table
    return files


def _earlier_trend_terms(
    survey: SurveyFolder, config: Config, manifest: Manifest, label: str
) -> dict[str, Path]:
    files = {}
    for target, rounds in manifest.rounds_by_target().items():
        if label in rounds and config.for_target(target).compare is not None:
            own, inside = SurveyFolder(survey.root, target), target_prefix(target) + EARLIER_TERMS
            for number, earlier in enumerate(
                rounds[: rounds.index(label)][-EARLIER_ROUNDS_ON_A_PAGE:]
            ):
                files[f"{inside}/{number:03}.parquet"] = own.round_results(earlier) / TREND_TERMS
    return files


def _require_sound(bundle: Path) -> None:
    if faults := verify_bundle(bundle, refit=False, scratch=bundle.parent).faults:
        raise IntegrityError(
            "Nothing was released, because the results do not follow from the stored files:\n  "
            + "\n  ".join(faults)
            + "\nRun `seropool verify`, then `seropool rebuild` and `seropool run`."
        )


def _awaiting_publishable(
    survey: SurveyFolder, label: str, files: dict[str, Path]
) -> tuple[Release, Path] | None:
    """The last release, if it has exactly these files and as yet no publishable form."""
    numbers = bundle_names(survey, label)
    latest = [name for name, number in numbers.items() if number == max(numbers.values())]
    if len(latest) != 1 or not (survey.releases / latest[0]).exists():
        return None
    with open_bundle(survey.releases / latest[0]) as bundle:
        release = bundle.release()
        same = all(bundle.hashes.get(name) == sha256_of(path) for name, path in files.items())
    same = same and release.warnings == _warnings(survey, label)
    return (release, bundle.path) if same and release.salt else None
