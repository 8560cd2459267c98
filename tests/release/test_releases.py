"""Releases of one survey, which is run once. Each test works on its own copy of the folder."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.parse import urlparse

import pytest
from forgery import CRATE, forged, members_of, sha, zipped
from make_fixtures import OPERATOR, ROUNDS, UNMAPPED, lab_file, write_survey

from seropool import __version__
from seropool.common.csv_io import read_csv
from seropool.common.folder import SurveyFolder, round_slug
from seropool.config import load_config
from seropool.disclosure.suppress import load_publishable
from seropool.errors import ConfigError, IntegrityError, SeropoolError
from seropool.pipeline.freshness import read_manifest
from seropool.pipeline.launch.runner import run_workflow
from seropool.record.history import history, verify_store, withdraw
from seropool.record.ledger import extend, write_ledger
from seropool.release.freeze import make_release
from seropool.release.source import PINS, wheel_name
from seropool.release.verify import verify_bundle, verify_survey
from seropool.report.revisions import revisions
from seropool.results.bundle import MANIFEST
from seropool.results.tables import read_result_table
from seropool.store.ingest import ingest

ROUND = ROUNDS[1]
SLUG = round_slug(ROUND)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A survey whose second round has been released in both forms."""
    folder = write_survey(tmp_path_factory.mktemp("survey"))
    whole_path = json.dumps(str(folder.root / "data" / "population.csv"))
    folder.config.write_text(folder.config.read_text().replace("data/population.csv", whole_path))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOGNAME", OPERATOR)
        ingest(folder, load_config(folder.config))
        (folder.inbox / "second.csv").write_text(lab_file(ROUND, 4), encoding="utf-8")
        run_workflow(folder.root, cores=1)
    (folder.round_results(ROUND) / "my-notes.txt").write_text("not the run's")
    make_release(folder.root, ROUND)
    make_release(folder.root, ROUND, publishable=True)
    return folder


@pytest.fixture
def survey(released, tmp_path):
    return SurveyFolder(shutil.copytree(released.root, tmp_path / "copy"))


def bundle_of(folder, form="restricted"):
    return folder.releases / f"{SLUG}-release-1-{form}.zip"


def scaled_overall(column, factor):
    def change(content):
        value = float(read_result_table(content, ["site", "sex"])[column][0])
        return content.replace(f",{value},".encode(), f",{value * factor},".encode(), 1)

    return change


