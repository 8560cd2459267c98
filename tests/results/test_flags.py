import re
from pathlib import Path

import numpy as np

from seropool.results import flags
from seropool.results.flags import FLAGS, Disclosure, Flag, join_flags, read_flags

OUTPUTS = Path(__file__).parents[2] / "docs" / "outputs.md"


def test_the_manual_lists_every_flag_and_no_other():
    tables = re.findall(r"(?m)^\| Flag \|.*\n((?:\|.*\n)+)", OUTPUTS.read_text())
    first_cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == set(FLAGS)


def test_each_flag_is_named_after_its_code():
    defined = {name: flag for name, flag in vars(flags).items() if isinstance(flag, Flag)}
    assert defined == {code.upper(): flag for code, flag in FLAGS.items()}


def test_reading_undoes_joining():
    flagged = {
        flags.ONE_POOL: np.array([True, False, False]),
        flags.ALL_POSITIVE: np.array([True, True, False]),
    }
    column = join_flags(flagged)
    assert column == ["one_pool;all_positive", "all_positive", ""]
    assert [read_flags(cell) for cell in column] == [list(flagged), [flags.ALL_POSITIVE], []]


def test_an_unknown_flag_is_shown_by_name_and_discloses_nothing():
    (flag,) = read_flags("from_elsewhere")
    assert (flag.label, flag.disclosure) == ("From elsewhere", Disclosure.NOTHING)
