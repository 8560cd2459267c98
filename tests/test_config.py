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
        ("multilevel: no", "not 'no'. To do without it, remove the line"),
        ("multilevel: yes", "To switch the model on with its defaults"),
        ("population: data/pop.csv", "Write `population: {file: data/pop.csv}`"),
        ("assays: {elisa: 0.9}", "assays.elisa: this takes `key: value` settings, not '0.9'"),
        ("strata: site", "this takes a list"),
        ("strata: [a]\n\x00", "line 2: there is a control character"),
        ("strata: &loop [*loop]", "nest too deeply"),
    ],
)
def test_a_mistake_is_located_and_explained(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, text)


def test_a_config_in_a_windows_code_page_is_told_so_and_unicode_is_read(tmp_path):
    path, text = tmp_path / "config.yaml", "survey:\n  title: Liège\n"
    path.write_text(text, encoding="cp1252")
    with pytest.raises(ConfigError, match=r"line 2: the file is not in UTF-8.*cp1252"):
        load_config(path)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding=encoding)
        assert load_config(path).survey.title == "Liège"
