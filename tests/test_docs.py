"""The manual's commands run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import seropool

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (CHECKOUT / page).read_text())


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_tutorial(tmp_path):
    done = shell("".join(blocks("docs/tutorial.md", "sh")), tmp_path)
    assert "line 9" in done.stderr and "Something to fix" in done.stdout
    overall = seropool.read_results(tmp_path / "dengue/results/prevalence.csv").iloc[0]
    assert (overall["pools"], overall["positive_pools"], overall["tests"]) == (8, 4, 11)
    page = (tmp_path / "dengue/reports/2026-03.html").read_text()
    assert "march-correction.csv" in page and "release 1" in page.lower()
    # Round the loop: plan, worklist, results, retest list, retests, report.
    survey = tmp_path / "dengue"
    pools, retests = (pd.read_csv(survey / name) for name in ("pools.csv", "retests.csv"))
    plan = seropool.read_results(survey / "results/2026-03/design.csv").set_index("district")
    largest = pools.value_counts(["district", "pool_id"]).groupby("district").max()
    assert (largest <= plan["pool_size"]).all() and largest.min() > 1
    assert retests["pool_id"].tolist() == pools["specimen_id"][pools["well"] == "A1"].tolist()
    april = seropool.read_results(survey / "results/2026-04/prevalence.csv").iloc[0]
    made = pools["pool_id"].nunique()
    assert april[["pools", "specimens", "tests"]].tolist() == [made, 90, made + len(retests)]
    assert seropool.retest_worklist(survey).empty
    assert (survey / "reports/2026-04.html").exists()


def test_the_readme(tmp_path):
    """In a copy whose .venv is this one, so that nothing is installed; scripts/test is this run."""
    for name in ("scripts", "config", "data", "requirements"):
        ignored = shutil.ignore_patterns("store")
        shutil.copytree(CHECKOUT / name, tmp_path / name, ignore=ignored)
    shutil.copy(CHECKOUT / "pyproject.toml", tmp_path)
    python = tmp_path / ".venv/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\n[ "$2" = pip ] && exit 0\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    python.with_name("activate").touch()
    lines = "".join(blocks("README.md", "sh")).splitlines()
    done = shell("\n".join(line for line in lines if not line.startswith("scripts/test")), tmp_path)
    assert "simulated" in (tmp_path / "reports/index.html").read_text().lower()
    assert "Capital" in done.stdout and (tmp_path / "my-survey/config/config.yaml").exists()
    assert "Nothing to be done" in shell("scripts/run", tmp_path).stderr


SURVEYS = re.split(r"(?m)^## ", (CHECKOUT / "docs/settings.md").read_text())[1:]


@pytest.mark.parametrize("section", SURVEYS, ids=lambda text: text.splitlines()[0])
def test_each_suggested_config_reads_its_files(section, tmp_path):
    files = dict(re.findall(r"(?ms)^`(data/\S+)`\n```csv\n(.*?)^```", section))
    (files["config/config.yaml"],) = re.findall(r"(?ms)^```yaml\n(.*?)^```", section)
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    deliveries = sorted(tmp_path.glob("data/inbox/**/*.csv"))
    table = seropool.estimate_prevalence(deliveries, tmp_path / "config/config.yaml")
    overall = table[table["scope"] == "overall"]
    assert (overall["positive_pools"] > 0).all() and (overall["lower"] < overall["upper"]).all()
    assert (table["scope"] == "stratum").sum() >= 2


def test_the_api_page_runs_and_names_the_whole_api(capsys):
    (example,) = blocks("docs/api.md", "python")
    exec(example, {})
    assert "overall" in capsys.readouterr().out
    text = (CHECKOUT / "docs/api.md").read_text()
    assert [name for name in seropool.__all__ if f"`{name}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
