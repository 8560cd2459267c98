"""Checking a bundle against itself and its raw files, and a survey against its releases."""

import errno
from collections import Counter
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from seropool.common.files import sha256_of
from seropool.common.folder import SurveyFolder, round_slug
from seropool.config import Config
from seropool.errors import ConfigError, SeropoolError
from seropool.record.erasure import erasure_notes
from seropool.record.history import history, verify_store
from seropool.record.ledger import Entry, head_of, read_ledger
from seropool.record.register import (
    REGISTER,
    bundle_names,
    registered,
    registered_in,
    was_made_from,
)
from seropool.release import consistency, crate
from seropool.release.compare import Figure
from seropool.release.recompute import (
    POPULATION,
    RECORD,
    figures,
    lasting_figures,
    recompute,
    table_pairs,
)
from seropool.release.source import PINS, SOFTWARE, wheel_name
from seropool.results.bundle import MAP, Release, open_bundle, target_prefix
from seropool.results.software import METHOD_VERSION, Software, software
from seropool.results.tables import read_result_table
from seropool.store.population import is_population_of

# Relative. Machines differ in their last digits; later versions may also refine their numerics.
TOLERANCE_SAME_CODE = 1e-6
TOLERANCE_OTHER_CODE = 1e-3
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
_COMMENTARY = ("results/design.", "results/analysis.json", "results/bias_grid.csv")
_HEADLINES = {
    "overall prevalence": ("prevalence.csv", "estimate"),
    "overall change": ("change.csv", "change"),
}


@dataclass(frozen=True)
class RevisedFigure:
    """A headline figure by two methods, each as (value, lower, upper) in proportions."""

    name: str
    released: tuple[float, ...]
    recomputed: tuple[float, ...]


@dataclass
class Verification:
    """What was found, in sentences."""

    checked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was not checked, and differences that are no fault."""
    faults: list[str] = field(default_factory=list)
    made_with: str | None = None
    """The version of seropool that made the release."""
    method_version: int | None = None
    """The version of the statistical method that made the release."""
    revised: list[RevisedFigure] = field(default_factory=list)
    """The headline figures then and now, if a later method gives other figures anywhere."""

    @property
    def ok(self) -> bool:
        return not self.faults

    @property
    def verdict(self) -> Literal["verified", "method_changed", "failed"]:
        """`method_changed`: intact, with the same counts, but a later method's figures differ."""
        return "failed" if self.faults else "method_changed" if self.revised else "verified"


def verify_bundle(
    path: str | Path, *, refit: bool = True, scratch: Path | None = None
) -> Verification:
    """Check every hash of a release and, in the restricted form, recompute its figures.

    `refit=False` leaves out the multilevel model. The bundle is unpacked in a private folder
    under `scratch`, by default the system's, and nothing in it is run. Raises IntegrityError for
    a file that is not safe to unpack, and SeropoolError for one that needs a newer seropool.
    """
    found = Verification()
    with open_bundle(Path(path)) as bundle, TemporaryDirectory(dir=scratch) as name:
        root = Path(name) / "bundle"
        root.mkdir()
        release = bundle.release()
        found.faults += bundle.unpack(root)
        if found.ok:
            stated = crate.stated_hashes(bundle.read(crate.METADATA))
            found.faults += [
                f"{member} does not match its hash in {crate.METADATA}"
                for member in sorted({*stated, *bundle.hashes} - {crate.METADATA})
                if stated.get(member) != bundle.hashes.get(member)
            ]
        if intact := found.ok:
            found.checked.append(
                f"round {release.round}, release {release.number} ({release.form}), made "
                f"{release.created}: all {len(bundle.hashes)} files match their hashes"
            )
        found.made_with = release.software.seropool
        found.method_version = release.software.method_version
        _check_register(bundle.path, found)
        if release.form == "publishable":
            found.notes.append(
                "this form has no raw data, so no figure was recomputed. For that, verify the "
                f"restricted bundle, whose SHA-256 is {release.restricted_sha256}"
            )
        if not intact:
            return found
        if found.method_version > METHOD_VERSION and found.ok:
            raise SeropoolError(
                f"{path} was made by method {found.method_version}, and this seropool knows up to "
                f"{METHOD_VERSION}. Its hashes match, but no figure was checked. Install a newer "
                "seropool."
            )
        try:
            config = bundle.config()
            for target, own in release.by_target().items():
                part = Verification() if target else found
                inside = root / target_prefix(target)
                _check_consistency(inside, own, config.for_target(target), part)
                if release.form == "restricted":
                    _check_figures(root, own, config, target, refit, part)
                if target:
                    _add_target(found, part, target)
            if config.report.map:
                _check_map(root, release, found)
            found.notes += [
                f"{target} has no results in this release"
                for target in config.targets
                if target not in release.targets
            ]
            if release.form == "restricted":
                now = software(multilevel=any(t.config.multilevel for t in config.each_target()))
                found.notes += _version_differences(release.software, now)
                found.faults += _ledger_faults(root, release)
        # Whoever rewrites the hashes can put anything in any file, and that is a finding.
        except Exception as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None) in _FULL_DISK:
                raise
            found.faults.append(f"the figures cannot be recomputed: {error}")
    return found


