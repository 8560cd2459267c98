"""New survey folders, the wheel, and the files that are generated from the package."""

import os
import re
import tomllib
import zipfile

import jsonschema
import pytest
import yaml
from config_reference import generated_files
from hatchling.builders.sdist import SdistBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from seropool.config import Config, load_config
from seropool.errors import ConfigError
from seropool.pipeline.scaffold import init_survey


def test_the_config_reference_and_schema_are_in_step_with_the_models():
    for path, text in generated_files().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/config_reference.py"


def test_the_example_config_fits_the_schema(checkout):
    schema = yaml.safe_load((checkout / "workflow/schemas/config.schema.json").read_text())
    settings = yaml.safe_load((checkout / "config/config.yaml").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    assert validator.is_valid(settings)
    assert not validator.is_valid(settings | {"stratta": []})


def test_a_new_config_is_valid_as_it_is_and_with_every_setting_switched_on(tmp_path):
    init_survey(tmp_path)
    path = tmp_path / "config/config.yaml"
    assert load_config(path).model_fields_set == {"survey"}
    path.write_text(re.sub(r"(?m)^# ", "", path.read_text()))
    assert load_config(path).model_fields_set == set(Config.model_fields)
    assert (tmp_path / "data/inbox").is_dir()


@pytest.mark.parametrize("example", [False, True])
def test_init_overwrites_nothing(survey, example):
    before = survey.folder.config.read_text()
    with pytest.raises(ConfigError, match="already"):
        init_survey(survey.root, example=example)
    assert survey.folder.config.read_text() == before


@pytest.mark.parametrize(
    ("name", "extras"),
    [("run", []), ("multilevel", ["multilevel"]), ("dev", ["multilevel", "dev"])],
)
def test_the_pins_satisfy_pyproject_and_name_no_registry(checkout, name, extras):
    text = (checkout / "requirements" / f"{name}.txt").read_text()
    assert "://" not in text
    pins = dict(re.findall(r"(?m)^([\w.-]+)==(\S+)", text))
    project = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]
    optional = [line for extra in extras for line in project["optional-dependencies"][extra]]
    for wanted in map(Requirement, [*project["dependencies"], *optional]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"run scripts/pin for {wanted}"


def test_the_wheel_runs_the_example_away_from_the_checkout(survey, checkout, tmp_path):
    dist, site = tmp_path / "dist", tmp_path / "site {x}"
    # By way of the sdist, as `python -m build` goes, since either could leave a file out.
    sdist = next(SdistBuilder(str(checkout)).build(directory=str(dist)))
    pip = [
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--no-cache-dir",
    ]
    built = survey.python(*pip, "--wheel-dir", dist, sdist)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(dist.glob("*.whl"))) as wheel:
        assert "seropool/workflow/profiles/slurm/config.yaml" in wheel.namelist()
        wheel.extractall(site)

    def installed(*arguments):
        run = survey.python(*arguments, env=os.environ | {"PYTHONPATH": str(site)})
        assert run.returncode == 0, run.stderr
        return run.stdout

    where = "from seropool import workflow_directory as w; print(w())"
    assert installed("-c", where).startswith(str(site))
    installed("-m", "seropool", "init", "x", "--example")
    installed("-m", "seropool", "run", "x")
    pages = list(survey.root.glob("x/reports/*.html"))
    assert len(pages) >= 4
    assert all("simulated" in page.read_text().lower() for page in pages)
