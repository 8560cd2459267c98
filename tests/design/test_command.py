"""`seropool design`."""

import json
import shlex
import subprocess
import sys

import pytest

from seropool.cli import main

WEST_NILE = "--budget 8160 --cost-per-test 72 --cost-per-specimen 4"
STRATA = "region,population,low,high,min_pools\nNA,9000,0.005,0.02,\n007,1000,0.05,0.2,40\n"


@pytest.fixture
def design(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "strata.csv").write_text(STRATA)

    def run(flags):
        monkeypatch.setattr(sys, "argv", ["seropool", "design", *shlex.split(flags)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "size", "pools"),
    [
        (f"--prevalence 0.0165 {WEST_NILE}", 33, 40),
        (f"--prevalence 0.0165 {WEST_NILE} --pools 20", 84, 20),
        (f"--range 0.003 0.09 {WEST_NILE}", 12, 68),
        (f"--range 0.003 0.09 {WEST_NILE} --max-pool-size 10", 10, 72),
        ("--prevalence 0.02", 79, None),
        ("--prevalence 0.7 --pools 10", 1, 10),
        ("--prevalence 0.01 --goal screen", 11, None),
        ("--prevalence 0.4 --goal screen --se 0.8 --sp 0.9", 1, None),
    ],
)
def test_json(design, flags, size, pools):
    code, out, _ = design(flags + " --format json")
    assert (code, json.loads(out)["pool_size"], json.loads(out).get("pools")) == (0, size, pools)


def test_the_table_says_which_size_is_for_what(design):
    _, out, err = design(f"--range 0.003 0.09 {WEST_NILE}")
    assert out.startswith("To estimate prevalence, test 68 pools of 12.")
    assert "To find cases, test pools of 5" in out
    assert "perfect sensitivity and specificity" in err


def test_a_design_that_risks_saturation_says_so(design):
    _, out, _ = design(f"--range 0.003 0.09 {WEST_NILE} --pools 10 --criterion variance")
    assert "chance that every pool is positive, which would leave no upper limit" in out


def test_a_fall_below_zero_is_called_impossible(design):
    _, out, _ = design("--prevalence 0.01 --target-change -0.02")
    assert "A prevalence of 1% cannot fall by 2 percentage points." in out


def test_strata_from_a_file(design):
    _, out, _ = design(f"--strata strata.csv {WEST_NILE} --format json")
    large, small = json.loads(out)["strata"]
    assert (large["labels"], small["labels"]) == ({"region": "NA"}, {"region": "007"})
    assert small["pools"] == 40
    assert large["pool_size"] > small["pool_size"]
    assert "\n007 " in design(f"--strata strata.csv {WEST_NILE}")[1]
    assert "Within strata" in design("--strata strata.csv --goal screen")[1]


def test_flags_override_the_config(design, tmp_path):
    (tmp_path / "c.yaml").write_text(
        "assays:\n"
        " a: {sensitivity: 0.95, specificity: 0.95, dilution: {model: poisson, mean: 10}}\n"
        "design: {budget: 999, cost_per_test: 72, cost_per_specimen: 4}\n"
    )
    flags = f"--se 0.95 --sp 0.95 --dilution '{{model: poisson, mean: 10}}' {WEST_NILE}"
    assert design("--prevalence 0.01 --config c.yaml --budget 8160") == design(
        f"--prevalence 0.01 {flags}"
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give one of --prevalence"),
        ("--prevalence 0.1 --range 0.1 0.2", "Give one of --prevalence"),
        ("--prevalence 5", "0.02 for 2%"),
        ("--prevalence 0", "between 0 and 1"),
        ("--prevalence nan", "between 0 and 1"),
        ("--range 0.2 0.1", "lower end of the range first"),
        ("--prevalence 0.1 --se 0.4 --sp 0.5", "no better than chance"),
        ("--prevalence 0.1 --se 95", "--se: '95' is not an accuracy"),
        ("--prevalence 0.1 --max-pool-size 0", "--max-pool-size: "),
        ("--prevalence 0.1 --budget inf", "--budget: "),
        ("--prevalence 0.1 --budget 9 --cost-per-test 0", "nothing has a cost"),
        ("--prevalence 0.1 --budget 1e15 --cost-per-test 1e-9", "same unit"),
        ("--prevalence 0.1 --dilution '{'", "--dilution is not valid"),
        ("--prevalence 0.1 --target-margin 0.01 --target-change 0.01", "two targets"),
        (f"--prevalence 0.1 {WEST_NILE} --pools 200", "smallest budget that works is 15,200"),
        (f"--prevalence 0.1 {WEST_NILE} --budget 75", "smallest budget that works is 76"),
        ("--strata strata.csv --pools 30", "smallest number that works is 41"),
    ],
)
def test_mistakes_get_a_remedy(design, flags, message):
    code, out, err = design(flags)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        ("region,prevalence\na,0.1\n", "row 1: population"),
        ("population,prevalence\n5,0.1\n5,0,2\n", "row 2: it has more cells"),
        ("population,low\n5,0.1\n", "both `low` and `high`"),
        ("population,prevalence,cost_per_tests\n5,0.1,3\n", "Did you mean 'cost_per_test'"),
    ],
)
def test_a_bad_strata_file_names_the_row(design, tmp_path, content, message):
    (tmp_path / "strata.csv").write_text(content)
    code, _, err = design("--strata strata.csv")
    assert code == 2
    assert message in err


def test_it_starts_without_the_heavy_libraries():
    flags = ["design", "--prevalence", "0.02", "--se", "45/50", "--budget", "99"]
    command = [sys.executable, "-X", "importtime", "-m", "seropool", *flags]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"pandas", "pyarrow", "scipy.stats", "scipy.optimize", "scipy.sparse"}
