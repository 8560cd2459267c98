"""`seropool init --from`, judged by what the survey reads once its questions are answered."""

import json
import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import seropool
from seropool.cli import app
from seropool.config import load_config
from seropool.errors import ConfigError, DataError

MAX_EDITS = 5
PERFECT = {"sensitivity": 1, "specificity": 1}


@pytest.fixture
def draft(tmp_path):
    """Draft a survey from invented files, given as name: columns, and return its config's path."""

    def draft(**files):
        for name, columns in files.items():
            pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
        seropool.init_survey(tmp_path / "s", from_files=[tmp_path / f"{n}.csv" for n in files])
        return tmp_path / "s/config/config.yaml"

    return draft


def answer(config, **answers):
    """Answer as a user would, and return how many lines that took. A list answers in turn."""
    answers = PERFECT | answers

    def given(line):
        value = answers[line[2].replace(" ", "_")]
        return (
            f"{line[1]}{line[2]}: {json.dumps(value.pop(0) if isinstance(value, list) else value)}"
        )

    text, edits = re.subn(r"(?m)^( +)([\w ]+): !ask", given, config.read_text(encoding="utf-8"))
    config.write_text(text, encoding="utf-8")
    return edits


def overall(config, **options):
    files = sorted((config.parents[1] / "data/inbox").iterdir())
    table = seropool.estimate_prevalence(files, config, **options)
    return table[table["scope"] == "overall"]


def test_a_question_stops_the_run_and_is_asked_again(draft):
    config = draft(lab={"Ct": [21.5, 39.2, "Undetermined"], "poolSize": [5, 5, 4]})
    with pytest.raises(ConfigError) as refusal:
        load_config(config)
    asked = str(refusal.value).splitlines()
    assert len(asked) == 4
    assert re.search(r"line \d+: positive: Which readings of 'Ct' are positive", asked[2])
    assert answer(config, positive="< 38") == 3
    assert overall(config)[["pools", "positive_pools", "specimens"]].values.tolist() == [[3, 1, 14]]


def test_every_line_with_a_value_is_marked(draft):
    config = draft(lab={"year": [2024, 2025] * 30, "n": 5, "PCR": ["pos", "neg", "neg"] * 20})
    lines = [line for line in config.read_text().splitlines() if re.match(r"[^#]*: \S", line)]
    assert len(lines) == 6
    assert all(re.search("  # (GUESS|QUESTION): .", line) for line in lines)


def test_counts_of_people_tested_and_positive(draft):
    config = draft(lab={"Region": ["A", "B"], "Positive": [12, 8], "Total": [300, 100]})
    answer(config, pool_size=1)
    assert load_config(config).strata == ["region"]
    assert overall(config)["estimate"].item() == pytest.approx(20 / 400)


def test_a_total_of_specimens_is_not_taken_for_a_pool_size(draft):
    config = draft(lab={"num_pools": [40, 10], "num_mosquitoes": [1200, 200], "pools_pos": [4, 0]})
    answer(config)
    assert overall(config)["specimens"].item() == 1400


def test_which_column_is_the_result_is_asked_if_nothing_tells(draft):
    config = draft(lab={"a": [0, 1, 1, 0], "b": [0, 0, 1, 0], "sex": [0, 1, 0, 1]})
    assert "Which is the result: 'a', 'b'?" in config.read_text()
    answer(config, result="b", pool_size=1)
    assert overall(config)["estimate"].item() == pytest.approx(0.25)


def test_a_wide_census_by_single_years(draft):
    ages = [*range(90), "90+"]
    config = draft(
        lab={"age": [5, 30, 50, 70] * 10, "sex": ["M"] * 20 + ["F"] * 20, "igg": [1, 0, 0, 0] * 10},
        census={"Age": ages, "Men": 10, "Women": 30, "Total": 40},
    )
    answer(config, pool_size=1)
    assert overall(config)["estimate"].item() == pytest.approx(18 / 91)


def test_a_census_of_several_years_is_asked_about(draft):
    config = draft(
        lab={"region": ["North", "South"] * 10, "result": ["pos", "neg"] * 10, "size": 1},
        census={"area": ["North", "South"] * 2, "year": [1, 1, 2, 2], "pop": [50, 50, 20, 80]},
    )
    answer(config, year=2)
    assert overall(config)["estimate"].item() == pytest.approx(0.2)


def test_labs_with_other_headers_get_settings_of_their_own(draft):
    config = draft(
        one={"pool size": [5, 5, 5], "PCR": ["pos", "neg", "neg"]},
        two={"Resultado": ["positivo", "negativo"]},
    )
    answer(config, pool_size=2)
    assert overall(config)[["pools", "positive_pools", "specimens"]].values.tolist() == [[5, 2, 19]]


def test_a_register_is_joined(draft):
    vials = [f"V{n}" for n in range(60)]
    config = draft(
        lab={"Tube": vials[:50], "result": ["pos"] * 5 + ["neg"] * 45},
        field={"vial": vials, "Name": "An Invented Name", "pool size": 3, "site": ["A", "B"] * 30},
    )
    assert answer(config) == 2
    assert load_config(config).strata == ["site"]
    assert overall(config)[["pools", "positive_pools", "specimens"]].values.tolist() == [
        [50, 5, 150]
    ]