def seropool(*arguments, cwd):
    command = [sys.executable, "-m", "seropool", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def test_a_bundle_verifies_far_from_its_survey(survey, tmp_path):
    made = seropool("release", ROUND, "--dir", survey.root, "--out", "out/a.zip", cwd=tmp_path)
    assert (made.returncode, made.stdout) == (0, "out/a.zip\n")
    assert "Release 2. RESTRICTED" in made.stderr
    shutil.rmtree(survey.root)
    checked = seropool("verify", "a.zip", cwd=tmp_path / "out")
    assert checked.returncode == 0, checked.stdout
    assert "recomputed from the raw files" in checked.stdout
    assert sha((tmp_path / "out" / "a.zip").read_bytes()) in made.stderr


def test_the_restricted_form_holds_the_raw_files_and_is_private(released):
    members = members_of(bundle_of(released))
    assert (released.inbox / "second.csv").read_bytes() in members.values()
    assert b"RESTRICTED" in members["README.md"]
    assert not [name for name in members if "my-notes" in name]
    assert not bundle_of(released).stat().st_mode & 0o007


def test_the_publishable_form_gives_nothing_away(released):
    members = members_of(bundle_of(released, "publishable"))
    workbook = members_of(released.reports / SLUG / "tables.xlsx")
    everything = b"".join([*members.values(), *workbook.values()]).decode(errors="replace")
    table = read_result_table(released.round_results(ROUND) / "prevalence.csv", ["site", "sex"])
    exact = [f"{value:.9f}"[:-1] for value in table[["estimate", "upper"]].to_numpy().ravel()]
    for secret in (OPERATOR, UNMAPPED, "s0-1", str(released.root), sys.prefix, *exact):
        assert secret not in everything
    assert OPERATOR.encode() in b"".join(members_of(bundle_of(released)).values())
    assert not [name for name in members if name.startswith(("results/", "record/", "software/"))]
    described = json.loads(members["release.json"])
    assert described["restricted_sha256"] == sha(bundle_of(released).read_bytes())


@pytest.mark.parametrize("form", ["restricted", "publishable"])
def test_any_member_changed_removed_or_added_is_named(released, tmp_path, form):
    members = members_of(bundle_of(released, form))
    cases = [("extra.txt", members | {"extra.txt": b""})]
    for name, content in members.items():
        cases.append((name, members | {name: content + b"\n"}))
        cases.append((name, {other: members[other] for other in members if other != name}))
    for name, changed in cases:
        try:
            faults = verify_bundle(zipped(changed, tmp_path / "changed.zip")).faults
        except IntegrityError as error:
            faults = [str(error)]
        assert any(name in fault for fault in faults), name


@pytest.mark.parametrize(
    ("member", "change", "named"),
    [
        ("results/prevalence.csv", scaled_overall("upper", 1.0001), "upper for the whole survey"),
        (f"report/{SLUG}/prevalence.csv", scaled_overall("estimate", 0.9), "estimate for the"),
        ("config/config.yaml", lambda text: text.replace(b"0.995", b"0.99"), "change.csv"),
        ("record/population/population.csv", lambda text: text + b"\n", "population table"),
        ("record/round/ledger.jsonl", lambda text: text.replace(b"fixture", b"another"), "line 1"),
        ("results/analysis.json", lambda text: b"[", "cannot be recomputed"),
    ],
)
def test_a_forgery_with_fresh_hashes_is_named(released, tmp_path, member, change, named):
    found = verify_bundle(forged(bundle_of(released), {member: change}, tmp_path / "forged.zip"))
    assert any(named in fault for fault in found.faults), found.faults


@pytest.mark.parametrize(("factor", "sound"), [(1.0001, True), (1.01, False)])
def test_an_older_version_may_differ_slightly_and_is_named(released, tmp_path, factor, sound):
    def older(content):
        described = json.loads(content)
        described["software"] |= {"seropool": "1.1.0rc1", "code_sha256": "0" * 64}
        return json.dumps(described).encode()

    changes = {"release.json": older, "results/prevalence.csv": scaled_overall("upper", factor)}
    found = verify_bundle(forged(bundle_of(released), changes, tmp_path / "older.zip"))
    assert found.ok == sound
    assert any("made with seropool 1.1.0rc1" in note for note in found.notes)


def test_lowering_the_method_version_does_not_escape_recomputation(released, tmp_path):
    def first_method(content):
        described = json.loads(content)
        described["software"] |= {"seropool": "1.0.0", "method_version": 1, "code_sha256": "0"}
        return json.dumps(described).encode()

    changes = {"release.json": first_method}
    found = verify_bundle(forged(bundle_of(released), changes, tmp_path / "lowered.zip"))
    for evidence in ("results/analysis.json", "software/", "format 2"):
        assert any("names method 1" in fault and evidence in fault for fault in found.faults)


def test_a_bundle_is_recomputed_by_its_own_code(released, tmp_path):
    zipfile.ZipFile(bundle_of(released)).extractall(tmp_path)
    wheel, site = tmp_path / wheel_name(__version__), tmp_path / "site"
    pins = (tmp_path / PINS).read_text()
    assert re.fullmatch(r"([a-z0-9-]+==[\w.+!]+\n)+", pins)
    assert {"scipy", "snakemake", "pydantic-core"} <= set(re.findall(r"(.+)==", pins))
    zipfile.ZipFile(wheel).extractall(site)
    script = (
        "import pathlib, sys, seropool; from seropool.release.source import write_software;"
        "assert 'site' in pathlib.Path(seropool.__file__).parts;"
        "write_software(pathlib.Path('again'), False); print(seropool.verify_bundle(sys.argv[1]))"
    )
    said = subprocess.check_output(
        [sys.executable, "-c", script, bundle_of(released)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert "faults=[]" in said
    assert "agree to a relative 1e-06" in said  # the tolerance for the very same code
    assert (tmp_path / "again" / wheel_name(__version__)).read_bytes() == wheel.read_bytes()


def test_a_revision_names_a_change_of_method(survey):
    old = Path(__file__).parents[1] / "fixtures" / "format-1" / "restricted.zip"
    changes = {f"report/{SLUG}/prevalence.csv": lambda text: text.replace(b",0.044,", b",0.03,")}
    forged(old, changes, bundle_of(survey))
    config = load_config(survey.config)
    [results] = load_publishable([survey.round_results(ROUND)], config)
    [revision] = revisions(results, config, survey.releases)
    [cause] = revision.other_causes
    assert "the statistical method changed, from version 1 (seropool 1.0.0)" in cause


def test_a_newer_format_asks_for_a_newer_seropool(released, tmp_path):
    changes = {"release.json": lambda _: b'{"format": 99}'}
    with pytest.raises(SeropoolError, match="Install a newer seropool"):
        verify_bundle(forged(bundle_of(released), changes, tmp_path / "newer.zip"))


@pytest.mark.parametrize("form", ["restricted", "publishable"])
def test_metadata_have_what_workflow_run_crate_requires(released, form):
    members = members_of(bundle_of(released, form))
    crate = json.loads(members[CRATE])
    graph = {entity["@id"]: entity for entity in crate["@graph"]}

    def linked(entity, name):
        links = entity[name] if isinstance(entity[name], list) else [entity[name]]
        return [graph[link["@id"]] for link in links]

    assert len(graph) == len(crate["@graph"])
    assert "https://w3id.org/ro/crate/1.1/context" in crate["@context"]
    assert {"@id": "https://w3id.org/ro/crate/1.1"} in graph[CRATE]["conformsTo"]
    [root] = linked(graph[CRATE], "about")
    assert (root["@id"], root["@type"]) == ("./", "Dataset")
    assert all(root[name] for name in ("name", "description", "license", "datePublished"))
    assert {urlparse(profile["@id"]).path for profile in linked(root, "conformsTo")} == {
        "/ro/wfrun/process/0.5",
        "/ro/wfrun/workflow/0.5",
        "/workflowhub/workflow-ro-crate/1.0",
    }
    assert {part["@id"] for part in linked(root, "hasPart")} == set(members) - {CRATE, MANIFEST}
    [workflow] = linked(root, "mainEntity")
    assert set(workflow["@type"]) == {"File", "SoftwareSourceCode", "ComputationalWorkflow"}
    assert linked(workflow, "programmingLanguage")[0]["@type"] == "ComputerLanguage"
    [run] = linked(root, "mentions")
    assert (run["@type"], linked(run, "instrument")) == ("CreateAction", [workflow])
    for files, parameters in (("object", "input"), ("result", "output")):
        for file in linked(run, files):
            [parameter] = linked(file, "exampleOfWork")
            assert parameter in linked(workflow, parameters)
            assert (parameter["@type"], parameter["additionalType"]) == ("FormalParameter", "File")
            assert file in linked(parameter, "workExample")


@pytest.mark.parametrize(
    "touched",
    [
        "data/inbox/first.csv",
        f"results/{SLUG}/prevalence.csv",
        f"reports/{SLUG}.html",
        "config/config.yaml",
    ],
)
def test_stale_results_are_refused(survey, touched):
    before = sorted(survey.releases.iterdir())
    with (survey.root / touched).open("a") as file:
        file.write("estimate: {level: 0.9}\n")
    with pytest.raises(SeropoolError, match="stale"):
        make_release(survey.root, ROUND)
    assert sorted(survey.releases.iterdir()) == before


def test_results_are_stale_after_a_withdrawal(survey):
    withdraw(survey, "first.csv", "wrong lab")
    with pytest.raises(SeropoolError, match="stale"):
        make_release(survey.root, ROUND)


def test_nothing_is_overwritten_and_no_number_is_used_twice(survey, tmp_path):
    with pytest.raises(SeropoolError, match="never overwrites"):
        make_release(survey.root, ROUND, out=bundle_of(survey))
    for form in ("restricted", "publishable"):
        bundle_of(survey, form).rename(tmp_path / form)
    assert make_release(survey.root, ROUND, publishable=True).number == 2
    assert sorted(path.name.removeprefix(SLUG) for path in survey.releases.iterdir()) == [
        "-release-2-publishable.zip",
        "-release-2-restricted.zip",
        "SHA256SUMS",
    ]
    found = verify_survey(survey.root)
    assert found.ok
    assert len(found.notes) == 2


def test_an_unknown_round_gets_the_known_ones(survey):
    with pytest.raises(ConfigError, match=r"1, 2 \.\./spring"):
        make_release(survey.root, "3")


def test_the_live_check_finds_a_changed_archive(survey):
    blob = survey.store / "archive" / sha((survey.inbox / "first.csv").read_bytes())
    blob.chmod(0o600)
    blob.write_bytes(b"other")
    checked = seropool("verify", cwd=survey.root)
    assert checked.returncode == 5
    assert "first.csv" in checked.stdout


def test_a_release_exposes_a_ledger_that_was_rewritten_whole(survey):
    entries = history(survey)
    rewritten = extend([], entries, "2001-01-01T00:00:00Z")
    write_ledger(survey.store, rewritten)
    state = survey.store / "state.json"
    state.write_text(state.read_text().replace(entries[-1].hash, rewritten[-1].hash))
    assert verify_store(survey) == []
    assert "rewritten" in verify_survey(survey.root).faults[0]


def test_a_corrected_file_shows_as_a_revision(survey):
    config = load_config(survey.config)

    def revised():
        [results] = load_publishable([survey.round_results(ROUND)], config)
        return results, revisions(results, config, survey.releases)

    before, none = revised()
    assert none == []
    (survey.inbox / "second.csv").write_text(lab_file(ROUND, 11), encoding="utf-8")
    run_workflow(survey.root, cores=1)

    after, [revision] = revised()
    overall = revision.figures.iloc[0]
    assert (revision.number, overall["scope"]) == (1, "overall")
    assert overall["old_estimate"] == before.overall["estimate"] != overall["new_estimate"]
    assert overall["new_estimate"] == after.overall["estimate"]
    assert [(cause.name, cause.kind) for cause in revision.deliveries] == [
        ("second.csv", "replaced")
    ]
    assert revision.other_causes == []
    assert not ((revision.figures["site"] == "=1+1") & (revision.figures["sex"] == "f")).any()
    assert revision.deliveries[0].sha256[:8] in survey.round_report(ROUND).read_text()


def test_two_runs_on_the_same_deliveries_give_the_same_bytes(released, tmp_path):
    twin = write_survey(tmp_path / "twin")
    shutil.copy(released.inbox / "second.csv", twin.inbox)
    run_workflow(twin.root, cores=2)
    patterns = ("results/**/*.csv", "results/*/*.parquet", "results/*/[ad]*.json", "reports/*/*")
    tables = [path for pattern in patterns for path in twin.root.glob(pattern)]
    assert {path.suffix for path in tables} == {".csv", ".parquet", ".json", ".xlsx"}
    for path in tables:
        name = path.relative_to(twin.root)
        assert path.read_bytes() == (released.root / name).read_bytes(), name


def test_every_output_file_and_column_is_in_the_manual(released):
    manual = (Path(__file__).parents[2] / "docs" / "outputs.md").read_text(encoding="utf-8")
    outputs = [released.root / name for name in read_manifest(released).files]
    names = {path.name for path in outputs if path.suffix != ".html"}
    for path in outputs:
        if path.suffix == ".csv":
            names |= set(read_csv(path).columns) - {"site", "sex"}
    assert [name for name in sorted(names) if f"`{name}`" not in manual] == []
