"""A bundle's description of itself: Workflow Run RO-Crate metadata, and a README."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from seropool.common.folder import round_slug
from seropool.config import Config
from seropool.release.source import PINS, wheel_name
from seropool.results.bundle import CONFIG, MANIFEST, Release, target_prefix, within_target

METADATA = "ro-crate-metadata.json"
README = "README.md"
SNAKEFILE = "workflow/Snakefile"

_RO_CRATE = "https://w3id.org/ro/crate/1.1"
_WORKFLOW_CRATE = "https://w3id.org/workflowhub/workflow-ro-crate/1.0"
_PROFILES = {
    "https://w3id.org/ro/wfrun/process/0.5": "Process Run Crate",
    "https://w3id.org/ro/wfrun/workflow/0.5": "Workflow Run Crate",
    _WORKFLOW_CRATE: "Workflow RO-Crate",
}
_SNAKEMAKE = "https://w3id.org/workflowhub/workflow-ro-crate#snakemake"
_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".html": "text/html",
    ".json": "application/json",
    ".jsonl": "application/jsonl",
    ".md": "text/markdown",
    ".nc": "application/x-netcdf",
    ".parquet": "application/vnd.apache.parquet",
    ".smk": "text/plain",
    ".txt": "text/plain",
    ".whl": "application/zip",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".yaml": "application/yaml",
}
# The workflow's parameters, each with the folder of the files that fill it.
_INPUTS = {"config": CONFIG, "record": "record/"}
_OUTPUTS = {"results": "results/", "report": "report/"}
_ACCESS = {
    "restricted": "RESTRICTED. It holds the labs' files as delivered, which may identify people, "
    "the names of operators, and counts that are not suppressed. Do not publish it.",
    "publishable": "Publishable. It holds the report and its tables, and no raw data.",
}

Entity = dict[str, Any]


def metadata_text(
    release: Release, config: Config, files: Mapping[str, Path], hashes: Mapping[str, str]
) -> str:
    """Write `ro-crate-metadata.json` for these members."""
    parameters = {
        name: members
        for name, prefix in (_INPUTS | _OUTPUTS).items()
        if (members := [member for member in files if within_target(member).startswith(prefix)])
    }
    parts = {name: _file(name, path, hashes[name]) for name, path in files.items()}
    for name, members in parameters.items():
        for member in members:
            parts[member]["exampleOfWork"] = _link(f"#{name}")
    for name, digest in release.deliveries.items():
        if delivered := parts.get(f"record/round/archive/{digest}"):
            delivered["alternateName"] = name
    parts[README]["about"] = _link("./")
    parts[SNAKEFILE] |= {
        "@type": ["File", "SoftwareSourceCode", "ComputationalWorkflow"],
        "name": "seropool",
        "version": release.software.seropool,
        "encodingFormat": "text/plain",
        "programmingLanguage": _link(_SNAKEMAKE),
        "input": [_link(f"#{name}") for name in parameters if name in _INPUTS],
        "output": [_link(f"#{name}") for name in parameters if name in _OUTPUTS],
    }
    graph = [
        {
            "@id": METADATA,
            "@type": "CreativeWork",
            "about": _link("./"),
            "conformsTo": [_link(_RO_CRATE), _link(_WORKFLOW_CRATE)],
        },
        *_root_and_run(release, config, list(files), parameters),
        *parts.values(),
        *(_parameter(name, members) for name, members in parameters.items()),
        *_standards(),
    ]
    context = [f"{_RO_CRATE}/context", {"sha256": "https://w3id.org/ro/terms/workflow-run#sha256"}]
    return json.dumps({"@context": context, "@graph": graph}, indent=1, ensure_ascii=False) + "\n"


def stated_hashes(metadata: bytes) -> dict[str, str]:
    """Read the hash that the metadata give for each file; none if they are not ours."""
    try:
        return {e["@id"]: e["sha256"] for e in json.loads(metadata)["@graph"] if "sha256" in e}
    except (ValueError, KeyError, TypeError, RecursionError):
        return {}


def readme_text(release: Release, config: Config) -> str:
    """Write the bundle's README: what it holds and how to check it."""
    recomputed = (
        "checks every hash and recomputes the figures from the labs' files in `record/`."
        if release.form == "restricted"
        else "checks every hash. Recomputing the figures needs the restricted form, whose SHA-256 "
        f"is {release.restricted_sha256}."
    )
    rerun = f"""
To recompute with the code that made this release, if you trust its source, unpack it and run these
in a new environment of Python {release.software.python}:

    pip install -r {PINS} {wheel_name(release.software.seropool)}
    seropool verify BUNDLE.zip
"""
    page = f"report/{round_slug(release.round)}.html"
    pages = ", ".join(f"`{target_prefix(target)}{page}`" for target in release.by_target())
    # Indented, the title and the round are shown as they are and never read as Markdown.
    return f"""# A seropool release ({release.form})

    {" ".join(_name(release, config).split())}
    Made {release.created} by seropool {release.software.seropool}
    Method version {release.software.method_version}

{_ACCESS[release.form]}

Open {pages} to read it.

`seropool verify BUNDLE.zip` {recomputed}
Without seropool, unpack the bundle and run `sha256sum --check {MANIFEST}`.
{rerun if release.form == "restricted" else ""}"""