def verify_survey(folder: str | Path = ".") -> Verification:
    """Check the live archive and ledger, and that they still hold what was released."""
    survey = SurveyFolder(Path(folder))
    names = bundle_names(survey)
    if not survey.store.is_dir() and not names:
        raise ConfigError(
            f"There is no store in {survey.root.resolve()}. Give a survey folder that has been "
            "run with --dir, or name a bundle."
        )
    found = Verification(faults=verify_store(survey))
    if not found.ok:
        return found
    ledger = history(survey)
    head = f"whose head is entry {len(ledger)}, {head_of(ledger)}" if ledger else "which is empty"
    found.checked.append(f"the archive matches the ledger, {head}")
    found.notes += erasure_notes(survey, ledger)
    digests = registered(survey)
    for name in names:
        if not (survey.releases / name).exists():
            found.notes.append(f"{name} is no longer in {survey.releases}, so it was not checked")
        elif fault := _release_fault(survey.releases / name, digests.get(name), ledger):
            found.faults.append(fault)
        else:
            found.checked.append(f"{name} is unchanged, and the ledger continues from it")
    return found


def _release_fault(path: Path, digest: str | None, ledger: list[Entry]) -> str | None:
    if sha256_of(path) != digest:
        return f"{path.name} does not have the hash that {REGISTER} records"
    with open_bundle(path) as bundle:
        release = bundle.release()
    if not was_made_from(release, ledger):
        return (
            f"the ledger has been cut short or rewritten: {path.name} has {release.ledger_head} "
            f"as entry {release.ledger_entries}"
        )
    return None


def _check_register(path: Path, found: Verification) -> None:
    digest, listed = sha256_of(path), registered_in(path.parent)
    found.notes.append(f"the bundle's own SHA-256 is {digest}")
    if listed.get(path.name, digest) != digest:
        found.faults.append(f"{path.name} does not have the hash that {REGISTER} records")
    elif digest in listed.values():
        found.checked.append(f"the {REGISTER} beside it records that hash")


def _add_target(found: Verification, part: Verification, target: str) -> None:
    found.checked += [f"{target}: {text}" for text in part.checked]
    found.notes += [f"{target}: {text}" for text in part.notes]
    found.faults += [f"{target}: {text}" for text in part.faults]
    found.revised += [replace(figure, name=f"{target}: {figure.name}") for figure in part.revised]


def _check_consistency(root: Path, release: Release, config: Config, found: Verification) -> None:
    faults = [
        *consistency.method_faults(root, release, config, software()),
        *consistency.download_faults(root, release, config),
    ]
    agreeing = "the downloads agree with each other"
    if release.software.method_version < METHOD_VERSION:
        faults += consistency.earlier_method_faults(root, release, config)
        agreeing = "the tables, downloads and page's estimates agree, and limits are in order"
    found.faults += faults
    if not faults:
        found.checked.append(agreeing)


def _check_map(root: Path, release: Release, found: Verification) -> None:
    """The outlines change no figure, so it is enough that all name the same file."""
    stated, page = release.map_sha256 or "no hash", f"report/{round_slug(release.round)}.html"
    faults = [
        f"{name} was not drawn from the map that release.json names"
        for name in (target_prefix(target) + page for target in release.by_target())
        if stated not in (root / name).read_text("utf-8")
    ]
    held = sha256_of(root / MAP) if (root / MAP).exists() else None
    if release.form == "restricted" and held != stated:
        faults.append(f"{MAP} is missing, or is not the map that release.json names")
    found.faults += faults
    if not faults:
        found.checked.append("the page names the same map as release.json")


