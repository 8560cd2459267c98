import pytest

from seropool.config import load_config
from seropool.errors import ConfigError


def load(tmp_path, text):
    path = tmp_path / "config.yaml"
    path.write_text(text)
    return load_config(path)


def test_labels_stay_as_written(tmp_path):
    config = load(tmp_path, "input:\n  keep: {site: [007, no, 1.10, 2024-01-01]}\n")
    assert config.input.keep == {"site": ["007", "no", "1.10", "2024-01-01"]}


def test_an_empty_file_gives_the_defaults(tmp_path):
    assert load(tmp_path, "").estimate.level == 0.95


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strata: [a]\nestimate:\n  levle: 0.9", "line 3: estimate: .* Did you mean 'level'"),
        ("estimate: {level: 95}", "line 1: estimate.level: .*not '95'"),
        ("assays:\n  a: {sensitivity: 0.9}", "line 2: assays.a.specificity: .*required"),
        ("assays: {a: {sensitivity: 9/8, specificity: 1}}", "correct results"),
        ("assays: {a: {sensitivity: 0.9, specificity: 0.02}}", "better than chance"),
        (
            "assays: {a: {sensitivity: 1, specificity: 1, dilution: {model: poisson}}}",
            "exactly: mean",
        ),
        ("bias: {specificity: [0.99, 0.9]}", "lower end first"),
        ("strata: [a]\nstrata: [b]", "line 2: 'strata' is given twice"),
        ("strata: [scope]", "own columns"),
        ("strata: [a", "not valid YAML"),
        ("strata: &loop [*loop]", "nest too deeply"),
    ],
)
def test_a_mistake_is_located_and_explained(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, text)