def _name(release: Release, config: Config) -> str:
    simulated = " (simulated data)" if config.survey.simulated else ""
    return f"{config.survey.title}{simulated}: round {release.round}, release {release.number}"


def _root_and_run(
    release: Release, config: Config, members: list[str], parameters: dict[str, list[str]]
) -> list[Entity]:
    def filling(names: Mapping[str, str]) -> list[Entity]:
        return [_link(member) for name in names for member in parameters.get(name, [])]

    root: Entity = {
        "@id": "./",
        "@type": "Dataset",
        "name": _name(release, config),
        "description": f"Prevalence from a pooled-testing survey. {_ACCESS[release.form]}",
        "version": str(release.number),
        "datePublished": release.created,
        "conditionsOfAccess": release.form,
        "license": _link("#licence"),
        "conformsTo": [_link(profile) for profile in _PROFILES],
        "mainEntity": _link(SNAKEFILE),
        "mentions": _link("#run"),
        "hasPart": [_link(member) for member in members],
    }
    run: Entity = {
        "@id": "#run",
        "@type": "CreateAction",
        "name": f"seropool run for round {release.round}",
        "description": f"From the ledger's first {release.ledger_entries} entries, whose head is "
        f"{release.ledger_head}{' (salted)' if release.ledger_outline else ''}. "
        "The end time is when the results were found current and frozen.",
        "instrument": _link(SNAKEFILE),
        "actionStatus": "http://schema.org/CompletedActionStatus",
        "endTime": release.created,
        "object": filling(_INPUTS),
        "result": filling(_OUTPUTS),
    }
    licence = {
        "@id": "#licence",
        "@type": "CreativeWork",
        "name": "As granted by the survey's publisher",
        "description": "This bundle grants no licence to the data. The workflow is under MIT.",
    }
    if not config.survey.agency:
        return [root, run, licence]
    root["publisher"] = root["author"] = run["agent"] = _link("#agency")
    agency = {"@id": "#agency", "@type": "Organization", "name": config.survey.agency}
    return [root, run, licence, agency]


def _file(name: str, path: Path, digest: str) -> Entity:
    return {
        "@id": name,
        "@type": "File",
        "name": Path(name).name,
        "encodingFormat": _MEDIA_TYPES.get(Path(name).suffix, "application/octet-stream"),
        "contentSize": str(path.stat().st_size),
        "sha256": digest,
    }


def _parameter(name: str, members: list[str]) -> Entity:
    return {
        "@id": f"#{name}",
        "@type": "FormalParameter",
        "name": name,
        "additionalType": "File",
        "multipleValues": len(members) > 1,
        "workExample": [_link(member) for member in members],
    }


def _standards() -> list[Entity]:
    snakemake = {
        "@id": _SNAKEMAKE,
        "@type": "ComputerLanguage",
        "name": "Snakemake",
        "url": _link("https://snakemake.readthedocs.io"),
        "version": version("snakemake"),
    }
    profiles = [
        {"@id": uri, "@type": "CreativeWork", "name": name, "version": uri.rsplit("/", 1)[1]}
        for uri, name in _PROFILES.items()
    ]
    return [snakemake, *profiles]


def _link(identifier: str) -> Entity:
    return {"@id": identifier}