def _check_figures(
    bundle: Path, release: Release, survey: Config, target: str, refit: bool, found: Verification
) -> None:
    root, config = bundle / target_prefix(target), survey.for_target(target)
    modelled = config.multilevel is not None
    if modelled and refit and not find_spec("numpyro"):
        refit = False
        found.notes.append("the multilevel model was not refitted: install seropool[multilevel]")
    now = software(multilevel=modelled)
    same_method = release.software.method_version == METHOD_VERSION
    same_code = now.code_sha256 == release.software.code_sha256
    tables = sorted((bundle / POPULATION).glob("*"))
    if not is_population_of(release.round, tables, config, release.population_sha256):
        found.faults.append("the population table is not the one that release.json names")

    recomputed = bundle.with_name("recomputed") / target_prefix(target)
    recompute(bundle, release, survey, target, recomputed, refit and modelled)
    tolerance = TOLERANCE_SAME_CODE if same_code else TOLERANCE_OTHER_CODE
    binding = list((figures if same_method else lasting_figures)(root, release, config, recomputed))
    differing = [figure for figure in binding if not figure.agrees(tolerance)]
    for figure in differing:
        (found.faults if same_code or _is_fault(figure) else found.notes).append(str(figure))
    found.checked.append(
        f"{len(binding) - len(differing):,} values recomputed from the raw files agree to a "
        f"relative {tolerance:g}"
    )
    if not same_method and found.ok:
        _compare_methods(root, release, config, recomputed, found)


def _compare_methods(
    root: Path, release: Release, config: Config, recomputed: Path, found: Verification
) -> None:
    """Say what this method makes of the figures that the release's method alone can recompute."""
    differing = Counter(
        (figure.file, figure.cell[1] if figure.cell else "rows")
        for figure in table_pairs(root, config, recomputed)
        if _is_fault(figure) and not figure.agrees(TOLERANCE_OTHER_CODE)
    )
    if not differing:
        found.checked.append(f"method {METHOD_VERSION} gives the same estimates and limits")
        found.notes.append(
            "the plan, summary and bias grid of an earlier method are not recomputed"
        )
        return
    for name, (file, column) in _HEADLINES.items():
        tables = [
            read_result_table(d / file, config.strata) for d in (root / "results", recomputed)
        ]
        if all(len(table) for table in tables):
            then, now = (t[[column, "lower", "upper"]].astype(float).iloc[0] for t in tables)
            found.revised.append(RevisedFigure(name, tuple(then), tuple(now)))
    made = release.software
    listed = "; ".join(
        f"{file}: " + ", ".join(f"{c} ({n:,})" for (f, c), n in differing.items() if f == file)
        for file in dict(differing.keys())
    )
    how = (
        f"unpack the bundle and install its own code, with `pip install -r {PINS} "
        f"{wheel_name(made.seropool)}`"
        if release.targets or (root / SOFTWARE).exists()
        else f"install seropool {made.seropool} with the packages that release.json lists"
    )
    found.notes += [
        "recomputed: the counts, and the estimates and limits that both methods share",
        f"not recomputed, but only checked for consistency, are these values, which method "
        f"{METHOD_VERSION} gives otherwise. {listed}",
        "the plan, summary and bias grid were not recomputed either. An alteration of such values "
        "in every copy shows only in the bundle's SHA-256, so compare that with the published one",
        f"to recompute everything, {how}, and verify again",
    ]


def _is_fault(figure: Figure) -> bool:
    """Other code must find the same, but may word, illustrate or plan from it differently."""
    reworded_reason = "excluded." in figure.place and figure.recomputed is None
    return not (figure.is_wording or reworded_reason or figure.file.startswith(_COMMENTARY))


def _ledger_faults(root: Path, release: Release) -> list[str]:
    """Where release.json describes other inputs than those that the figures are recomputed from."""
    ledger = read_ledger(root / RECORD)
    received = {(entry.name, entry.sha256) for entry in ledger}
    faults = [
        f"{name}, which release.json lists, is not in the ledger with that hash"
        for name, digest in release.deliveries.items()
        if (name, digest) not in received
    ]
    if (len(ledger), head_of(ledger)) != (release.ledger_entries, release.ledger_head):
        faults.append("the ledger does not end at the entry that release.json names")
    return faults


def _version_differences(then: Software, now: Software) -> list[str]:
    made, running = (
        {"seropool": f"{s.seropool} (code {s.code_sha256[:12]})", "Python": s.python, **s.packages}
        for s in (then, now)
    )
    return [
        f"made with {name} {version}, checked with {running.get(name, 'none')}"
        for name, version in made.items()
        if running.get(name) != version
    ]
