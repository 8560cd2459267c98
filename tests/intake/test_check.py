import sys

import pytest

from seropool.cli import main


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Write the files, run `seropool check`, and see that it wrote nothing."""

    def check(files, *arguments):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content, encoding="utf-8")
        before = sorted(tmp_path.rglob("*"))
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["seropool", "check", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        assert sorted(tmp_path.rglob("*")) == before
        return stop.value.code, *capsys.readouterr()

    return check


HEADER = "pool_id,parent_id,Pool size,result,name\n"


def test_all_problems_are_listed_at_once_and_none_is_invented(check):
    rows = "A,,2.5,pos,x\nB,,5,maybe,x\nA1,A,1,pos,x\nB1,B,1,pos,x\nC1,C,1,pos,x\n"
    code, _, errors = check({"lab.csv": HEADER + rows}, "lab.csv")
    assert code == 3
    assert [line.split(":")[0] for line in errors.splitlines()[1:]] == [
        "lab.csv, line 2, column 'Pool size', value '2.5'",
        "lab.csv, line 3, column 'result', value 'maybe'",
        "lab.csv, line 6, column 'parent_id', value 'C'",
    ]


def test_files_are_checked_together_and_described(check):
    files = {"a.csv": HEADER + "A,,5,pos,Secret\nB,,0,,\n", "b.csv": HEADER + "A1,A,1,pos,\n"}
    code, output, _ = check(files, "a.csv", "b.csv")
    assert code == 0
    for expected in ("tests layout, 2 rows", "'Pool size' as pool_size", "Left out: 1 size 0"):
        assert expected in output
    assert "Secret" not in output


def test_strata_are_checked_if_the_population_table_is_at_hand(check, caplog):
    files = {
        "config/config.yaml": "strata: [region]\npopulation: {file: data/people.csv}\n",
        "lab.csv": "region,pool_size,result\nNamurr,5,pos\n",
    }
    arguments = "lab.csv", "--config", "config/config.yaml"
    code, _, _ = check(files, *arguments)
    assert (code, "not checked" in caplog.text) == (0, True)
    code, _, errors = check({"data/people.csv": "region,count\nNamur,9\n"}, *arguments)
    assert (code, "'Namur'" in errors) == (3, True)
