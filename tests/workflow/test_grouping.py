"""Small rounds share jobs, heavy ones do not, and no result shows the difference."""

import shutil

import pytest

from seropool.pipeline.jobs import grouping
from seropool.pipeline.launch.progress import TaskWatch

ROUNDS = ["1", "2", "3", "4", "5", "6"]


@pytest.fixture
def six_rounds(survey):
    for label in ROUNDS:
        survey.deliver(label, positive=int(label))
    return survey


def contents(survey):
    return {name: content for name, (content, _) in survey.published().items()}


def labels(survey, step):
    return [[task.label for task in job.tasks] for job in survey.jobs if job.id.step == step]


def test_a_heavy_round_has_its_own_job_and_no_result_depends_on_it(six_rounds, monkeypatch):
    six_rounds.advance()
    assert [len(job.tasks) for job in six_rounds.jobs] == [13]
    in_one_job = contents(six_rounds)
    for name in ("results", "reports", ".seropool"):
        shutil.rmtree(six_rounds.root / name)

    heavy = ("estimate", "3")
    monkeypatch.setattr(grouping, "work_of", lambda t, _: 60 if (t.step, t.label) == heavy else 1)
    six_rounds.advance()
    assert labels(six_rounds, "estimate") == [["3"], ["1", "2"], ["4", "5", "6"]]
    assert labels(six_rounds, "report") == [["1", "2", "3"], ["4", "5", "6"]]
    first_pages = next(job for job in six_rounds.jobs if job.id.step == "report")
    assert {need.name for need in first_pages.needs} == {"2", "3"}
    assert first_pages.description == "Reporting 1 to 3"
    assert contents(six_rounds) == in_one_job


def test_snakemake_runs_grouped_jobs_in_order_and_names_their_rounds(survey):
    for week in range(1, 21):
        survey.deliver(f"Week [{week:02}]", positive=week, name=f"{week}.csv")
    run = survey.run()
    assert run.returncode == 0, run.stderr
    assert "Estimating Week [01] to Week [20]\nReporting Week [01] to Week [20]\n" in "".join(
        line for line in run.stderr.splitlines(keepends=True) if " done)" not in line
    )
    assert list(survey.positive_pools().values()) == [week + 9 for week in range(1, 21)]
    steps = sorted(path.parent.name for path in survey.root.glob("logs/benchmarks/*/*.tsv"))
    assert steps == ["estimate", "ingest", "publish", "report", "series"]


def test_progress_counts_this_runs_tasks_and_names_the_round_in_hand(two_rounds):
    watch = TaskWatch(two_rounds.root)
    watch.look()
    assert watch.total == 0
    two_rounds.deliver("11")
    two_rounds.advance()
    [job] = two_rounds.jobs
    (two_rounds.root / job.tasks[1].id.outputs).unlink()
    watch.look()
    assert (watch.done, watch.total) == (1, 3)
    assert watch.current == "Reporting round 11"
