"""`seropool run` and plain `snakemake`, as a user or cron would start them."""

import json
import shutil

import pytest

from seropool import connect_survey
from seropool.pipeline.launch.runner import run_workflow
from seropool.pipeline.lock import lock_survey


def status(survey):
    return json.loads((survey.folder.results / "status.json").read_text())


def assert_plain_failure(run, code, *phrases):
    assert run.returncode == code, run.stderr
    assert all(phrase in run.stderr for phrase in phrases), run.stderr
    assert not any(word in run.stderr for word in ("Traceback", "Exception", "Error in rule"))


def test_awkward_names_run_once_and_then_do_nothing(awkward_survey):
    survey, label = awkward_survey, "../{x} $x$ a'b"
    survey.deliver(label, name="{y} $(touch z) a'b.csv")
    first = survey.run(survey.root)
    assert first.returncode == 0, first.stderr
    assert first.stdout == ""
    assert survey.positive_pools() == {label: 12}
    assert status(survey)["state"] == "succeeded"
    assert status(survey)["changed_rounds"] == [label]
    assert (survey.root / status(survey)["reports"][label]).is_file()

    benchmarks = list(survey.root.glob("logs/benchmarks/*/*.tsv"))
    steps = sorted(path.parent.name for path in benchmarks)
    assert steps == ["ingest", "publish", "series"]
    assert all("max_rss" in path.read_text() for path in benchmarks)
    shutil.rmtree(survey.root / "logs")  # no job is repeated for the sake of its benchmark

    before = survey.published()
    assert "Nothing to be done" in survey.run().stderr
    assert (status(survey)["state"], status(survey)["changed_rounds"]) == ("up_to_date", [])
    assert "Nothing to be done" in survey.run("--", "--dry-run").stdout

    [built] = survey.root.glob(".seropool/built/estimate/*/outputs.json")
    first_built = built.stat().st_mtime_ns
    assert survey.run("--", "--forceall").returncode == 0
    assert built.stat().st_mtime_ns > first_built
    assert survey.published() == before


def test_plain_snakemake_in_a_checkout_follows_content_without_its_metadata(survey, checkout):
    shutil.copy(checkout / "Snakefile", survey.root)
    for name in ("workflow", "profiles"):
        shutil.copytree(checkout / name, survey.root / name)
    survey.deliver("1")
    survey.advance()
    survey.deliver("1", positive=7)
    with lock_survey(survey.folder):
        assert_plain_failure(survey.python("-m", "snakemake"), 4, "in use by process")
    shutil.rmtree(survey.root / ".snakemake")
    run = survey.python("-m", "snakemake")
    assert run.returncode == 0, run.stderr
    assert survey.positive_pools() == {"1": 16}
    assert status(survey)["state"] == "succeeded"
    assert "Nothing to be done" in survey.python("-m", "snakemake").stderr


def test_deleting_all_output_and_the_database_loses_nothing(survey):
    survey.deliver("1")
    survey.advance()
    (survey.folder.inbox / "1.csv").unlink()  # now only the archive has the data
    survey.advance()
    before = survey.published()
    assert survey.run("--", "--delete-all-output").returncode == 0
    assert not list(survey.root.glob(".seropool/built/series/*/outputs.json"))
    (survey.folder.store / "survey.duckdb").unlink()
    shutil.rmtree(survey.root / ".snakemake")
    assert run_workflow(survey.root, cores=2).state == "succeeded"
    assert (survey.folder.store / "survey.duckdb").exists()
    assert survey.published() == before


def test_an_invalid_file_is_listed_in_full_and_changes_nothing(two_rounds):
    before = two_rounds.published()
    (two_rounds.folder.inbox / "bad.csv").write_text(
        "round,site,pool_id,parent_id,pool_size,result\n"
        "2,north,a,,2.7,negative\n"
        "2,north,b,,5,maybe\n"
        "2,north,c,nowhere,1,positive\n"
        "2,north,d,,5,negative\n"
    )
    run = two_rounds.run()
    assert_plain_failure(run, 3, "bad.csv", "2.7", "maybe", "nowhere")
    problems = (two_rounds.folder.results / "problems.csv").read_text()
    for place in ("bad.csv,2,pool_size", "bad.csv,3,result", "bad.csv,4,parent_id"):
        assert place in problems
    assert (status(two_rounds)["state"], status(two_rounds)["exit_code"]) == ("failed", 3)
    assert two_rounds.published() == before

    (two_rounds.folder.inbox / "bad.csv").unlink()
    assert two_rounds.advance() == set()
    assert "bad.csv" not in (two_rounds.folder.results / "problems.csv").read_text()


def test_an_empty_inbox_says_where_files_go(survey):
    assert_plain_failure(survey.run(), 3, "no lab files", "data/inbox")


def test_an_overlapping_run_leaves_the_first_runs_status(survey):
    with lock_survey(survey.folder):
        assert_plain_failure(survey.run(), 4, "in use by process")
    assert not (survey.folder.results / "status.json").exists()


def test_a_wrong_setting_is_named_with_its_line(survey):
    survey.configure("stratta: [a]")
    assert_plain_failure(survey.run(), 2, "line 3", "Did you mean 'strata'")
    assert status(survey)["exit_code"] == 2


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["nowhere"], "seropool init"),
        ([".", "."], "after `--`"),
        (["--cores", "0"], "--cores"),
        (["--", "--no-such-flag"], "--no-such-flag"),
    ],
)
def test_wrong_arguments(survey, arguments, phrase):
    assert_plain_failure(survey.run(*arguments), 2, phrase)


def test_another_workflow_can_use_this_one_as_a_module(survey):
    survey.deliver("1")
    survey.advance()
    survey.root = survey.root.parent
    (survey.root / "Snakefile").write_text(
        "from seropool import workflow_directory\n"
        "module seropool:\n"
        "    snakefile: workflow_directory() / 'Snakefile'\n"
        "    config: {'survey_dir': 'survey', 'estimate': {'method': 'mle'}}\n"
        "use rule * from seropool as seropool_*\n"
        "rule copy:\n"
        "    default_target: True\n"
        "    input: 'survey/results/prevalence.csv'\n"
        "    output: 'copy.csv'\n"
        "    shell: 'cp {input} {output}'\n"
    )
    with lock_survey(survey.folder):
        busy = survey.python("-m", "snakemake", "--cores", "2")
    assert_plain_failure(busy, 4, "in use by process")
    run = survey.python("-m", "snakemake", "--cores", "2")
    assert run.returncode == 0, run.stderr
    assert ",mle," in (survey.root / "copy.csv").read_text()
    assert "Nothing to be done" in survey.python("-m", "snakemake", "--cores", "2").stderr


def test_the_multilevel_model_is_fitted_and_its_files_go_when_it_is_switched_off(survey):
    pytest.importorskip("numpyro")
    survey.configure("multilevel: {chains: 2, warmup: 200, draws: 400}")
    survey.deliver("1")
    run = survey.run()
    assert run.returncode == 0, run.stderr
    assert "1,overall" in (survey.folder.results / "multilevel.csv").read_text()
    with connect_survey(survey.root) as db:
        overall = "SELECT round FROM multilevel WHERE scope = 'overall' AND estimate > 0"
        assert db.sql(overall).fetchall() == [("1",)]
    survey.configure()
    assert survey.advance() == {"report 1", "series all"}
    assert not list(survey.folder.results.glob("**/multilevel.*"))