@pytest.mark.parametrize("header", ["HH No", "Plate number", "Pool No", "Household size"])
def test_a_number_of_something_else_is_not_taken_for_the_pools_size(draft, header):
    config = draft(lab={header: [2, 2, 3, 3], "result": ["pos", "neg", "neg", "neg"]})
    assert answer(config, pool_size=1) == 3
    assert overall(config)["specimens"].tolist() == [4]


def test_a_household_survey_with_controls_refusals_and_villages_numbered_by_province(draft):
    tubes = [f"T{n}" for n in range(120)]
    config = draft(
        lab={"Sample ID": [*tubes, "NEG CTRL", "NEG CTRL"], "result": ["pos", "neg"] * 61},
        field={
            "Barcode": [*tubes, *[""] * 12],
            "Province": ["North", "South"] * 66,
            "Village": [1, 1, 2, 2, 3, 3] * 22,
        },
    )
    answer(config, pool_size=1)
    settings = load_config(config)
    assert settings.input.drop == {"Sample ID": ["NEG CTRL"]}
    assert settings.input.columns["pool_id"] == "Sample ID"
    assert overall(config)[["specimens", "degrees_of_freedom"]].values.tolist() == [[120, 4]]


def test_antigens_in_columns_have_a_cutoff_and_an_assay_each(draft):
    config = draft(lab={"mv_igg": [50, 150, 250, 350], "rv_igg": [1.5, 2.5, 3.5, 40]})
    assert answer(config, pool_size=1, positive=[">= 200", ">= 10"]) == 7
    found = overall(config).set_index("target")["estimate"].to_dict()
    assert found == pytest.approx({"mv_igg": 0.5, "rv_igg": 0.25})


def test_viruses_in_rows_are_targets(draft):
    rows = {"pool": [1, 1, 2, 2], "size": 9, "virus": ["A b", "C"] * 2, "result": [1, 0, 1, 0]}
    config = draft(lab=rows)
    answer(config)
    found = overall(config)[["target", "pools", "positive_pools"]]
    assert found.values.tolist() == [["a_b", 2, 2], ["c", 2, 0]]


def test_no_value_of_a_personal_column_is_printed(tmp_path):
    people = {
        "Name": ["Ada Invented", "Bo Invented"] * 30,
        "mother_name": ["pool 3 Invented", "Invented"] * 30,
        "target contact": ["invented@example.org", "b.invented@example.org"] * 30,
        "home_address_region": ["1 Invented Road", "2 Invented Road"] * 30,
        "result": ["Cy Invented", *["pos", "neg"] * 29, "neg"],
    }
    pd.DataFrame(people).to_csv(tmp_path / "lab.csv", index=False)
    pd.DataFrame(people)[1:].to_csv(tmp_path / "bare.csv", index=False, header=False)
    files = [str(tmp_path / name) for name in ("lab.csv", "bare.csv")]
    said = CliRunner().invoke(app, ["init", str(tmp_path / "s"), "--from", *files])
    assert said.exit_code == 0, said.output
    config = (tmp_path / "s/config/config.yaml").read_text()
    assert "result: result" in config
    assert "invented" not in (said.output + config).lower()
    assert [path.name for path in (tmp_path / "s/data/inbox").iterdir()] == ["lab.csv"]


@pytest.mark.parametrize(
    "header", ["result: {a} #b", 'result "x"\\', "result\u2028x", "résult ✓ test"]
)
def test_a_header_stays_text(draft, header):
    config = draft(lab={header: ["pos", "neg", "neg", "neg"]})
    answer(config, pool_size=1)
    assert overall(config)["estimate"].item() == pytest.approx(0.25)


def test_files_without_results_make_no_folder(draft, tmp_path):
    with pytest.raises(DataError, match="No column looks like a test's result"):
        draft(notes={"plate": ["A", "B"], "shelf": [3, 4]})
    assert not (tmp_path / "s").exists()


def test_a_file_in_the_inbox_is_not_overwritten(draft, tmp_path):
    (tmp_path / "s/data/inbox").mkdir(parents=True)
    (tmp_path / "s/data/inbox/lab.csv").write_text("earlier")
    with pytest.raises(ConfigError, match="exists, and differs"):
        draft(lab={"result": ["pos", "neg"]})
    assert (tmp_path / "s/data/inbox/lab.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "answers", "pools", "positive"),
    [
        ("bats", {"Rectal_swab": 1}, 1431, 201),
        ("belgium", {"pool_size": 1, "LoD": "negative"}, 22_545, None),
        ("emilia-romagna", {}, 16_382, None),
        (
            "kemri",
            {"positive": ["< 45", "<= 37"], "sensitivity": 0.95, "specificity": 0.99},
            250,
            75,
        ),
        ("kenya", {}, 86, 31),
        ("vectorsurv", {}, 838, 33),
        ("nhanes", {"pool_size": 1}, 8591 - 745, None),
    ],
)
def test_real_surveys(real, tmp_path, name, answers, pools, positive):
    seropool.init_survey(tmp_path, from_files=sorted((real / name).iterdir()))
    config = tmp_path / "config/config.yaml"
    # Belgium's authors take borderline results as negative.
    text, changed = re.subn("borderline: unusable", "borderline: negative", config.read_text())
    config.write_text(text)
    assert changed + answer(config, **answers) <= MAX_EDITS
    found = overall(config, **({"target": "wnv"} if name == "vectorsurv" else {}))
    assert found["pools"].sum() == pools
    assert positive in (None, found["positive_pools"].sum())
    if name == "nhanes":
        assert found["estimate"].item() == pytest.approx(0.112143, abs=1e-6)
