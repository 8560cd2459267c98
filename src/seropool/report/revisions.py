"""Released figures that have since changed, and what changed them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from seropool.common.files import library_hash
from seropool.config import Config
from seropool.disclosure.publishable import RoundResults
from seropool.disclosure.rows import suppress_earlier
from seropool.errors import IntegrityError
from seropool.results.bundle import Release, open_bundle, release_number, target_prefix
from seropool.results.quality import RoundQuality
from seropool.results.software import METHOD_VERSION
from seropool.results.tables import read_result_table, row_keys

_COMPARED = ["estimate", "lower", "upper"]
_SETTINGS_OF_FIGURES = ("input", "strata", "sampling", "assays", "estimate")
# Far below any digit that a report shows, and above the differences between machines.
_SAME_WITHIN = 1e-6


@dataclass(frozen=True)
class Cause:
    """A delivery or withdrawal since the release."""

    name: str
    sha256: str
    kind: str
    """`added`, `replaced`, `corrected`, `withdrawn`, `reinstated` or `erased`."""
    time: str | None


@dataclass(frozen=True, eq=False)
class ReleaseRevision:
    number: int
    created: str
    figures: pd.DataFrame
    """The rows that differ: scope, the strata, and `old_` and `new_` estimate, lower and upper."""
    deliveries: list[Cause]
    other_causes: list[str]


def revisions(
    results: RoundResults, config: Config, releases_dir: Path | None, target: str = ""
) -> list[ReleaseRevision]:
    """Find the round's releases whose figures are no longer the current ones, latest first."""
    paths = sorted(releases_dir.glob("*.zip")) if releases_dir else []
    # Either form will do. The restricted one sorts last, and so wins.
    numbered = {n: path for path in paths if (n := release_number(path.name, results.label))}
    found = [_compare(numbered[n], results, config, target) for n in sorted(numbered, reverse=True)]
    return [revision for revision in found if revision and len(revision.figures)]


def files_in_use(quality: RoundQuality) -> dict[str, str]:
    """Map the name of each delivery that counts to its SHA-256."""
    return {file.name: file.sha256 for file in quality.files if file.counts}


def _compare(
    path: Path, results: RoundResults, config: Config, target: str
) -> ReleaseRevision | None:
    """None if the release does not have the target."""
    try:
        with open_bundle(path) as bundle:
            if (release := bundle.release().by_target().get(target)) is None:
                return None
            settings = bundle.config().for_target(target)
            table = bundle.read(target_prefix(target) + release.published_table)
            old = read_result_table(table, settings.strata)
    except IntegrityError as error:
        raise IntegrityError(
            f"{error} The report compares its figures with that release, so restore the file "
            f"or move it out of {path.parent}."
        ) from None
    if set(settings.strata) != set(results.strata):
        old = old[old["scope"] == "overall"].assign(**dict.fromkeys(results.strata))
    if results.suppression:
        old = suppress_earlier(old, results.prevalence, results.strata)
    return ReleaseRevision(
        number=release.number,
        created=release.created,
        figures=_changed_rows(old, results, all_rows=set(settings.strata) == set(results.strata)),
        deliveries=_deliveries(release, results.quality),
        other_causes=_other_causes(release, settings, results, config),
    )


def _changed_rows(old: pd.DataFrame, results: RoundResults, all_rows: bool) -> pd.DataFrame:
    keys = ["scope", *results.strata]
    new = results.prevalence if all_rows else results.prevalence.iloc[:1]
    rows = pd.concat([new[keys], old[keys]]).drop_duplicates(ignore_index=True)
    before, after = (_aligned(table, rows, results.strata) for table in (old, new))
    # The same figure rounded to two different steps is no revision.
    steps = np.nan_to_num([before[:, -1:], after[:, -1:]])
    blur = np.where(steps[0] == steps[1], 0, steps.max(axis=0))
    before, after = before[:, :-1], after[:, :-1]
    changed = (np.abs(before - after) > blur + _SAME_WITHIN * np.fmax(before, after)).any(axis=1)
    # A hidden figure has not changed as far as anyone can tell; one whose row is gone has.
    present = set(row_keys(new, results.strata))
    gone = [key not in present for key in row_keys(rows, results.strata)]
    changed |= np.array(gone) & ~np.isnan(before[:, 0])
    rows[[f"old_{name}" for name in _COMPARED]] = before
    rows[[f"new_{name}" for name in _COMPARED]] = after
    return rows[changed].reset_index(drop=True)


def _aligned(table: pd.DataFrame, rows: pd.DataFrame, strata: list[str]) -> np.ndarray:
    """The compared figures and their rounding step, for each of `rows`."""
    values = table.reindex(columns=[*_COMPARED, "rounded_to"]).to_numpy(dtype=float)
    by_key = dict(zip(row_keys(table, strata), values, strict=True))
    absent = np.full(values.shape[1], np.nan)
    return np.array([by_key.get(key, absent) for key in row_keys(rows, strata)])


def _deliveries(release: Release, quality: RoundQuality) -> list[Cause]:
    causes = {
        revision.name: Cause(revision.name, revision.sha256, revision.kind, revision.time)
        for revision in quality.revisions
        if (revision.entry or 0) > release.ledger_entries
    }
    for file in quality.files:
        is_new = file.name not in release.deliveries or (file.entry or 0) > release.ledger_entries
        if file.counts and is_new:
            kind = "replaced" if file.name in release.deliveries else "added"
            causes.setdefault(file.name, Cause(file.name, file.sha256, kind, file.received))
    return sorted(causes.values(), key=lambda cause: (cause.time or "", cause.name))


def _other_causes(
    release: Release, settings: Config, results: RoundResults, config: Config
) -> list[str]:
    then, now = (
        given.model_dump(include=set(_SETTINGS_OF_FIGURES)) for given in (settings, config)
    )
    # Format 1 spells out `nested`, the default of its day, which nobody need have set.
    by_default = release.format == 1 and settings.estimate.clusters == "nested"
    if by_default and "clusters" not in config.estimate.model_fields_set:
        then["estimate"]["clusters"] = now["estimate"]["clusters"]
    causes = [
        f"the {name} settings changed" for name in _SETTINGS_OF_FIGURES if then[name] != now[name]
    ]
    columns = [given.population and given.population.count for given in (settings, config)]
    if release.population_sha256 != results.quality.population_sha256 or columns[0] != columns[1]:
        causes.append("the population table changed")
    if release.software.method_version != METHOD_VERSION:
        causes.append(
            f"the statistical method changed, from version {release.software.method_version} "
            f"(seropool {release.software.seropool}) to version {METHOD_VERSION}, which can give "
            "other figures from the same data"
        )
    elif release.software.code_sha256 != library_hash():
        causes.append(f"the software changed (it was seropool {release.software.seropool})")
    return causes
